"""Stratified folds that keep groups whole."""

import warnings

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from ..numerics.arrays import Array


def assign_folds(
    y: Array, categorical: bool, groups: Array | None, folds: int, seed: int
) -> Array:
    """Number each sample's fold from 0, using fewer than `folds` if need be.

    A numeric trait is stratified by quantile. The result depends on the order
    of the samples, and not on the names of the groups.
    """
    n = len(y)
    generator = np.random.RandomState(seed)
    strata = y
    if not categorical:
        ranks = np.argsort(np.lexsort((generator.random_sample(n), y)))
        strata = ranks * min(max(n // (2 * folds), 1), 10) // n
    codes = group_codes(groups, n)
    folds, ungrouped = min(folds, codes.max() + 1), codes.max() + 1 == n
    if np.bincount(strata).max() < folds:  # which scikit-learn refuses to stratify
        if ungrouped:
            return np.argsort(np.lexsort((generator.random_sample(n), y))) % folds
        strata = np.zeros(n, int)
    if ungrouped:
        splitter = StratifiedKFold(folds, shuffle=True, random_state=generator)
        splits = splitter.split(y, strata)
    else:
        # Its own shuffle loses the stratification in older scikit-learn.
        shuffled = generator.permutation(codes.max() + 1)[codes]
        splits = StratifiedGroupKFold(folds).split(y, strata, shuffled)

    assigned = np.empty(n, int)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        for fold, (_, test) in enumerate(splits):
            assigned[test] = fold
    return np.unique(assigned, return_inverse=True)[1]


def group_codes(groups: Array | None, n: int) -> Array:
    """Number groups from 0 by first appearance; without them, the samples."""
    if groups is None:
        return np.arange(n)
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(group, len(seen)) for group in groups])
