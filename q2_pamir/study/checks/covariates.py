"""Covariates that are the trait in disguise, an ID, or in two units."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import gammaln, ndtr

from ...errors import Note, PAMIRError, Severity, examples, settle
from ..design import Design
from ..limits import FEWEST_IN_LEVEL, MOST_COVARIATES
from ..metadata.covariates import learn_codings
from ..metadata.labels import words_of
from ..study import Study
from .confounding import aliased_class_notes

_CHANCE = 1e-3  # of a match with the trait, under which it is not taken for luck
_MOST_CODES = 20
_FEWEST_IDS = 10
_SHORTEST_RUN = 8  # of consecutive numbers; a shorter one is usually a score
_RELATED = re.compile(
    r"(subj(ect)?|patient|participant|person|individual|volunteer|donor|host|child"
    r"|infant|mother|animal|mouse|rat|pig|cow|bird|fish|plant|tree|cage|tank|pen|pond"
    r"|plot|block|litter|family|household|house|pair|twin|colony|hive|nest|herd|farm"
    r"|reactor|specimen|sample|p|s)?(id)?"
)
_BATCH = re.compile(r"(run|batch|plate|lane|site|cent(er|re)|lab|cohort|study)(id)?")
_FILLER = {"no", "nr", "num", "number", "code", "name", "seq", "sequencing"}
_FEWEST_DISTINCT = 4  # values in a batch, that show a covariate's scale there


def covariate_notes(study: Study, ignore_checks: Collection[str]) -> list[Note]:
    """Check each covariate, and then their number."""
    frame, notes = study.design.covariate_values, []
    if frame is None:
        return []
    for _, column in frame.items():
        known = column.dropna()
        _check_role(study, known)
        found = _giveaway_notes(study, known) or _identifier_notes(study, known)
        notes += settle(found, ignore_checks)
        if all(note.severity is not Severity.STOP for note in found):
            notes += aliased_class_notes(study.trait, known)
        notes += _scale_notes(study.design, known)
    codings, coding_notes = learn_codings(frame)
    most = min(MOST_COVARIATES, len(frame) // 3)
    if len(codings) > most:
        raise PAMIRError(
            f"The covariates make {len(codings)} columns, counting each level but one, "
            f"and {len(frame)} samples allow {most}. Choose fewer with "
            "covariate_columns, or merge levels. Give subjects as groups, runs as "
            "batch, and visits as time.",
            code="covariate-columns",
        )
    return notes + coding_notes


def _check_role(study: Study, known: pd.Series) -> None:
    roles = {
        study.design.groups_name: "groups",
        study.design.batch_name: "batch",
        study.trait.name: "the trait",
    }
    if known.name in roles:
        raise PAMIRError(
            f"Column {known.name!r} is given as {roles[known.name]} and as a "
            "covariate. Leave it out of the covariates.",
            code="covariate-columns",
        )


def _independent_cases(study: Study, known: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Pair a covariate with the trait. A subject's repeats are no further evidence."""
    rows = known.index
    cases = pd.DataFrame(
        {
            "covariate": known,
            "trait": study.trait.labels()[rows],
            "group": study.design.groups[rows],
        }
    ).drop_duplicates()
    return cases["covariate"], cases["trait"]


def _giveaway_notes(study: Study, known: pd.Series) -> list[Note]:
    """Stop at a covariate, `known` without its gaps, that gives the trait away."""
    covariate, trait = _independent_cases(study, known)
    if not _gives_away(covariate, trait):
        return []
    text = (
        f"Covariate {known.name!r} is the trait {study.trait.name!r}, or gives it "
        "away: one can be read off the other. Leave it out, by naming the others in "
        "covariate_columns."
    )
    if covariate.nunique() >= max(trait.nunique(), 3) or not is_numeric_dtype(known):
        text += " If it names cages, subjects or sites, give it as groups."
    return [Note("covariate-is-trait", text, severity=Severity.STOP)]


def _gives_away(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether a covariate recodes, refines or bins the trait."""
    if min(covariate.nunique(), trait.nunique()) < 2:
        return False
    if is_numeric_dtype(covariate) and is_numeric_dtype(trait):
        ranked_alike = abs(covariate.corr(trait, method="spearman")) > 0.995
        if ranked_alike and beyond_chance(trait, np.log(2)):
            return True
    codes = not is_numeric_dtype(covariate) or (
        not is_numeric_dtype(trait)
        and covariate.nunique() <= min(2 * trait.nunique(), _MOST_CODES)
    )
    if codes and (trait.groupby(covariate).nunique() == 1).all():
        if beyond_chance(trait, covariate.nunique() * np.log(trait.nunique())):
            return True
    return _bins(covariate, trait) or _bins(trait, covariate)


def _bins(labels: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether each label has a range of the numbers to itself."""
    if not is_numeric_dtype(numbers) or labels.nunique() > len(labels) / 2:
        return False
    ranges = numbers.groupby(labels).agg(["min", "max"]).sort_values("min")
    apart = (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    return bool(apart) and beyond_chance(labels, gammaln(len(ranges) + 1))


def beyond_chance(values: pd.Series, log_matches: float) -> bool:
    """Tell whether so many matches are few among the ways to shuffle `values`."""
    sizes = values.value_counts().to_numpy()
    log_ways = gammaln(len(values) + 1) - gammaln(sizes + 1).sum()
    # With one or two odd samples, an outlier would pass for a copy.
    varied = len(values) - sizes.max() >= 3
    return bool(varied and log_matches - np.log(_CHANCE) < log_ways)


def _identifier_notes(study: Study, known: pd.Series) -> list[Note]:
    """Point out a covariate that names a subject, a cage or a run.

    How numbers repeat proves nothing: days within mice repeat as mice within days do.
    """
    if known.nunique() < 3:
        return []
    words = [word for word in words_of(str(known.name)) if word not in _FILLER]
    related, batch = _all_match(_RELATED, words), _all_match(_BATCH, words)
    ungrouped, sizes = not study.design.grouped, known.value_counts()
    if not is_numeric_dtype(known):
        scattered = sizes[sizes < FEWEST_IN_LEVEL].sum() > len(known) / 2
        if (
            scattered and len(known) >= _FEWEST_IDS
        ):  # the effects would lose most samples
            return [_identifier_note(known, stops=True)]
        # Three hosts may well be three species.
        suspect = related and ungrouped and len(sizes) >= _SHORTEST_RUN
        return [_identifier_note(known, stops=False)] if suspect else []

    whole = bool((known % 1 == 0).all())
    named = whole and (related or batch)
    if _fixes_trait(study, known):
        if named and ungrouped:  # the trait would be learnt from the units themselves
            return [_identifier_note(known, stops=True)]
        text = (
            f"Samples with the same value of covariate {known.name!r} always have the "
            f"same {study.trait.name!r}, so they seem to come from one subject, cage "
            "or site. If so, give that unit as groups; otherwise accuracy and "
            "significance are overstated."
        )
        return [Note("covariate-may-be-id", text)]
    if named or (whole and (_numbers_rows(known) or (ungrouped and _is_run(known)))):
        return [_identifier_note(known, stops=False)]
    return []


def _identifier_note(known: pd.Series, stops: bool) -> Note:
    reading = ", and is read as a quantity" if is_numeric_dtype(known) else ""
    text = (
        f"Covariate {known.name!r} looks like an ID: it has {known.nunique()} values "
        f"in {len(known)} samples{reading}. If it is one, leave it out, by naming the "
        "others in covariate_columns. Give subjects, cages and the like as groups, "
        "and runs or sites as batch."
    )
    if stops:
        return Note("covariate-may-be-id", text, severity=Severity.STOP)
    return Note("covariate-may-be-id", text)


def _all_match(pattern: re.Pattern[str], words: list[str]) -> bool:
    return len("".join(words)) > 1 and all(map(pattern.fullmatch, words))


def _fixes_trait(study: Study, known: pd.Series) -> bool:
    """Tell whether samples that share a value share their trait, beyond chance."""
    covariate, trait = _independent_cases(study, known)
    sizes = covariate.value_counts()
    if len(sizes) <= len(study.trait.classes or ()) or (sizes > 1).sum() < 3:
        return False
    if sizes.max() > len(covariate) / 3:  # a floor, such as 0
        return False
    if (trait.groupby(covariate).nunique() > 1).any():
        return False
    agree = (trait.value_counts(normalize=True) ** 2).sum()  # for two samples
    return bool(agree ** (len(covariate) - len(sizes)) < _CHANCE)


def _numbers_rows(known: pd.Series) -> bool:
    """Tell row numbers, less any that were left out. A measurement would repeat."""
    unique = known.nunique() == len(known) >= _FEWEST_IDS
    return bool(unique and known.max() - known.min() < 1.5 * len(known) - 5)


def _is_run(known: pd.Series) -> bool:
    """Tell whether the values are a long run, such as 1, 2, 3 or 101, 102, 103."""
    unbroken = known.max() - known.min() + 1 == known.nunique() >= _SHORTEST_RUN
    return bool(unbroken and known.min() % 100 == 1)


def _scale_notes(design: Design, known: pd.Series) -> list[Note]:
    """Point out batches in which a number seems to be on another scale."""
    if design.batch_labels is None or not is_numeric_dtype(known):
        return []
    rows = known.index
    cases = pd.DataFrame(
        {"z": known, "batch": design.batch_labels[rows], "group": design.groups[rows]}
    ).drop_duplicates()
    # A batch with one or two values, as a day has, shows no scale.
    by_batch = cases.groupby("batch")["z"]
    medians = by_batch.median()[by_batch.nunique() >= _FEWEST_DISTINCT].sort_values()
    sizes = medians.abs().to_numpy()
    for cut in 1 + np.flatnonzero(sizes[1:] > 1.5 * sizes[:-1]):
        sides = [medians.index[:cut], medians.index[cut:]]
        if _differ_in_scale(*(cases["z"][cases["batch"].isin(side)] for side in sides)):
            fewer = min(sides, key=len)
            odd = cases["batch"].isin(fewer)
            own, rest = cases["z"][odd], cases["z"][~odd]
            text = (
                f"Covariate {known.name!r} runs from {own.min():.4g} to "
                f"{own.max():.4g} where {design.batch_name!r} is {examples(fewer)}, "
                f"and from {rest.min():.4g} to {rest.max():.4g} elsewhere. If it is in "
                "another unit or on another scale there, convert it. Otherwise neither "
                "effects nor predictions allow for it rightly."
            )
            return [Note("covariate-units", text)]
    return []


def _differ_in_scale(lower: pd.Series, upper: pd.Series) -> bool:
    """Tell two units from two populations, such as children and adults."""
    n, m = len(lower), len(upper)
    ranks = pd.concat([lower, upper]).rank().to_numpy()
    excess = ranks[n:].sum() - m * (n + m + 1) / 2
    if ndtr(-excess / np.sqrt(n * m * (n + m + 1) / 12)) > _CHANCE:  # the rank-sum test
        return False
    # Another unit multiplies the spread as it does the middle.
    ratio = abs(upper.median()) / max(abs(lower.median()), 1e-300)
    wider = upper.std() / lower.std()
    gap = upper.quantile(0.1) - lower.quantile(0.9)
    many_times = ratio >= 6 and wider >= 4
    imperial = gap > 0 and 1.9 < ratio < 2.7 and wider > 1.6  # pounds or inches
    far_apart = gap > 0.65 * (upper.median() - lower.median())  # as z-scores are
    return bool(many_times or imperial or far_apart)
