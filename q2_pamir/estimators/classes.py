"""PAMIRClassifier and PAMIRRegressor."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, check_random_state

from ..core.arithmetic.arrays import Array
from ..core.rule.prediction import Posterior
from ..core.structures import to_ratios
from ..errors import PAMIRError
from ..inputs.counts import read_counts
from ..inputs.options import OptionFields, Options
from ..inputs.study import Study
from ..model.predicting import summarise
from ..model.training import train
from .reference import REFERENCE

Estimator = TypeVar("Estimator", bound="_PAMIR")


@dataclass(kw_only=True, eq=False, repr=False)
class _PAMIR(OptionFields, BaseEstimator):
    n_jobs: int | None = 1
    verbose: bool = False

    def fit(self: Estimator, X: Any, y: Any, groups: Any = None) -> Estimator:
        """Fit to counts `X`. Tuning and calibration keep each of `groups` whole."""
        given = self.get_params()
        if self.random_state is None or hasattr(self.random_state, "randint"):
            given["random_state"] = check_random_state(self.random_state).randint(2**31)
        options, table = Options.among(given), read_counts(X)
        if groups is not None:
            groups = _column("groups", groups, X, table.shape[0])
        values, classes = self._encode(_column("y", y, X, table.shape[0]))
        labels = None if classes is None else [str(label) for label in classes]
        study = Study(table, values, labels, groups)
        self._model = train(study, options, self.n_jobs, self.verbose)

        if classes is not None:
            self.classes_ = classes[np.unique(values[table.reads >= 1])]
        self.n_features_in_ = table.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if table.feature_ids is not None:
            self.feature_names_in_ = np.array(table.feature_ids, object)
        fit = self._model.fit
        self.modelled_features_ = self._model.features.names()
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

    @property
    def sigma_(self) -> Array:
        check_is_fitted(self)
        return self._model.fit.parameters.covariance()

    def transform(self, X: Any) -> Array:
        """Return the sufficient reduction E{Γ'Σ⁻¹(W - μ) | counts}, (n, d)."""
        return self._summarise(X, lambda posterior: posterior.axes)

    def fit_transform(self, X: Any, y: Any, groups: Any = None) -> Array:
        return self.fit(X, y, groups).transform(X)

    def _encode(self, y: Array) -> tuple[Array, Array | None]:
        """Return the trait as numbers, and the classes that they stand for."""
        raise NotImplementedError

    def _summarise(self, X: Any, summary: Callable[[Posterior], Array]) -> Array:
        check_is_fitted(self)
        return summarise(self._model, read_counts(X), summary, self.n_jobs)[0]

    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        return {"requires_positive_X": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


class PAMIRRegressor(RegressorMixin, _PAMIR):
    __doc__ = "Predict a numeric trait from microbiome counts." + REFERENCE

    def predict(self, X: Any) -> Array:
        """Return each sample's expected trait, (n,)."""
        return self._summarise(X, lambda posterior: posterior.mean_and_sd()[0])

    def predict_interval(self, X: Any, level: float = 0.9) -> Array:
        """Return the lower and upper ends of prediction intervals, (n, 2)."""
        if not (isinstance(level, Real) and 0 < level < 1):
            raise PAMIRError(f"level is {level!r}, but must be between 0 and 1.")
        return self._summarise(X, lambda posterior: posterior.interval(level))

    def _encode(self, y: Array) -> tuple[Array, None]:
        try:
            return y.astype(float), None
        except (TypeError, ValueError) as error:
            raise PAMIRError(
                f"y is not numeric ({error}). Use PAMIRClassifier for labels."
            ) from None


class PAMIRClassifier(ClassifierMixin, _PAMIR):
    __doc__ = "Predict a categorical trait from microbiome counts." + REFERENCE

    def predict(self, X: Any) -> Array:
        """Return each sample's most probable class, (n,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, (n, classes), in the order of `classes_`."""
        return self._summarise(X, lambda posterior: posterior.probabilities)

    def _encode(self, y: Array) -> tuple[Array, Array]:
        if y.dtype.kind == "f" and (y != np.rint(y)).any():
            raise PAMIRError("y holds fractions. Use PAMIRRegressor, or give labels.")
        try:
            classes, positions = np.unique(y, return_inverse=True)
        except TypeError:
            raise PAMIRError(
                "y mixes text and numbers. Use one or the other."
            ) from None
        return positions, classes


def _column(name: str, values: Any, X: Any, n: int) -> Array:
    """Return one value for each of `n` samples, none of them missing."""
    if isinstance(X, pd.DataFrame) and isinstance(values, pd.Series | pd.DataFrame):
        if not values.index.equals(X.index) and set(values.index) == set(X.index):
            raise PAMIRError(
                f"{name} has the table's samples in another order. Pass "
                f"{name}.loc[X.index], or an array to pair them by position."
            )
    column = np.asarray(values)
    if column.shape not in [(n,), (n, 1)]:
        raise PAMIRError(
            f"{name} has shape {column.shape}, but needs one value for each of the "
            f"table's {n} rows. Samples go in rows: transpose the table if need be."
        )
    column = column.ravel()
    missing = np.isinf(column) if column.dtype.kind == "f" else False
    if len(rows := np.flatnonzero(pd.isna(column) | missing)):
        raise PAMIRError(
            f"{name} is missing or infinite in {len(rows)} rows, first in row "
            f"{rows[0]}. Drop those samples."
        )
    return column
