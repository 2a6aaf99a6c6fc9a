"""PAMIRClassifier and PAMIRRegressor, their kinds of `y`, and loading either."""

from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted

from ..errors import PAMIRError, examples
from ..model.predicting import decision_rule
from ..numerics.arrays import Array
from ..storage.model import HEADER, load_model
from .alignment import align
from .base import REFERENCE, BasePAMIR

_TIMES = ("date", "time", "period")  # how the names of pandas' inferred types start


class PAMIRRegressor(RegressorMixin, BasePAMIR):
    __doc__ = "Predict a numeric trait from microbiome counts." + REFERENCE

    def predict(
        self, X: Any, batch: Any = None, covariates: Any = None, taxonomy: Any = None
    ) -> Array:
        """Return each sample's expected trait.

        Parameters
        ----------
        X, batch, covariates, taxonomy
            As in `fit`. A sample whose batch was not in training is taken as from a
            new one.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        samples = self._samples(X, batch, covariates, taxonomy)
        return self._summarise(samples, lambda found: found.mean_and_sd()[0])

    def predict_interval(
        self,
        X: Any,
        level: float = 0.9,
        batch: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
    ) -> Array:
        """Return the lower and upper ends of prediction intervals, (n, 2)."""
        if not (isinstance(level, Real) and 0 < level < 1):
            raise PAMIRError(
                f"level is {level!r}, but must be between 0 and 1.", code="bad-argument"
            )
        samples = self._samples(X, batch, covariates, taxonomy)
        return self._summarise(samples, lambda found: found.interval(level))

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        batch: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
    ) -> float:
        """Return the R² of the predictions for `X`."""
        predicted = self.predict(X, batch, covariates, taxonomy)
        y, weights = align(X, len(predicted), y=y, sample_weight=sample_weight)
        return r2_score(as_numbers(y), predicted, sample_weight=weights)

    def _encode(self, y: Array) -> tuple[Array, None]:
        return as_numbers(y), None

    def _encode_known(self, y: Array) -> Array:
        return as_numbers(y)


class PAMIRClassifier(ClassifierMixin, BasePAMIR):
    __doc__ = "Predict a categorical trait from microbiome counts." + REFERENCE

    def predict(
        self,
        X: Any,
        batch: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
        case_share: float | None = None,
        cutoff: float | None = None,
    ) -> Array:
        """Return each sample's class: the most probable, unless there is a `cutoff`.

        Parameters
        ----------
        X, batch, covariates, taxonomy, case_share
            As in `predict_proba`.
        cutoff : float, optional
            Of two classes, the probability of the positive one from which it is called.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        rule = decision_rule(self._model, case_share, cutoff)
        probabilities = self.predict_proba(X, batch, covariates, taxonomy, case_share)
        return self.classes_[rule.calls(probabilities)]

    def predict_proba(
        self,
        X: Any,
        batch: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
        case_share: float | None = None,
    ) -> Array:
        """Return each sample's probability of each class.

        Parameters
        ----------
        X, batch, covariates, taxonomy
            As in `fit`. A sample whose batch was not in training is taken as from a
            new one.
        case_share : float, optional
            Of two classes, how common the positive one is where the model is used.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        samples = self._samples(X, batch, covariates, taxonomy)
        rule = decision_rule(self._model, case_share, None)
        return self._summarise(samples, lambda found: found.probabilities, rule=rule)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        batch: Any = None,
        covariates: Any = None,
        taxonomy: Any = None,
    ) -> float:
        """Return the accuracy of the predictions for `X`."""
        predicted = self.predict(X, batch, covariates, taxonomy)
        y, weights = align(X, len(predicted), y=y, sample_weight=sample_weight)
        given = as_classes(y)[1]
        if isinstance(given[0], str) != isinstance(self.classes_[0], str):
            raise PAMIRError(
                f"Of y ({examples(given, 3)}) and the model's classes "
                f"({examples(self.classes_, 3)}), only one is text. Convert y.",
                code="bad-argument",
            )
        return accuracy_score(y, predicted, sample_weight=weights)

    def _encode(self, y: Array) -> tuple[Array, Array]:
        return as_classes(y)

    def _encode_known(self, y: Array) -> Array:
        places = {label: k for k, label in enumerate(self.classes_.tolist())}
        if strangers := sorted(set(y.tolist()) - set(places), key=str):
            raise PAMIRError(
                f"y holds {examples(strangers)}, but the model's classes are "
                f"{examples(self.classes_)}. Rename them, or leave them as None.",
                code="bad-argument",
            )
        return np.array([places[label] for label in y.tolist()])

    # "poor_score" means under 83% on blobs in two features, which as counts hold
    # only one ratio.
    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        reason = "One class has no sample with a whole read, so it is not learnt."
        checks = (f"check_estimator_sparse_{x}" for x in ("data", "array", "matrix"))
        return {"poor_score": True, "_xfail_checks": dict.fromkeys(checks, reason)}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True
        return tags


def as_numbers(y: Array) -> Array:
    kind = pd.api.types.infer_dtype(y)
    if kind.startswith(_TIMES):
        raise PAMIRError(
            "y holds dates or durations, which have no unit as numbers. Convert "
            "them: (y - y.min()) / pd.Timedelta(days=1) gives days.",
            code="bad-argument",
        )
    try:
        values = y.astype(str if kind == "complex" else y.dtype).astype(float)
    except (TypeError, ValueError) as error:
        raise PAMIRError(
            f"y is not numeric ({error}). Use PAMIRClassifier for labels.",
            code="bad-argument",
        ) from None
    if len(rows := np.flatnonzero(~np.isfinite(values))):
        raise PAMIRError(
            f"y is {str(y[rows[0]])!r} in row {rows[0]}. Drop samples with no value.",
            code="bad-argument",
        )
    return values


def as_classes(y: Array) -> tuple[Array, Array]:
    """Return each sample's position among the sorted classes, and those classes."""
    if y.dtype.kind == "f" and (y != np.rint(y)).any():
        raise PAMIRError(
            "Unknown label type: y holds continuous values. Use PAMIRRegressor, or "
            "give labels.",
            code="bad-argument",
        )
    try:
        classes, positions = np.unique(y, return_inverse=True)
    except TypeError:
        raise PAMIRError(
            "y mixes text and numbers. Use one or the other.", code="bad-argument"
        ) from None
    return positions, classes


def load(folder: str | PathLike[str]) -> PAMIRClassifier | PAMIRRegressor:
    """Read a model that `save` wrote, or that was exported from a PAMIRModel.

    Nothing in its files is run or unpickled.
    """
    if not (Path(folder) / HEADER).exists():
        raise PAMIRError(
            f"{folder} is not a folder with a {HEADER} in it. Give the folder that "
            "`save` wrote. For a .qza, give the folder that `qiime tools export` "
            "makes of it, or view the artifact as PAMIRClassifier or PAMIRRegressor.",
            code="bad-argument",
        )
    model = load_model(Path(folder))
    kind = PAMIRRegressor if model.classes is None else PAMIRClassifier
    return kind._from_model(model)
