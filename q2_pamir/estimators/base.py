"""What both estimators do: fit, reduce, and keep a model."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from textwrap import fill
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
from ..study.options import OptionFields, Options
from .alignment import align, sample_index
from .reading import (
    read_samples,
    read_study,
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
        time: Any = None,
        taxonomy: Any = None,
    ) -> Estimator:
        """Fit the predictor, and estimate the trait's effect on each feature.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Counts, or a profile of relative abundances.
        y : array-like of shape (n_samples,)
            The trait.
        groups : array-like of shape (n_samples,), optional
            Each sample's subject, cage or family.
        batch : array-like of shape (n_samples,), optional
            Its run, laboratory or cohort.
        covariates : DataFrame, optional
            What else is known of each host. It may have gaps.
        total_load : array-like of shape (n_samples,), optional
            Its total amount of microbes, which makes the effects absolute.
        time : array-like of shape (n_samples,), optional
            Its visit or time, for the effects: numbers, dates, or ordered labels.
        taxonomy : Series, optional
            Lineages by feature ID, for `rank`.

        Returns
        -------
        self

        Raises
        ------
        PAMIRError
            If the study cannot be used. Its `code` names the check.
        """
        options = self._options()
        study, classes = read_study(
            X,
            self._encode,
            options,
            taxonomy,
            y=y,
            groups=groups,
            batch=batch,
            covariates=covariates,
            total_load=total_load,
            time=time,
        )
        model = train(study, options, self.n_jobs, self.verbose)
        warn(*model.notes)

        table = study.table
        model = replace(model, named=table.feature_ids is not None)
        if classes is not None:
            classes = classes[np.unique(study.trait.y)]
            model = replace(model, label_type=label_type(classes))
        self._adopt(model, classes)
        # The model knows only the features that are left after summing to a rank.
        self.n_features_in_ = table.given_width
        if table.given_ids is not None:
            self.feature_names_in_ = np.array(table.given_ids, object)
        return self

    @property
    def sigma_(self) -> Array:
        check_is_fitted(self)
        return self._model.fit.parameters.covariance()

    @property
    def effects_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return effects_table(self._model)

    def adapt(
        self: Estimator,
        X: Any,
        y: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
    ) -> Estimator:
        """Return a new estimator for the one site that measured the samples in `X`.

        Parameters
        ----------
        X, covariates, taxonomy
            As in `fit`.
        y : array-like of shape (n_samples,), optional
            The trait, with gaps where it is unknown. The known values should be a
            fair draw from the site.
        """
        samples = self._samples(X, None, covariates, taxonomy)
        (y,) = align(X, samples.table.shape[0], gaps=["y"], y=y)
        values = np.full(samples.table.shape[0], np.nan)
        if y is not None and (known := ~pd.isna(y)).any():
            values[known] = self._encode_known(np.array(y[known].tolist()))
        model = adapt(self._model, samples, values, self.n_jobs)
        return clone(self)._adopt(model, getattr(self, "classes_", None))

    def transform(
        self, X: Any, batch: Any = None, covariates: Any = None, taxonomy: Any = None
    ) -> Array:
        """Return the sufficient reduction E{Γ'Σ⁻¹(W - μ) | counts}, (n, d)."""
        samples = self._samples(X, batch, covariates, taxonomy)
        return self._summarise(samples, lambda found: found.axes, predicting=False)

    def explain(
        self, X: Any, batch: Any = None, covariates: Any = None, taxonomy: Any = None
    ) -> pd.DataFrame:
        """Return each modelled feature's part in each sample's `transform`.

        With one axis, each row adds up to it. With several, the columns are pairs
        of axis and feature, so that `parts["axis-2"]` is such a table.
        """
        samples = self._samples(X, batch, covariates, taxonomy)
        terms = self._summarise(samples, lambda found: found.terms, predicting=False)
        columns = pd.Index(self.modelled_features_, name="feature")
        if len(axes := self.get_feature_names_out()) > 1:
            columns = pd.MultiIndex.from_product(
                [axes, columns], names=["axis", "feature"]
            )
        parts = (terms[:, None, :] * self.weights_.T).reshape(len(terms), -1)
        return pd.DataFrame(parts, sample_index(X), columns)

    def typicality(self, X: Any, taxonomy: Any = None) -> Array:
        """Return the share of held-out training samples at least as strange, (n,).

        Samples are compared at equal depth. About 5% of those from the training
        population are under 0.05.
        """
        table = self._samples(X, None, None, taxonomy).table
        return typicality(self._model, table)

    def fit_transform(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        batch: Any = None,
        covariates: Any = None,
        total_load: Any = None,
        time: Any = None,
        taxonomy: Any = None,
    ) -> Array:
        self.fit(X, y, groups, batch, covariates, total_load, time, taxonomy)
        return self.transform(X, batch, covariates, taxonomy)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of `transform`, as a table of predictions does."""
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", None)
            if known is not None and list(known) != list(map(str, input_features)):
                raise PAMIRError(
                    "input_features is not equal to feature_names_in_.",
                    code="bad-argument",
                )
            if len(input_features) != self.n_features_in_:
                raise PAMIRError(
                    "input_features should have length equal to the number of "
                    f"features, {self.n_features_in_}.",
                    code="bad-argument",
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
                    "Fit with labels that are text, whole numbers or booleans.",
                    code="bad-argument",
                )
        if folder.is_file():
            raise PAMIRError(
                f"{folder} is a file. A model is saved as a folder.",
                code="bad-argument",
            )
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
        self.loadings_, self.weights_ = fit.parameters.loadings, fit.weights
        self.mu_ = to_ratios(fit.parameters.noise.mean)
        self.gamma_ = to_ratios(fit.parameters.loadings)
        self.beta_ = fit.parameters.beta
        self.notes_ = list(model.notes)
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

    def _options(self) -> Options:
        given = self.get_params()
        if self.random_state is None or hasattr(self.random_state, "randint"):
            given["random_state"] = check_random_state(self.random_state).randint(2**31)
        return Options.among(given)

    def _samples(
        self, X: Any, batch: Any, covariates: Any, taxonomy: Any
    ) -> NewSamples:
        check_is_fitted(self)
        return read_samples(X, self, batch, covariates, taxonomy)

    def _summarise(
        self, samples: NewSamples, summary: Callable[[Posterior], Array], **how: Any
    ) -> Array:
        found = summarise(
            self._model, samples, summary, self.n_jobs, self.verbose, **how
        )
        return found[0]

    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        return {"requires_positive_X": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


_INDENT = " " * 8
_OPTIONS = "\n".join(
    f"    {option.name} : {option.metadata['allowed']}, default {option.default!r}\n"
    + fill(
        option.metadata["text"], 79, initial_indent=_INDENT, subsequent_indent=_INDENT
    )
    for option in fields(Options)
)

REFERENCE = f"""

    Tables go in as a pandas or polars DataFrame, an array or a sparse matrix with
    samples in rows, or as a biom.Table or AnnData. Arrays and matrices are matched
    by position, and the rest by feature ID.
    `random_state` may also be a RandomState or None, as in scikit-learn.

    Parameters
    ----------
{_OPTIONS}
    n_jobs : int, default 1
        Threads: 0, -1 or 'auto' for every core, -2 for all but one. Results do not
        depend on it.
    verbose : bool, default False
        Show the progress of EM.

    Attributes
    ----------
    mu_, gamma_, beta_, sigma_ : (p-1,), (p-1, d), (d, r), (p-1, p-1)
        The paper's parameters, with the last modelled feature as reference.
        `sigma_` is built each time it is read.
    loadings_, weights_ : (p, d)
        Γ and Σ⁻¹Γ, centred so that they depend on no reference.
    effects_ : DataFrame
        By feature ID: `log2-fold-change`, the `lower` and `upper` ends of its 95%
        interval, its `q-value`, and the other tests that the manual lists. It is the
        positive class against the other, or per standard deviation of a number. With
        more classes, the columns end in `-<class>`. What the design cannot give is NaN.
    modelled_features_ : list of str
        The p features; the pooled remainder, if any, is last.
    notes_ : list of str
        What the fit noted of the study, warnings too. Each has a `code`.
    chosen_ : dict
        The dimensions, basis and shrinkage that were used.
    converged_, n_iter_, trace_, acceptance_rate_
        The course of Monte Carlo EM.
    """
