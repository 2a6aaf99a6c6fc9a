"""Refusals in the words that scikit-learn's own checks and users know."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from ..errors import PAMIRError
from ..inputs.tables.counts import CountTable, read_counts
from .containers import unpack


class NotANumberError(PAMIRError, TypeError):
    """A cell holds an object that is no number: a TypeError to scikit-learn."""


def read_table(X: Any, zeros: bool = True) -> CountTable:
    """Check counts, and lead any refusal with scikit-learn's phrase for it."""
    X, feature_ids, sample_ids = unpack(X)
    if not hasattr(X, "shape") and hasattr(X, "__array__"):
        X = np.asarray(X)
    kinds = X.dtypes if hasattr(X, "columns") else [getattr(X, "dtype", None)]
    if any(getattr(kind, "kind", "") == "c" for kind in kinds):
        raise PAMIRError("Complex data not supported. Use raw counts.")
    try:
        return read_counts(X, feature_ids, sample_ids, zeros)
    except PAMIRError as error:
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if isinstance(error.__context__, TypeError):
            raise NotANumberError(str(error)) from None
        if len(shape) == 1:
            phrase = "Reshape your data: one sample is X.reshape(1, -1)."
        elif len(shape) == 2 and shape[1] == 0:
            phrase = (
                f"Found 0 feature(s) (shape={shape}) while a minimum of 1 is required."
            )
        elif "is negative" in str(error):
            phrase = "Negative values in data."
        else:
            raise
        raise PAMIRError(f"{phrase} {error}") from None


def check_training_shapes(table: CountTable, y: Any) -> None:
    if y is None:
        raise PAMIRError(
            "PAMIR requires y to be passed, but the target y is None. Give the trait."
        )
    if 1 in table.shape:
        raise PAMIRError(
            f"The table has {table.shape[0]} sample(s) and {table.shape[1]} "
            "feature(s). A fit needs several of each, with samples in rows."
        )
    if np.asarray(y).shape == (table.shape[0], 1):
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is read "
            "as one value a sample.",
            DataConversionWarning,
            stacklevel=3,
        )


def check_width(table: CountTable, estimator: Any) -> None:
    """Refuse another number of features, unless they can be matched by ID."""
    named = table.feature_ids is not None and hasattr(estimator, "feature_names_in_")
    if not named and table.shape[1] != estimator.n_features_in_:
        raise PAMIRError(
            f"X has {table.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input. Give the same "
            "columns in the same order, or fit and predict with DataFrames, which "
            "are matched by feature ID."
        )
