"""Shuffles of the trait that keep its ties to groups, batches and covariates.

A group with one value swaps it, whole, with groups of the same batches. Where the
trait varies in a group, it is shuffled within that group and batch. With covariates
each swap is weighed by how well it suits them, as in the conditional permutation
test of Berrett, Wang, Barber and Samworth (2020).
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from ..core.arithmetic.arrays import Array
from ..inputs.studies.study import Study
from ..model.folds import group_codes
from .background import fit_background

_SWEEPS = 50


def exchangeable(
    y: Array, groups: Array | None, batch: Array | None
) -> tuple[Array, Array]:
    """Return each sample's unit, and each unit's block.

    A unit is what carries one value of the trait. Units swap only within a block.
    """
    n = len(y)
    groups = group_codes(groups, n)
    batches = np.zeros(n, int) if batch is None else group_codes(batch, n)
    whole = pd.Series(y).groupby(groups).transform("nunique").to_numpy() == 1
    units = pd.factorize(np.where(whole, groups, n + np.arange(n)))[0]
    spans: dict[int, set[int]] = {}
    for group, place in zip(groups, batches, strict=True):
        spans.setdefault(group, set()).add(place)
    keys = [
        frozenset(spans[groups[i]]) if whole[i] else (groups[i], batches[i])
        for i in np.unique(units, return_index=True)[1]
    ]
    return units, group_codes(pd.Series(keys).to_numpy(), len(keys))


class Shuffles:
    """Numbered shuffles of a study's trait, each the same wherever it is drawn."""

    def __init__(self, study: Study, seed: int) -> None:
        self.seed = seed
        self.units, self.blocks = exchangeable(study.y, study.groups, study.batch)
        first = np.unique(self.units, return_index=True)[1]
        self.values = study.y[first]
        self.coded = coded_trait(study, self.values)
        self.leanings = pd.DataFrame(_leanings(study)).groupby(self.units).mean().values
        # Shuffles that all start one step from the truth are exchangeable with it.
        self._hub = self._walk(np.arange(len(first)), 0)

    @property
    def movable(self) -> int:
        """Count the samples whose value a shuffle can change."""
        values = pd.Series(self.values).groupby(self.blocks).transform("nunique")
        return int((values.to_numpy() > 1)[self.units].sum())

    def trait(self, number: int) -> Array:
        """Return the trait under shuffle `number`; 0 leaves it as it is."""
        values = self.values[self._walk(self._hub, number)] if number else self.values
        return values[self.units]

    def _walk(self, start: Array, number: int) -> Array:
        generator = np.random.default_rng([self.seed, number])
        held, blocks = start.copy(), np.sort(self.blocks)
        places = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
        pairs = np.flatnonzero(places % 2)
        for _ in range(_SWEEPS):
            order = np.argsort(self.blocks + generator.random(len(blocks)))
            a, b = order[pairs - 1], order[pairs]
            change = self.coded[held[b]] - self.coded[held[a]]
            gain = ((self.leanings[a] - self.leanings[b]) * change).sum(axis=1)
            swap = generator.random(len(pairs)) < expit(gain)
            held[a[swap]], held[b[swap]] = held[b[swap]], held[a[swap]]
        return held


def coded_trait(study: Study, y: Array) -> Array:
    """Return an indicator for each class, or the one column of values."""
    return np.eye(len(study.classes))[y] if study.classes else y[:, None]


def _leanings(study: Study) -> Array:
    """Return the coded trait's multiplier in its log density given the covariates."""
    if study.covariates is None:
        return np.zeros((len(study.y), 1))
    expected = fit_background(study, study).predictions[0]
    if study.classes:
        return np.log(expected + 1e-12)
    return expected[:, None] / np.mean((study.y - expected) ** 2)
