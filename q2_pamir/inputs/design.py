"""Designs in which the trait cannot be told from a group, a batch or a covariate."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..errors import PAMIRError, examples
from .covariates import learn_codings
from .limits import FEW_BATCHES, MOST_BATCHES, MOST_COVARIATES, MOST_LEVELS
from .options import Options
from .positive import choose_positive

if TYPE_CHECKING:
    from .study import Study

_LEAST_WITHIN_SHARE = 0.01  # of a numeric trait's variance, within batches
_LEAST_WITHIN_GROUPS = 0.2  # the same, within all groups but one
_FEWEST_TO_JUDGE = 20  # with fewer values, a covariate may match the trait by chance
_MOST_ROWS = 12


def check_design(study: "Study") -> None:
    """Refuse a whole study. A fold of a sound one is fitted as well as it can be."""
    if study.groups is not None:
        _check_groups(study, study.groups)
    if study.batch is not None:
        _check_batches(study, study.batch)
    if study.covariates is not None:
        _check_covariates(study, study.covariates)


def check_options(study: "Study", options: Options) -> None:
    """Refuse options that do not suit the trait."""
    if options.positive_class is not None:
        choose_positive(study.classes, [], options.positive_class)
    if options.priors == "equal" and study.classes is None:
        raise PAMIRError(
            f"priors='equal' is for classes, and {study.trait_name!r} is numeric. "
            "Leave priors unset."
        )


def design_notes(study: "Study") -> list[str]:
    """Return what a user should know of a design that can be fitted."""
    notes = []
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
    return notes


def _lone_classes(study: "Study") -> list[str]:
    """Return the classes that are one group, which holds nothing else."""
    if study.groups is None or study.classes is None:
        return []
    pairs = pd.DataFrame({"y": study.y, "group": study.groups}).drop_duplicates()
    alone = ~(pairs["y"].duplicated(keep=False) | pairs["group"].duplicated(keep=False))
    return [study.classes[k] for k in sorted(pairs["y"][alone])]


def _check_groups(study: "Study", groups: Array) -> None:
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


def _check_batches(study: "Study", batch: Array) -> None:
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
        shared = (pd.crosstab(batch, study.y).to_numpy() > 0).astype(float)
        links = shared.T @ shared
        rank = np.linalg.matrix_rank(np.diag(links.sum(axis=1)) - links)
        confounded = rank < len(links) - 1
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


def _crossed(study: "Study", units: Array, name: str | None) -> str:
    """Tabulate the trait against groups or batches."""
    rows = pd.Series(units, name=name).astype(str)
    if study.classes is None:
        table = pd.Series(study.y).groupby(rows).agg(["count", "min", "max"])
    else:
        labels = pd.Series(np.array(study.classes)[study.y], name=study.trait_name)
        table = pd.crosstab(rows, labels)
    return table.to_string(max_rows=_MOST_ROWS, max_cols=_MOST_ROWS)


def _check_covariates(study: "Study", frame: pd.DataFrame) -> None:
    trait = pd.Series(study.y if study.classes is None else study.y.astype(str))
    fix = "Leave it out of the covariates."
    for name, column in frame.items():
        known = column.dropna()
        levels = known.nunique()
        if column.dtype == object:
            like_id = levels > MOST_LEVELS or levels > max(len(known) / 2, 2)
        else:
            like_id = (
                levels == len(known) >= 10 and (np.diff(np.sort(known)) == 1).all()
            )
        if like_id:
            raise PAMIRError(
                f"Covariate {name!r} looks like an ID: it has {levels} values "
                f"({examples(known.unique(), 3)}) in {len(known)} samples. A covariate "
                f"may have {MOST_LEVELS} levels. Give subjects as groups and runs as "
                "batch, or merge levels."
            )
        if name == study.trait_name or _gives_away(known, trait[known.index]):
            raise PAMIRError(
                f"Covariate {name!r} is the trait {study.trait_name!r}, or gives it "
                f"away: one can be read off the other. {fix}"
            )
    columns, most = len(learn_codings(frame)[0]), min(MOST_COVARIATES, len(frame) // 3)
    if columns > most:
        raise PAMIRError(
            f"The covariates make {columns} columns, counting each level but one, and "
            f"{len(frame)} samples allow {most}. Choose fewer with covariate_columns, "
            "or merge levels."
        )


def _gives_away(one: pd.Series, other: pd.Series) -> bool:
    """Tell whether a covariate recodes, refines or bins the trait."""
    if len(one) < _FEWEST_TO_JUDGE or min(one.nunique(), other.nunique()) < 2:
        return False
    if one.dtype == other.dtype == object:
        return bool((other.groupby(one).nunique() == 1).all())
    if one.dtype != object and other.dtype != object:
        return bool(abs(one.corr(other, method="spearman")) > 0.995)
    labels, numbers = (one, other) if one.dtype == object else (other, one)
    ranges = numbers.groupby(labels).agg(["min", "max", "count"]).sort_values("min")
    apart = (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    return bool(apart and len(one) - ranges["count"].max() >= 5)
