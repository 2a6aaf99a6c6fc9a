"""The few features that `max_features` leaves a model, and the rest."""

from ..core.arithmetic.arrays import Array
from ..inputs.tables.features import is_common
from .record import Model


def passed_over(model: Model) -> Array:
    """Mark the features that are pooled only because the panel has no room."""
    common = is_common(model.features.prevalence, model.options["min_prevalence"])
    return common & ~model.features.modelled


def column_names(model: Model) -> list[str]:
    """Name the columns of a model's fit; the remainder, if any, is last."""
    return model.features.names(panel=bool(passed_over(model).any()))
