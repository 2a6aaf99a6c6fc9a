"""Which samples each split of a cross-validation tests."""

from dataclasses import dataclass

import numpy as np

from ..core.arithmetic.arrays import Array
from ..errors import PAMIRError, examples
from ..inputs.limits import FEWEST_SAMPLES
from ..inputs.study import Study
from ..model.folds import assign_folds


@dataclass(frozen=True)
class Split:
    repeat: int  # from 1
    fold: int  # from 1
    test: Array  # (n,) whether each sample is held out


def plan_splits(
    study: Study, scheme: str, cv: int, repeats: int, seed: int
) -> tuple[list[Split], list[str]]:
    """Return the splits, and notes on what had to be adapted."""
    if scheme == "leave-one-group-out":
        if study.groups is None:
            raise PAMIRError(
                "leave-one-group-out needs groups: give the column that names each "
                "sample's cohort or subject."
            )
        assignments = [np.unique(study.groups, return_inverse=True)[1]]
    else:
        folds = cv if scheme == "k-fold" else 3
        assignments = [
            assign_folds(
                study.y, study.classes is not None, study.groups, folds, int(s)
            )
            for s in np.random.SeedSequence(seed).generate_state(repeats)
        ]

    splits = []
    for repeat, assigned in enumerate(assignments):
        tested = list(range(assigned.max() + 1))
        if scheme == "two-thirds":  # rotating, since fold sizes are not random
            tested = [repeat % len(tested)]
        splits += [
            Split(repeat + 1, place + 1, assigned == fold)
            for place, fold in enumerate(tested)
        ]

    notes = []
    fewest = min(assigned.max() + 1 for assigned in assignments)
    if scheme == "k-fold" and fewest < cv:
        notes.append(f"Too few samples or groups for {cv} folds: {fewest} were used.")
    unseen = set()
    for split in splits:
        _check_training_part(study, split)
        unseen |= set(study.y[split.test]) - set(study.y[~split.test])
    if study.classes and unseen:
        notes.append(
            "Some splits had no training sample of "
            f"{examples(study.classes[k] for k in sorted(unseen))}, so no method could "
            "predict it there."
        )
    return splits, notes


def _check_training_part(study: Study, split: Split) -> None:
    y = study.y[~split.test]
    held_out = f"fold {split.fold}"
    if study.groups is not None:
        held_out = f"groups {examples(np.unique(study.groups[split.test]), 3)}"
    if len(y) < FEWEST_SAMPLES or (study.classes and len(set(y)) == len(y)):
        problem, need = f"only {len(y)} samples", "more samples"
    elif len(set(y)) < 2:
        problem = f"a single value of {study.trait_name!r}"
        need = "each class or value in at least two groups"
    else:
        return
    raise PAMIRError(
        f"Holding out {held_out} leaves {problem} to train on, out of {len(study.y)} "
        f"samples. Cross-validation needs {need}."
    )
