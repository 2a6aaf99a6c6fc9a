"""Folds that leave each batch's mix of the trait as it was.

A model learns each batch's usual trait. If a fold takes a batch's case and leaves its
control, the model then calls that case a control, and pure noise scores far below
chance. So a batch gives each fold a matched set: one of each class, or a low value
with a high one. A batch that holds only one such set is held out whole.
"""

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..inputs.limits import FEWEST_SAMPLES
from ..inputs.studies.study import Study
from ..model.folds import assign_folds, group_codes


def outer_folds(study: Study, folds: int, seed: int) -> Array:
    """Number each sample's fold from 0, keeping groups whole."""
    units, blocks = group_codes(study.groups, len(study.y)), _blocks(study)
    if blocks is not None and folds <= units.max():  # leave-one-out stays as asked
        matched = _matched_folds(study, units, blocks, folds, seed)
        if len(matched) - np.bincount(matched).max() >= FEWEST_SAMPLES:
            return matched
    return assign_folds(study.y, study.classes is not None, study.groups, folds, seed)


def _blocks(study: Study) -> Array | None:
    """Return the batches, or else the categorical covariate with most levels."""
    if study.batch is not None or study.covariates is None:
        return study.batch
    labels = study.covariates.select_dtypes(exclude="number").astype(str)
    return labels[labels.nunique().idxmax()].to_numpy() if labels.shape[1] else None


def _matched_folds(
    study: Study, units: Array, blocks: Array, folds: int, seed: int
) -> Array:
    generator = np.random.RandomState(seed)
    by_unit = pd.DataFrame({"y": study.y, "block": blocks}).groupby(units)
    y, block = by_unit["y"].mean(), by_unit["block"].first()
    order = pd.Series(generator.random_sample(len(y)))
    if study.classes:
        side = y.where(by_unit["y"].nunique() == 1, -1)  # mixed groups are one kind
    else:  # from both ends inwards, shuffled within each round of the folds
        shuffled = y.iloc[order.argsort()].groupby(block)
        rank = shuffled.rank("first").sort_index() - 1
        from_top = y.groupby(block).transform("size") - 1 - rank
        side, order = 1 * (rank > from_top), np.minimum(rank, from_top) // folds + order
    places = (order.groupby([block, side]).rank("first") - 1).to_numpy(int)[units]

    # Each block starts at the fold that best evens out the classes over all folds.
    kinds = study.y if study.classes else np.zeros(len(units), int)
    shares = 1 / np.bincount(kinds)[kinds]
    load, assigned = np.zeros((folds, kinds.max() + 1)), np.empty(len(units), int)
    members = list(pd.Series(units).groupby(block.to_numpy()[units]).indices.values())
    for k in generator.permutation(len(members)):
        rows, own = members[k], np.zeros_like(load)
        np.add.at(own, (places[rows] % folds, kinds[rows]), shares[rows])
        overlaps = [(load * np.roll(own, step, axis=0)).sum() for step in range(folds)]
        start = int(np.argmin(overlaps))
        load += np.roll(own, start, axis=0)
        assigned[rows] = (places[rows] + start) % folds
    return np.unique(assigned, return_inverse=True)[1]
