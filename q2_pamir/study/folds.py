"""Stratified folds that keep groups whole, and the units that a shuffle may swap."""

import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from ..numerics.arrays import Array
from .trait import Trait


def assign_folds(trait: Trait, groups: Array, folds: int, seed: int) -> Array:
    """Number each sample's fold from 0, using fewer than `folds` if need be.

    `groups` are numbered as in `Design`, so the result depends on the order of the
    samples, and not on the names of the groups.
    """
    y, n = trait.y, len(trait)
    generator = np.random.RandomState(seed)
    strata = trait.strata(folds, generator)
    folds, ungrouped = min(folds, groups.max() + 1), groups.max() + 1 == n
    if np.bincount(strata).max() < folds:  # which scikit-learn refuses to stratify
        if ungrouped:
            return np.argsort(np.lexsort((generator.random_sample(n), y))) % folds
        strata = np.zeros(n, int)
    if ungrouped:
        splitter = StratifiedKFold(folds, shuffle=True, random_state=generator)
        splits = splitter.split(y, strata)
    else:
        # Its own shuffle loses the stratification in older scikit-learn.
        shuffled = generator.permutation(groups.max() + 1)[groups]
        splits = StratifiedGroupKFold(folds).split(y, strata, shuffled)

    assigned = np.empty(n, int)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        for fold, (_, test) in enumerate(splits):
            assigned[test] = fold
    return np.unique(assigned, return_inverse=True)[1]


def exchangeable(
    y: Array, groups: Array | None, batch: Array | None
) -> tuple[Array, Array]:
    """Return each sample's unit, and each unit's block.

    A unit is what carries one value of the trait. Units swap only within a block.
    """
    n = len(y)
    groups = np.arange(n) if groups is None else pd.factorize(groups)[0]
    batches = np.zeros(n, int) if batch is None else pd.factorize(batch)[0]
    whole = pd.Series(y).groupby(groups).transform("nunique").to_numpy() == 1
    units = pd.factorize(np.where(whole, groups, n + np.arange(n)))[0]
    spans: dict[int, set[int]] = {}
    for group, place in zip(groups, batches, strict=True):
        spans.setdefault(group, set()).add(place)
    keys = [
        frozenset(spans[groups[i]]) if whole[i] else (groups[i], batches[i])
        for i in np.unique(units, return_index=True)[1]
    ]
    return units, pd.factorize(pd.Series(keys))[0]
