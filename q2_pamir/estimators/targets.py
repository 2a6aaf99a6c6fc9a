"""The estimators' `y`, as numbers or as classes."""

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..errors import PAMIRError

_TIMES = ("date", "time", "period")  # how the names of pandas' inferred types start


def as_numbers(y: Array) -> Array:
    kind = pd.api.types.infer_dtype(y)
    if kind.startswith(_TIMES):
        raise PAMIRError(
            "y holds dates or durations, which have no unit as numbers. Convert "
            "them: (y - y.min()) / pd.Timedelta(days=1) gives days."
        )
    try:
        values = y.astype(str if kind == "complex" else y.dtype).astype(float)
    except (TypeError, ValueError) as error:
        raise PAMIRError(
            f"y is not numeric ({error}). Use PAMIRClassifier for labels."
        ) from None
    if len(rows := np.flatnonzero(~np.isfinite(values))):
        raise PAMIRError(
            f"y is {str(y[rows[0]])!r} in row {rows[0]}. Drop samples with no value."
        )
    return values


def as_classes(y: Array) -> tuple[Array, Array]:
    """Return each sample's position among the sorted classes, and those classes."""
    if y.dtype.kind == "f" and (y != np.rint(y)).any():
        raise PAMIRError(
            "Unknown label type: y holds continuous values. Use PAMIRRegressor, or "
            "give labels."
        )
    try:
        classes, positions = np.unique(y, return_inverse=True)
    except TypeError:
        raise PAMIRError("y mixes text and numbers. Use one or the other.") from None
    return positions, classes
