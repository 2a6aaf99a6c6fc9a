"""What both estimators do: fit, reduce, and keep a model."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted, check_random_state

from ..errors import PAMIRError, examples, warn
from ..identity import EqualByName
from ..model.adapting import adapt
from ..model.effects import effects_table
from ..model.predicting import summarise
from ..model.record import Model, column_names, label_type, typed_labels
from ..model.training import train
from ..model.typicality import typicality
from ..numerics.arrays import Array
from ..paper.records import to_ratios
from ..predictor.prediction import Posterior
from ..storage.model import save_model
from ..study.assembly import NewSamples
from ..study.checks.references import check_options
from ..study.checks.review import review
from ..study.options import OptionFields, Options
from .alignment import align, sample_index
from .reading import (
    check_training_shapes,
    check_width,
    read_samples,
    read_study,
    read_table,
)

Estimator = TypeVar("Estimator", bound="BasePAMIR")


@dataclass(kw_only=True, eq=False, repr=False)
class BasePAMIR(OptionFields, TransformerMixin, BaseEstimator, metaclass=EqualByName):
    n_jobs: int | None = 1
    verbose: bool = False

    def fit(
        self: Estimator,
        X: Any,
        y: Any,
        groups: Any = None,
        batch: Any = None,
        covariates: Any = None,
        total_load: Any = None,
    ) -> Estimator:
        """Fit to counts `X`. Tuning and calibration keep each of `groups` whole.

        Samples that share a `batch` share a measurement bias. `covariates` is a
        DataFrame of what else is known of each host. With each sample's `total_load`,
        the effects are absolute.
        """
        given = self.get_params()
        if self.random_state is None or hasattr(self.random_state, "randint"):
            given["random_state"] = check_random_state(self.random_state).randint(2**31)
        options, table = Options.among(given), read_table(X)
        check_training_shapes(table, y)
        known = {"y": y, "groups": groups, "batch": batch, "covariates": covariates}
        study, classes = read_study(
            X, table, self._encode, **known, total_load=total_load
        )
        check_options(study, options)
        study = review(study)
        model = train(study, options, self.n_jobs, self.verbose)
        warn(*model.notes)

        if classes is not None:
            classes = classes[np.unique(study.trait.y)]
            model = replace(model, label_type=label_type(classes))
        return self._adopt(replace(model, named=table.feature_ids is not None), classes)

    @property
    def sigma_(self) -> Array:
        check_is_fitted(self)
        return self._model.fit.parameters.covariance()

    @property
    def effects_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return effects_table(self._model)

    def adapt(
        self: Estimator, X: Any, y: Any = None, covariates: Any = None
    ) -> Estimator:
        """Return a new estimator for the one site that measured the samples in `X`.

        `y` may have gaps. Its known values should be a fair draw from the site.
        """
        samples = self._samples(X, None, covariates)
        (y,) = align(X, samples.table.shape[0], gaps=["y"], y=y)
        values = np.full(samples.table.shape[0], np.nan)
        if y is not None and (known := ~pd.isna(y)).any():
            values[known] = self._encode_known(np.array(y[known].tolist()))
        model = adapt(self._model, samples, values, self.n_jobs)
        return clone(self)._adopt(model, getattr(self, "classes_", None))

    def transform(self, X: Any, batch: Any = None, covariates: Any = None) -> Array:
        """Return the sufficient reduction E{Γ'Σ⁻¹(W - μ) | counts}, (n, d)."""
        return self._summarise(X, batch, covariates, lambda posterior: posterior.axes)

    def explain(
        self, X: Any, batch: Any = None, covariates: Any = None
    ) -> pd.DataFrame:
        """Return each modelled feature's part in each sample's `transform`.

        With one axis, each row adds up to it. With several, the columns are pairs
        of axis and feature, so that `parts["axis-2"]` is such a table.
        """
        terms = self._summarise(X, batch, covariates, lambda found: found.terms)
        columns = pd.Index(self.modelled_features_, name="feature")
        if len(axes := self.get_feature_names_out()) > 1:
            columns = pd.MultiIndex.from_product(
                [axes, columns], names=["axis", "feature"]
            )
        parts = (terms[:, None, :] * self.weights_.T).reshape(len(terms), -1)
        return pd.DataFrame(parts, sample_index(X), columns)

    def typicality(self, X: Any) -> Array:
        """Return the share of held-out training samples at least as strange, (n,).

        Samples are compared at equal depth. About 5% of those from the training
        population are under 0.05.
        """
        table = self._samples(X, None, None).table
        return typicality(self._model, table)

    def fit_transform(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        batch: Any = None,
        covariates: Any = None,
        total_load: Any = None,
    ) -> Array:
        self.fit(X, y, groups, batch, covariates, total_load)
        return self.transform(X, batch, covariates)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of `transform`, as a table of predictions does."""
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", None)
            if known is not None and list(known) != list(map(str, input_features)):
                raise PAMIRError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise PAMIRError(
                    "input_features should have length equal to the number of "
                    f"features, {self.n_features_in_}."
                )
        return np.array([f"axis-{k + 1}" for k in range(len(self.beta_))], object)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of a PAMIRModel, which `q2_pamir.load` reads back.

        The folder is made if need be, and a model already in it is replaced.
        """
        check_is_fitted(self)
        model, folder = self._model, Path(folder)
        if model.classes is not None:
            kept = typed_labels(model.classes, model.label_type)
            if kept is None or not np.array_equal(kept, self.classes_):
                raise PAMIRError(
                    f"Classes such as {examples(model.classes, 2)} cannot be stored. "
                    "Fit with labels that are text, whole numbers or booleans."
                )
        if folder.is_file():
            raise PAMIRError(f"{folder} is a file. A model is saved as a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        save_model(model, folder)

    @classmethod
    def _from_model(cls: type[Estimator], model: Model) -> Estimator:
        """Return a fitted estimator. Options newer than `model` take defaults."""
        known = {option.name for option in fields(Options)} & set(model.options)
        estimator = cls(**{name: model.options[name] for name in known})
        if not model.named:
            model = replace(model, features=replace(model.features, ids=None))
        if model.classes is None:
            return estimator._adopt(model, None)
        return estimator._adopt(model, typed_labels(model.classes, model.label_type))

    def _adopt(self: Estimator, model: Model, classes: Array | None) -> Estimator:
        """Set every fitted attribute, from a model just fitted or loaded."""
        self._model, fit = model, model.fit
        if classes is not None:
            self.classes_ = classes
        self.n_features_in_ = len(model.features.modelled)
        self.__dict__.pop("feature_names_in_", None)
        if model.features.ids is not None:
            self.feature_names_in_ = np.array(model.features.ids, object)
        self.modelled_features_ = column_names(model)
        self.loadings_, self.weights_ = fit.parameters.loadings, fit.parameters.weights
        self.mu_ = to_ratios(fit.parameters.noise.mean)
        self.gamma_ = to_ratios(fit.parameters.loadings)
        self.beta_ = fit.parameters.beta
        self.chosen_ = fit.chosen
        self.converged_ = fit.trace.converged
        self.n_iter_ = len(fit.trace.objective)
        self.trace_ = fit.trace.objective
        self.acceptance_rate_ = float(fit.trace.acceptance[-1])
        return self

    def _encode(self, y: Array) -> tuple[Array, Array | None]:
        """Return the trait as numbers, and the classes that they stand for."""
        raise NotImplementedError

    def _encode_known(self, y: Array) -> Array:
        """Return a trait in the numbers of the fitted model."""
        raise NotImplementedError

    def _samples(self, X: Any, batch: Any, covariates: Any) -> NewSamples:
        check_is_fitted(self)
        table = read_table(X, self._model.features.has_zeros)
        check_width(table, self)
        return read_samples(X, table, self._model, batch, covariates)

    def _summarise(
        self, X: Any, batch: Any, covariates: Any, summary: Callable[[Posterior], Array]
    ) -> Array:
        samples = self._samples(X, batch, covariates)
        return summarise(self._model, samples, summary, self.n_jobs, self.verbose)[0]

    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        return {"requires_positive_X": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
