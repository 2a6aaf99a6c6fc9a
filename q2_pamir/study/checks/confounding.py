"""Designs in which the trait cannot be told from a group, a batch or a covariate."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.sparse.csgraph import connected_components

from ...errors import PAMIRError, examples
from ...numerics.arrays import Array
from ..limits import FEW_BATCHES, MOST_BATCHES
from ..metadata.columns import check_levels
from ..options import Options
from ..study import Study
from .references import check_references

_LEAST_WITHIN_SHARE = 0.01  # of a numeric trait's variance, within batches
_LEAST_WITHIN_GROUPS = 0.2  # the same, within all groups but one
_THIN_CONTRAST = 0.1  # the share within batches under which a user is told
_FEW_IN_CLASS, _FEW_GROUPS = 10, 20
_MOST_ROWS = 12


def check_design(study: Study) -> None:
    """Refuse a whole study. A fold of a sound one is fitted as well as it can be."""
    if study.groups is not None:
        _check_groups(study, study.groups)
    if study.batch is not None:
        _check_batches(study, study.batch)


def check_options(study: Study, options: Options) -> None:
    """Refuse options that do not suit the trait."""
    check_references(study, options)
    if options.priors == "equal" and study.classes is None:
        raise PAMIRError(
            f"priors='equal' is for classes, and {study.trait_name!r} is numeric. "
            "Leave priors unset."
        )


def design_notes(study: Study) -> list[str]:
    """Return what a user should know of a design that can be fitted."""
    notes = list(study.notes)
    if lone := _lone_classes(study):
        notes.append(
            f"Each of the classes {examples(lone)} is one whole group of "
            f"{study.groups_name!r}, so it cannot be told from that group."
        )
    if study.batch is not None and (count := len(set(study.batch))) <= FEW_BATCHES:
        notes.append(
            f"{study.batch_name!r} has only {count} batch{'es' * (count > 1)}, too few "
            "to show how batches differ. Predictions for a new batch are made "
            "cautiously, and may still be too confident."
        )
    if study.batch is not None:
        y = pd.Series(study.y)
        parts = [y] if study.classes is None else [1.0 * (y == k) for k in set(y)]
        share = min(_within_share(part, study.batch) for part in parts)
        if share < _THIN_CONTRAST:
            notes.append(
                f"{study.trait_name!r} nearly follows {study.batch_name!r}: only "
                f"{share:.0%} of its variation is within batches, and the model learns "
                "from that alone."
            )
        alone = int((pd.Series(study.batch).value_counts() == 1).sum())
        if alone > _THIN_CONTRAST * len(y):
            notes.append(
                f"{alone} of {len(y)} samples are alone in their batch, and teach the "
                "model nothing. Merge batches that were handled alike."
            )
    return notes + _thin_evidence(study)


def aliased_class_notes(study: Study, known: pd.Series) -> list[str]:
    """Name classes that share no value of a covariate, `known`, with the others."""
    values = known.nunique()
    if study.classes is None or values > (2 if is_numeric_dtype(known) else 99):
        return []
    y = study.y[known.index]
    if values < 2 or not (parts := _linked_classes(known.to_numpy(), y)).any():
        return []
    apart = np.unique(y)[parts != np.bincount(parts).argmax()]
    return [
        f"Covariate {known.name!r} cannot be told from the class"
        f"{'es' * (len(apart) > 1)} {examples(study.classes[k] for k in apart)}: no "
        f"other class has {examples(known[np.isin(y, apart)].unique())}. A difference "
        "from the other classes cannot be adjusted for it, and predictions can read "
        "the class off it. Contrasts among the other classes stand. Leave out the "
        "covariate, or those samples."
    ]


def _linked_classes(units: Array, y: Array) -> Array:
    """Number the sets of classes that a chain of shared `units` links, from 0."""
    shared = (pd.crosstab(units, y).to_numpy() > 0).astype(float)
    return connected_components(shared.T @ shared, directed=False)[1]


def _thin_evidence(study: Study) -> list[str]:
    """Say when there are too few independent samples to calibrate on."""
    y, grouped = pd.Series(study.y), study.groups is not None
    units = pd.Series(study.groups if grouped else range(len(y)))
    if study.classes is not None:
        sizes = units.groupby(y).nunique()
        if sizes.min() < _FEW_IN_CLASS:
            return [
                f"The class {study.classes[sizes.idxmin()]!r} has only {sizes.min()} "
                f"{'group' if grouped else 'sample'}{'s' * int(sizes.min() > 1)}. Luck "
                "among so few can leave probabilities too sure."
            ]
        return []
    roles = [(study.groups, "groups", "group"), (study.batch, "batches", "batch")]
    return [
        f"{study.trait_name!r} varies mostly between only {len(set(sets))} {several}, "
        f"so intervals will be too narrow for a new {one}."
        for sets, several, one in roles
        if sets is not None
        and len(set(sets)) < _FEW_GROUPS
        and _within_share(y, sets) < _LEAST_WITHIN_GROUPS
    ]


def _lone_classes(study: Study) -> list[str]:
    """Return the classes that are one group, which holds nothing else."""
    if study.groups is None or study.classes is None:
        return []
    pairs = pd.DataFrame({"y": study.y, "group": study.groups}).drop_duplicates()
    alone = ~(pairs["y"].duplicated(keep=False) | pairs["group"].duplicated(keep=False))
    return [study.classes[k] for k in sorted(pairs["y"][alone])]


def _check_groups(study: Study, groups: Array) -> None:
    if study.classes is not None:
        confounded = len(_lone_classes(study)) >= len(np.unique(study.y)) - 1
    else:
        # With a group held out, the others must still show the trait changing.
        y = pd.Series(study.y)
        by_group = y.groupby(groups)
        if by_group.ngroups == 2:
            confounded = _within_share(y, groups) < _LEAST_WITHIN_GROUPS
        else:
            others = y != y.mode()[0]
            confounded = (
                len(set(groups[others])) == 1
                and (np.isin(groups, groups[others]) == others).all()
            )
    if confounded:
        raise PAMIRError(
            f"The trait {study.trait_name!r} and the groups {study.groups_name!r} "
            "cannot be told apart: whatever sets one group off from the rest would "
            f"pass for the trait.\n\n{_crossed(study, groups, study.groups_name)}\n\n"
            "Each class, or part of the range, needs samples from two groups or more, "
            "or from a group that has the others too."
        )


def _check_batches(study: Study, batch: Array) -> None:
    check_levels(batch, study.batch_name)
    count = len(set(batch))
    if count > MOST_BATCHES or count == len(batch):
        raise PAMIRError(
            f"{study.batch_name!r} has {count} batches for {len(batch)} samples. The "
            f"limit is {MOST_BATCHES}, and a batch is shared by many samples. Merge "
            "batches, or give subjects as groups."
        )
    if study.classes is None:
        confounded = _within_share(pd.Series(study.y), batch) < _LEAST_WITHIN_SHARE
    else:  # every class must be linked to every other by batches that they share
        confounded = bool(_linked_classes(batch, study.y).any())
    if confounded:
        raise PAMIRError(
            f"The trait {study.trait_name!r} and the batch {study.batch_name!r} cannot "
            "be told apart: a batch's bias would pass for the trait."
            f"\n\n{_crossed(study, batch, study.batch_name)}\n\n"
            "The trait is learnt from contrasts within batches, so add batches that "
            "mix its classes or values, or leave out a class that shares no batch."
        )


def _within_share(y: pd.Series, units: Array) -> float:
    return float((y - y.groupby(units).transform("mean")).var() / y.var())


def _crossed(study: Study, units: Array, name: str | None) -> str:
    """Tabulate the trait against groups or batches."""
    rows = pd.Series(units, name=name).astype(str)
    if study.classes is None:
        table = pd.Series(study.y).groupby(rows).agg(["count", "min", "max"])
    else:
        labels = pd.Series(np.array(study.classes)[study.y], name=study.trait_name)
        table = pd.crosstab(rows, labels)
    return table.to_string(max_rows=_MOST_ROWS, max_cols=_MOST_ROWS)
