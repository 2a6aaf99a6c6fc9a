"""What each comparison needs of a design, said to a user whose design lacks it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError, Scope, Severity, examples
from ..study.design import name_of
from .comparison import KINDS, contrasts_in, effective_groups
from .results import CHANGE, POOLED, WITHIN
from .samples import Samples
from .strata import Stratum
from .times import is_labelled

_FEW_GROUPS, _MANY_SAMPLES = 10, 3  # the second in each of two classes
_MOST_UNUSED = 0.25  # of the groups; fewer are the dropout of any trial


def check_comparison(samples: Samples) -> None:
    """Refuse a design that cannot give the comparison, and say what it lacks."""
    if (lack := _lack(samples)) is not None:
        start = "The effects cannot be adjusted for time"
        if samples.asked != "auto":
            start = f"The comparison {samples.asked!r} cannot be made"
        raise PAMIRError(f"{start}: {lack}", code="comparison-not-possible")


def _lack(samples: Samples) -> str | None:
    design, trait, time = samples.design, samples.trait, samples.design.time
    asked = samples.asked
    if asked == "auto" and time is None:
        return None
    if asked != "auto" and not design.grouped:
        return "it needs groups, the column that says whose each sample is."
    groups, name = f"groups of {design.groups_name!r}", repr(trait.name)
    varies = samples.variation_within > 1e-9
    if asked == CHANGE:
        if time is None:
            return "it needs time, the column of each sample's visit."
        if is_labelled(time) and not time.cat.ordered:
            return (
                f"the labels of {time.name!r} ({examples(time.cat.categories)}) are in "
                "no evident order, so none is the first. Give the times as numbers."
            )
        if varies:
            return (
                f"{name} changes within {groups}, and it must be the same at every "
                "visit, as the arm of a trial is. Give each group's first samples its "
                "arm too, or use the comparison 'within'."
            )
    if asked == WITHIN and not varies:
        return (
            f"{name} changes within no {groups}. To compare how they change over time, "
            "use 'change' with time; otherwise use 'between'."
        )

    if time is not None and time.isna().any():  # or they would have been left out
        return (
            f"{time.isna().sum():,} of {len(time):,} samples have no {time.name!r}, "
            f"and the rest are too few to compare {name}. Fill those gaps."
        )
    if asked == "auto":
        untimed = replace(samples, design=replace(design, time=None))
        if _is_estimable(samples) or not _is_estimable(untimed):
            return None
        return (
            f"{name_of(time)!r} gives {name} away, so nothing would be left to "
            "compare. To study the change over time itself, leave time unset."
        )
    if effective_groups(samples, contrasts_in(samples), KINDS[asked]).any():
        return None
    besides = ""
    if samples.nuisance.covariates.size or design.batched:
        besides = ", beside what time, batch and covariates already explain"
    if samples.baselines is not None:
        followed = samples.baselines.followed
        return (
            f"it needs {groups} that differ in {name} and were each sampled at the "
            f"first time and later, at least two on each side{besides}. In all, "
            f"{followed} of {design.groups.max() + 1} have both times."
        )
    if asked == WITHIN:
        return (
            f"it needs three or more {groups} with a like share in the change of "
            f"{name}{besides}. To answer for a few groups alone, give them as batch."
        )
    return (
        f"it needs four or more {groups} that differ in their average {name}{besides}. "
        "If each has the same mix, use 'within'."
    )


def _is_estimable(samples: Samples) -> bool:
    stratum = Stratum(POOLED, samples.nuisance, samples.regressors)
    return any(map(stratum.can_estimate, contrasts_in(samples)))


def baseline_notes(samples: Samples) -> list[Note]:
    """Say how many groups show no change, for want of a baseline or a later sample."""
    baselines, groups = samples.baselines, samples.design.groups.max() + 1
    if baselines is None or baselines.followed == groups:
        return []
    first = "" if baselines.shared is None else f" ({baselines.shared})"
    text = (
        f"The effects rest on the {baselines.followed:,} of {groups:,} groups of "
        f"{samples.design.groups_name!r} that have both a baseline{first} and a later "
        "sample. If others have a baseline too, give time as the days since each "
        "group's start, with 0 or less before treatment."
    )
    many = baselines.followed < (1 - _MOST_UNUSED) * groups
    severity = Severity.WARNING if many else Severity.INFO
    return [Note("no-baseline", text, Scope.EFFECTS, severity)]


def replicate_notes(samples: Samples) -> list[Note]:
    """Point to `batch` where a few groups each hold many samples on both sides."""
    design = samples.design
    if not design.grouped or design.groups.max() >= _FEW_GROUPS:
        return []
    sizes = pd.crosstab(design.groups, samples.trait.sides())
    if np.mean((sizes >= _MANY_SAMPLES).sum(axis=1) >= 2) <= 0.5:
        return []
    name = design.groups_name
    text = (
        f"Each of the {len(sizes)} groups of {name!r} counts once, however many "
        "samples it has, so the effects ask what would hold in a new group. Giving "
        f"{name!r} as batch instead would answer for these {len(sizes)} alone, from "
        "all their samples, if those are independent replicates."
    )
    return [Note("few-groups", text, Scope.EFFECTS, Severity.INFO)]
