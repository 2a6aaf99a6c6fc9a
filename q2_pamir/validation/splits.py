"""Which samples each split of a cross-validation tests."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError, Scope, Severity, examples
from ..numerics.arrays import Array
from ..study.checks.confounding import check_design
from ..study.design import Design
from ..study.folds import assign_folds
from ..study.limits import FEWEST_SAMPLES
from ..study.study import Study
from ..study.trait import Classes

_PERMUTATION_FOLDS = 2, 5  # the fewest and the most


@dataclass(frozen=True)
class Split:
    repeat: int  # from 1
    fold: int  # from 1
    test: Array  # (n,) whether each sample is held out
    train: Array  # (n,) the rest, less those that share a group with a test sample

    @classmethod
    def testing(cls, study: Study, test: Array, repeat: int, fold: int) -> "Split":
        groups = study.design.groups
        return cls(repeat, fold, test, ~np.isin(groups, groups[test]))

    def parts(self, study: Study) -> tuple[Study, Study]:
        """Return the training part and the test part."""
        training = study.take(np.flatnonzero(self.train))
        training = replace(training, design=_as_fitted(training.design))
        return training, study.take(np.flatnonzero(self.test))


def _as_fitted(design: Design) -> Design:
    """Take a training part that is one group as one cohort would be: without groups."""
    return design if design.groups.any() else replace(design, group_labels=None)


def plan_splits(
    study: Study, scheme: str, cv: int, repeats: int, seed: int
) -> list[Split]:
    """Return the splits, or refuse a study that cannot be split in this way."""
    if scheme == "leave-one-group-out":
        if study.design.group_labels is None:
            raise PAMIRError(
                "leave-one-group-out needs groups: give the column that names each "
                "sample's cohort or subject.",
                code="cannot-split",
            )
        assignments = [np.unique(study.design.group_labels, return_inverse=True)[1]]
    elif scheme == "leave-one-batch-out":
        if study.design.batch_labels is None or not study.design.batches.any():
            raise PAMIRError(
                "leave-one-batch-out needs a batch column with two batches or more: "
                "give the one that names each sample's run, laboratory or cohort.",
                code="cannot-split",
            )
        assignments = [np.unique(study.design.batch_labels, return_inverse=True)[1]]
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
    alike = Classes(y=np.zeros(len(study), int), classes=["all"])
    assigned = assign_folds(alike, study.design.groups, folds, seed)
    splits = [
        Split.testing(study, assigned == fold, 1, fold + 1)
        for fold in range(assigned.max() + 1)
    ]
    if (fewest := min(split.train.sum() for split in splits)) < FEWEST_SAMPLES:
        raise PAMIRError(
            f"The folds of the permutation test leave only {fewest} samples to train "
            "on. Leave permutations unset.",
            code="cannot-split",
        )
    return splits


def split_notes(study: Study, splits: list[Split], scheme: str, cv: int) -> list[Note]:
    """Return what a user should know of the design, and of what had to be adapted."""
    notes = [note for note in study.notes if note.scope is not Scope.EFFECTS]
    fewest = min({split.repeat: split.fold for split in splits}.values())
    if scheme == "k-fold" and fewest < cv:
        text = f"Too few samples or groups for {cv} folds: {fewest} were used."
        notes.append(Note("fewer-folds", text, Scope.PREDICTIONS, Severity.INFO))
    unseen = set().union(
        *(set(study.trait.y[s.test]) - set(study.trait.y[s.train]) for s in splits)
    )
    if study.trait.classes and unseen:
        text = (
            "Some splits had no training sample of "
            f"{examples(study.trait.classes[k] for k in sorted(unseen))}, so no method "
            "could predict it there."
        )
        notes.append(Note("class-not-in-training", text, Scope.PREDICTIONS))
    if most := max(int((~split.test & ~split.train).sum()) for split in splits):
        text = (
            f"Some groups of {study.design.groups_name!r} span batches. While a batch "
            f"was tested, its groups' other samples (up to {most}) were not trained "
            "on."
        )
        notes.append(
            Note("groups-span-batches", text, Scope.PREDICTIONS, Severity.INFO)
        )
    if confounded := [split for split in splits if is_confounded(study, split)]:
        names = dict.fromkeys([study.design.groups_name, study.design.batch_name])
        units = " or ".join(repr(name) for name in names if name)
        text = (
            f"In {len(confounded)} of {len(splits)} splits, such as the one that holds "
            f"out {_held_out(study, confounded[0], scheme)}, the training samples "
            f"could not tell the trait from {units}. "
            "PAMIR then predicts little more than the trait's prior, and a baseline "
            "may take a bias for the trait."
        )
        notes.append(Note("confounded-splits", text, Scope.PREDICTIONS))
    return notes


def is_confounded(study: Study, split: Split) -> bool:
    """Tell whether a fit to the training samples alone would be refused."""
    rows = np.flatnonzero(split.train)
    try:
        check_design(study.trait.take(rows), _as_fitted(study.design.take(rows)))
    except PAMIRError:
        return True
    return False


def _held_out(study: Study, split: Split, scheme: str) -> str:
    groups, batch = study.design.group_labels, study.design.batch_labels
    if scheme == "leave-one-batch-out" and batch is not None:
        return f"batch {examples(batch[split.test].unique())}"
    if groups is not None:
        return f"groups {examples(np.unique(groups[split.test]), 3)}"
    return f"fold {split.fold}"


def _check_training_part(study: Study, split: Split, scheme: str) -> None:
    y = study.trait.y[split.train]
    if len(y) < FEWEST_SAMPLES or (study.trait.classes and len(set(y)) == len(y)):
        problem, need = f"only {len(y)} samples", "more samples"
    elif len(set(y)) < 2:
        problem = f"a single value of {study.trait.name!r}"
        units = "batches" if scheme == "leave-one-batch-out" else "groups"
        need = f"each class or value in at least two {units}"
    else:
        return
    held_out = _held_out(study, split, scheme)
    if (~split.test & ~split.train).any():
        held_out += ", with every sample of its groups,"
        need = "more groups that keep to one batch, or the scheme 'k-fold'"
    raise PAMIRError(
        f"Holding out {held_out} leaves {problem} to train on, out of {len(study)} "
        f"samples. Cross-validation needs {need}.",
        code="cannot-split",
    )


def outer_folds(study: Study, folds: int, seed: int) -> Array:
    """Number each sample's fold from 0, keeping groups whole and batches' mixes as is.

    A model learns each batch's usual trait. If a fold takes a batch's case and leaves
    its control, the model then calls that case a control, and pure noise scores far
    below chance. So a batch gives each fold a matched set: one of each class, or a low
    value with a high one. A batch that holds only one such set is held out whole.
    """
    units, blocks = study.design.groups, _blocks(study)
    if blocks is not None and folds <= units.max():  # leave-one-out stays as asked
        matched = _matched_folds(study, units, blocks, folds, seed)
        if len(matched) - np.bincount(matched).max() >= FEWEST_SAMPLES:
            return matched
    return assign_folds(study.trait, units, folds, seed)


def _blocks(study: Study) -> Array | None:
    """Return the batches, or else the categorical covariate with most levels."""
    design = study.design
    if design.batch_labels is not None:
        return design.batch_labels.to_numpy()
    if design.covariate_values is None:
        return None
    labels = design.covariate_values.select_dtypes(exclude="number").astype(str)
    return labels[labels.nunique().idxmax()].to_numpy() if labels.shape[1] else None


def _matched_folds(
    study: Study, units: Array, blocks: Array, folds: int, seed: int
) -> Array:
    generator = np.random.RandomState(seed)
    by_unit = pd.DataFrame({"y": study.trait.y, "block": blocks}).groupby(units)
    y, block = by_unit["y"].mean(), by_unit["block"].first()
    order = pd.Series(generator.random_sample(len(y)))
    if study.trait.classes:
        side = y.where(by_unit["y"].nunique() == 1, -1)  # mixed groups are one kind
    else:  # from both ends inwards, shuffled within each round of the folds
        shuffled = y.iloc[order.argsort()].groupby(block)
        rank = shuffled.rank("first").sort_index() - 1
        from_top = y.groupby(block).transform("size") - 1 - rank
        side, order = 1 * (rank > from_top), np.minimum(rank, from_top) // folds + order
    places = (order.groupby([block, side]).rank("first") - 1).to_numpy(int)[units]

    # Each block starts at the fold that best evens out the classes over all folds.
    kinds = study.trait.y if study.trait.classes else np.zeros(len(units), int)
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
