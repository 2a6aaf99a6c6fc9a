"""Stratified folds that keep groups whole."""

import warnings

import numpy as np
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
