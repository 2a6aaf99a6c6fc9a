"""Which samples an effect can be learnt from. Prediction learns from them all."""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..structures import Design

_FAR = 6.0  # standard deviations, which a normal trait never reaches
_TAIL = 0.05  # of the distinct values, at each end, that cannot widen that deviation
_LEAST_VALUES = 10  # fewer are the levels of a design, such as doses
_MOST_FAR = 0.1  # more samples than this share are a part of the population


@dataclass(frozen=True)
class Selection:
    rows: Array
    incomplete: int  # samples with a gap in a covariate
    far: int  # samples whose trait is far from the rest
    adjusted: bool  # False if the incomplete ones could not be spared


def select_samples(trait: Trait, design: Design, complete: Array) -> Selection:
    """Leave out the samples that would give a confident wrong effect.

    A gap filled with the average leaves that sample's confounding in place, and
    one far value of a number sets every slope by itself.
    """
    y = trait.y
    far = np.zeros(len(y), bool) if trait.categorical else far_values(y)
    used = complete & ~far
    terms = trait.basis.shape[1]
    adjusted = complete.all() or (
        len(np.unique(y[used])) > terms
        and used.sum() > 2 + terms + design.covariates.shape[1]
    )
    rows = np.flatnonzero(used if adjusted else ~far)
    return Selection(rows, int((~complete).sum()), int(far.sum()), bool(adjusted))


def far_values(y: Array) -> Array:
    """Mark values far from the mean, by a deviation that they cannot inflate."""
    values = np.unique(y)
    if len(values) < _LEAST_VALUES:
        return np.zeros(len(y), bool)
    tail = int(np.ceil(_TAIL * len(values)))
    bulk = np.clip(values, values[tail], values[-1 - tail])
    far = np.abs(y - bulk.mean()) > _FAR * bulk.std()
    return far & (far.mean() <= _MOST_FAR)
