"""Which samples each split of a cross-validation tests."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import PAMIRError, examples
from ..numerics.arrays import Array
from ..study.checks.confounding import check_design, design_notes
from ..study.folds import assign_folds, group_codes
from ..study.limits import FEWEST_SAMPLES
from ..study.metadata.covariates import learn_codings
from ..study.study import Study

_PERMUTATION_FOLDS = 2, 5  # the fewest and the most


@dataclass(frozen=True)
class Split:
    repeat: int  # from 1
    fold: int  # from 1
    test: Array  # (n,) whether each sample is held out
    train: Array  # (n,) the rest, less those that share a group with a test sample

    @classmethod
    def testing(cls, study: Study, test: Array, repeat: int, fold: int) -> "Split":
        if study.groups is None:
            return cls(repeat, fold, test, ~test)
        groups = group_codes(study.groups, len(test))
        return cls(repeat, fold, test, ~np.isin(groups, groups[test]))

    def parts(self, study: Study) -> tuple[Study, Study]:
        """Return the training part and the test part."""
        training = study.take(np.flatnonzero(self.train))
        if training.groups is not None and len(set(training.groups)) == 1:
            training = replace(training, groups=None)  # as one cohort would be fitted
        return training, study.take(np.flatnonzero(self.test))


def plan_splits(
    study: Study, scheme: str, cv: int, repeats: int, seed: int
) -> list[Split]:
    """Return the splits, or refuse a study that cannot be split in this way."""
    if scheme == "leave-one-group-out":
        if study.groups is None:
            raise PAMIRError(
                "leave-one-group-out needs groups: give the column that names each "
                "sample's cohort or subject."
            )
        assignments = [np.unique(study.groups, return_inverse=True)[1]]
    elif scheme == "leave-one-batch-out":
        if study.batch is None or len(set(study.batch)) < 2:
            raise PAMIRError(
                "leave-one-batch-out needs a batch column with two batches or more: "
                "give the one that names each sample's run, laboratory or cohort."
            )
        assignments = [np.unique(study.batch, return_inverse=True)[1]]
    else:
        folds = cv if scheme == "k-fold" else 3
        assignments = [
            outer_folds(study, folds, int(s))
            for s in np.random.SeedSequence(seed).generate_state(repeats)
        ]

    splits = []
    for repeat, assigned in enumerate(assignments):
        tested = list(range(assigned.max() + 1))
        if scheme == "two-thirds":  # rotating, since fold sizes are not random
            tested = [repeat % len(tested)]
        splits += [
            Split.testing(study, assigned == fold, repeat + 1, place + 1)
            for place, fold in enumerate(tested)
        ]
    for split in splits:
        _check_training_part(study, split, scheme)
    return splits


def permutation_splits(study: Study, scored: int, seed: int) -> list[Split]:
    """Return one round of folds for a permutation test, made without the trait.

    A third as many as the `scored` splits keep its cost in step with theirs.
    """
    folds = int(np.clip(scored // 3, *_PERMUTATION_FOLDS))
    assigned = assign_folds(
        np.zeros(len(study.y), int), True, study.groups, folds, seed
    )
    splits = [
        Split.testing(study, assigned == fold, 1, fold + 1)
        for fold in range(assigned.max() + 1)
    ]
    if (fewest := min(split.train.sum() for split in splits)) < FEWEST_SAMPLES:
        raise PAMIRError(
            f"The folds of the permutation test leave only {fewest} samples to train "
            "on. Leave permutations unset."
        )
    return splits


def split_notes(study: Study, splits: list[Split], scheme: str, cv: int) -> list[str]:
    """Return what a user should know of the design, and of what had to be adapted."""
    notes = design_notes(study)
    if study.covariates is not None:
        notes += learn_codings(study.covariates)[1]
    fewest = min({split.repeat: split.fold for split in splits}.values())
    if scheme == "k-fold" and fewest < cv:
        notes.append(f"Too few samples or groups for {cv} folds: {fewest} were used.")
    unseen = set().union(
        *(set(study.y[s.test]) - set(study.y[s.train]) for s in splits)
    )
    if study.classes and unseen:
        notes.append(
            "Some splits had no training sample of "
            f"{examples(study.classes[k] for k in sorted(unseen))}, so no method could "
            "predict it there."
        )
    if most := max(int((~split.test & ~split.train).sum()) for split in splits):
        notes.append(
            f"Some groups of {study.groups_name!r} span batches. While a batch was "
            f"tested, its groups' other samples (up to {most}) were not trained on."
        )
    if confounded := [split for split in splits if is_confounded(study, split)]:
        names = dict.fromkeys([study.groups_name, study.batch_name])
        units = " or ".join(repr(name) for name in names if name)
        notes.append(
            f"In {len(confounded)} of {len(splits)} splits, such as the one that holds "
            f"out {_held_out(study, confounded[0], scheme)}, the training samples "
            f"could not tell the trait from {units}. "
            "PAMIR then predicts little more than the trait's prior, and a baseline "
            "may take a bias for the trait."
        )
    return notes


def is_confounded(study: Study, split: Split) -> bool:
    """Tell whether a fit to the training samples alone would be refused."""
    training = replace(study, covariates=None).relabel(np.flatnonzero(split.train))
    if training.groups is not None and len(set(training.groups)) == 1:
        training = replace(training, groups=None)
    if study.classes:
        present, y = np.unique(training.y, return_inverse=True)
        training = replace(training, y=y, classes=[study.classes[k] for k in present])
    try:
        check_design(training)
    except PAMIRError:
        return True
    return False


def _held_out(study: Study, split: Split, scheme: str) -> str:
    if scheme == "leave-one-batch-out" and study.batch is not None:
        return f"batch {examples(study.batch[split.test][:1])}"
    if study.groups is not None:
        return f"groups {examples(np.unique(study.groups[split.test]), 3)}"
    return f"fold {split.fold}"


def _check_training_part(study: Study, split: Split, scheme: str) -> None:
    y = study.y[split.train]
    if len(y) < FEWEST_SAMPLES or (study.classes and len(set(y)) == len(y)):
        problem, need = f"only {len(y)} samples", "more samples"
    elif len(set(y)) < 2:
        problem = f"a single value of {study.trait_name!r}"
        units = "batches" if scheme == "leave-one-batch-out" else "groups"
        need = f"each class or value in at least two {units}"
    else:
        return
    held_out = _held_out(study, split, scheme)
    if (~split.test & ~split.train).any():
        held_out += ", with every sample of its groups,"
        need = "more groups that keep to one batch, or the scheme 'k-fold'"
    raise PAMIRError(
        f"Holding out {held_out} leaves {problem} to train on, out of {len(study.y)} "
        f"samples. Cross-validation needs {need}."
    )


# Folds that leave each batch's mix of the trait as it was.
#
# A model learns each batch's usual trait. If a fold takes a batch's case and leaves its
# control, the model then calls that case a control, and pure noise scores far below
# chance. So a batch gives each fold a matched set: one of each class, or a low value
# with a high one. A batch that holds only one such set is held out whole.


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
