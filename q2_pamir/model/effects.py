"""A model's effects as a table, with the names and signs that a reader expects."""

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..core.structures import Effects
from ..errors import PAMIRError
from ..inputs.metadata.positive import choose_positive
from ..inputs.tables.features import FeatureMap
from .record import Model

COLUMNS = ("log2-fold-change", "lower", "upper", "q-value")


class NoEffectsError(PAMIRError, AttributeError):
    """An old model has no effects; `hasattr` takes this for a no."""


def feature_places(features: FeatureMap) -> Array:
    """Return `Effects.features` for the columns that `features` makes."""
    return np.r_[np.flatnonzero(features.modelled), -1][: features.width]


def effect_names(model: Model) -> list[str]:
    """Name the rows of a model's effects and abundances."""
    own = np.isin(np.arange(len(model.features.modelled)), _effects(model).features)
    return FeatureMap(model.features.ids, model.features.prevalence, own).names()


def effects_table(model: Model) -> pd.DataFrame:
    """Return `COLUMNS` by feature ID; with over two classes, `<column>-<class>`.

    Intervals and q-values are NaN where the study has too few groups for them.
    """
    effects, classes = _effects(model), model.classes
    changes, lower, upper = effects.changes, effects.lower, effects.upper
    asked = model.options.get("positive_class")
    positive, _ = choose_positive(classes, list(model.fit.support.counts), asked)
    if classes and positive == classes[0]:
        changes, lower, upper = -changes, -upper, -lower
    known = np.where(effects.freedom > 0, 1, np.nan)
    parts = changes, lower * known, upper * known, effects.q_values * known
    suffixes = [f"-{name}" for name in classes] if classes and not positive else [""]
    columns = {
        column + suffix: part[:, k]
        for k, suffix in enumerate(suffixes)
        for column, part in zip(COLUMNS, parts, strict=True)
    }
    return pd.DataFrame(columns, pd.Index(effect_names(model), name="feature-id"))


def _effects(model: Model) -> Effects:
    if model.fit.effects is None:
        raise NoEffectsError(
            "This model was saved by a release that did not estimate effects. "
            "Fit it again to get them."
        )
    return model.fit.effects
