"""Covariates that are the trait in disguise, or have another role."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import chdtr, gammaln

from ...errors import Note, PAMIRError, examples
from ...numerics.arrays import Array
from ..limits import FEWEST_IN_LEVEL, MOST_COVARIATES, MOST_LEVELS
from ..metadata.covariates import learn_codings
from ..metadata.labels import words_of
from ..study import Study

_CHANCE = 1e-3  # of a match with the trait, under which it is not taken for luck


def check_role(study: Study, known: pd.Series) -> None:
    roles = {study.design.groups_name: "groups", study.design.batch_name: "batch"}
    if known.name in roles:
        raise PAMIRError(
            f"Column {known.name!r} is given as {roles[known.name]} and as a "
            "covariate. Leave it out of the covariates."
        )


def check_covariate(study: Study, known: pd.Series) -> None:
    """Refuse a covariate, `known` without its gaps, that gives the trait away."""
    covariate, trait = independent_cases(study, known)
    if known.name == study.trait.name or _gives_away(covariate, trait):
        finer = covariate.nunique() > trait.nunique() or not is_numeric_dtype(known)
        hint = " If it names cages, subjects or sites, give it as groups." * finer
        raise PAMIRError(
            f"Covariate {known.name!r} is the trait {study.trait.name!r}, or gives it "
            "away: one can be read off the other. Leave it out of the covariates."
            + hint
        )


def independent_cases(study: Study, known: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Pair a covariate with the trait. A subject's repeats are no further evidence."""
    trait = pd.Series(
        study.trait.y if study.trait.classes is None else study.trait.y.astype(str)
    )
    cases = pd.DataFrame({"covariate": known, "trait": trait[known.index]})
    if study.design.grouped:
        cases = cases.assign(group=study.design.groups[known.index]).drop_duplicates()
    return cases["covariate"], cases["trait"]


def fixes_trait(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether samples that share a value share their trait, beyond chance."""
    sizes = covariate.value_counts()
    if (sizes > 1).sum() < 3 or sizes.max() > len(covariate) / 3:  # a floor, such as 0
        return False
    if (trait.groupby(covariate).nunique() > 1).any():
        return False
    agree = (trait.value_counts(normalize=True) ** 2).sum()  # for two samples
    return bool(agree ** (len(covariate) - covariate.nunique()) < _CHANCE)


def check_covariate_count(frame: pd.DataFrame) -> None:
    columns, most = len(learn_codings(frame)[0]), min(MOST_COVARIATES, len(frame) // 3)
    if columns > most:
        raise PAMIRError(
            f"The covariates make {columns} columns, counting each level but one, and "
            f"{len(frame)} samples allow {most}. Choose fewer with covariate_columns, "
            "or merge levels."
        )


def _gives_away(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether a covariate recodes, refines or bins the trait."""
    if min(covariate.nunique(), trait.nunique()) < 2:
        return False
    if is_numeric_dtype(covariate) and is_numeric_dtype(trait):
        ranked_alike = abs(covariate.corr(trait, method="spearman")) > 0.995
        if ranked_alike and beyond_chance(trait, 2):
            return True
    codes = not is_numeric_dtype(covariate) or (
        not is_numeric_dtype(trait)
        and covariate.nunique() <= min(2 * trait.nunique(), MOST_LEVELS)
    )
    if codes and (trait.groupby(covariate).nunique() == 1).all():
        if beyond_chance(trait, trait.nunique() ** covariate.nunique()):
            return True
    return _bins(covariate, trait) or _bins(trait, covariate)


def _bins(labels: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether each label has a range of the numbers to itself."""
    if not is_numeric_dtype(numbers) or labels.nunique() > len(labels) / 2:
        return False
    ranges = numbers.groupby(labels).agg(["min", "max"]).sort_values("min")
    apart = (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    orders = np.exp(gammaln(min(len(ranges), MOST_LEVELS) + 1))
    return bool(apart) and beyond_chance(labels, orders)


def beyond_chance(values: pd.Series, matches: float) -> bool:
    """Tell whether `matches` are few among the ways to shuffle `values`."""
    sizes = values.value_counts().to_numpy()
    log_ways = gammaln(len(values) + 1) - gammaln(sizes + 1).sum()
    # With one or two odd samples, an outlier would pass for a copy.
    varied = len(values) - sizes.max() >= 3
    return bool(varied and np.log(float(matches) / _CHANCE) < log_ways)


# Covariates that name a subject, a cage or a run, and measure nothing.


_FEWEST_IDS = 10
_SHORTEST_RUN = 8  # of consecutive numbers; a shorter one is usually a score
_OLDEST = 120  # a smaller number may be an age under another name
_RELATED = re.compile(
    r"(subj(ect)?|patient|participant|person|individual|volunteer|donor|host|child"
    r"|infant|mother|animal|mouse|rat|pig|cow|bird|fish|plant|tree|cage|tank|pen|pond"
    r"|plot|block|litter|family|household|house|pair|twin|colony|hive|nest|herd|farm"
    r"|reactor|specimen|sample|p|s)?(id)?"
)
_BATCH = re.compile(r"(run|batch|plate|lane|site|cent(er|re)|lab|cohort|study)(id)?")
_FILLER = {"no", "nr", "num", "number", "code", "name", "seq", "sequencing"}
_MEASURE = re.compile(
    r"age\w*|bmi|weight|wt|mass|height|length|size|density|count|dose|score|index|ph"
    r"|temp\w*|salinity|depth|altitude|elevation|time\w*|hours?|days?|weeks?|months?"
    r"|years?|yrs?|visit|duration|level|conc\w*|kg|cm|mg|waist|pressure"
)


def check_identifier(study: Study, known: pd.Series) -> list[Note]:
    """Refuse a covariate that is surely an ID. Return a note if it may be one.

    `known` is the covariate without its gaps.
    """
    if known.nunique() < 3:
        return []
    words = [word for word in words_of(str(known.name)) if word not in _FILLER]
    if not is_numeric_dtype(known):
        return _check_labels(study, known, words)
    whole = bool((known % 1 == 0).all())
    if whole and _numbers_rows(known):
        _refuse(known, "")
    if any(map(_MEASURE.fullmatch, words)):
        return []
    # The trait would seldom be the same wherever a measurement happens to repeat.
    covariate, trait = independent_cases(study, known)
    nested = known.nunique() > len(study.trait.classes or ()) and fixes_trait(
        covariate, trait
    )
    if nested and study.trait.classes is None and abs(covariate.corr(trait)) > 0.995:
        return []  # a copy of the trait, which has a refusal of its own
    named = _all_match(_RELATED, words) or _all_match(_BATCH, words)
    if whole and (named or _numbers_units(study, known, nested)):
        _refuse(
            known,
            " Or declare it categorical, if it has a few levels. If it is a "
            "measurement, name it as one, such as age or dose.",
        )
    if nested:
        return [
            Note(
                "covariate-may-be-id",
                f"Samples with the same value of covariate {known.name!r} always have "
                f"the same {study.trait.name!r}, so they seem to come from one "
                "subject, cage or site. If so, give that unit as groups; otherwise "
                "accuracy and significance are overstated.",
            )
        ]
    if whole and not study.design.grouped and _counts_from_one(known) >= _SHORTEST_RUN:
        return [
            Note(
                "covariate-may-be-id",
                f"Covariate {known.name!r} holds {known.nunique()} consecutive "
                "numbers, and is read as a quantity. If they are IDs, give it as "
                "groups or batch.",
            )
        ]
    return []


def _check_labels(study: Study, known: pd.Series, words: list[str]) -> list[Note]:
    sizes = known.value_counts()
    scattered = sizes[sizes < FEWEST_IN_LEVEL].sum() > len(known) / 2
    if len(sizes) > MOST_LEVELS or (len(known) >= _FEWEST_IDS and scattered):
        _refuse(
            known,
            f" Or else merge its levels: a covariate may have {MOST_LEVELS}, each with "
            f"{FEWEST_IN_LEVEL} samples or more.",
        )
    few = len(sizes) < _SHORTEST_RUN  # three hosts may well be three species
    if few or study.design.grouped or not _all_match(_RELATED, words):
        return []
    return [
        Note(
            "covariate-may-be-id",
            f"Covariate {known.name!r} seems to name related samples. As a covariate "
            "it does not keep them together when accuracy is measured. Give it as "
            "groups.",
        )
    ]


def _refuse(known: pd.Series, otherwise: str) -> None:
    labels = [f"{x:.10g}" if isinstance(x, float) else x for x in known.unique()]
    raise PAMIRError(
        f"Covariate {known.name!r} looks like an ID: it has {len(labels)} values "
        f"({examples(labels, 3)}) in {len(known)} samples. Take it out of the "
        "covariates. Give subjects, cages and the like as groups, and runs or sites "
        f"as batch.{otherwise}"
    )


def _all_match(pattern: re.Pattern[str], words: list[str]) -> bool:
    return len("".join(words)) > 1 and all(map(pattern.fullmatch, words))


def _numbers_rows(known: pd.Series) -> bool:
    """Tell row numbers, less any that were left out. A measurement would repeat."""
    unique = known.nunique() == len(known) >= _FEWEST_IDS
    return bool(unique and known.max() - known.min() < 1.5 * len(known) - 5)


def _numbers_units(study: Study, known: pd.Series, nested: bool) -> bool:
    """Tell whether whole numbers repeat as the IDs of subjects or cages would."""
    sizes = known.value_counts()
    steps = np.diff(np.sort(sizes.index.to_numpy(np.int64)))
    serial = steps.mean() <= 1.25  # handed out in turn, less a few that were dropped
    large = known.max() > _OLDEST
    if nested:
        return bool(serial or large)
    if len(sizes) < _SHORTEST_RUN:
        return False
    if study.design.grouped and _repeats_groups(study.design.groups, known):
        return bool(serial)
    if serial:  # so thinly spread, a measurement would leave gaps
        thin = _counts_from_one(known) >= MOST_LEVELS and sizes.mean() <= 5
        return thin or _too_even(sizes)
    # So widely spread, a measurement would seldom repeat, unless it is a subject's.
    wide = known.min() > _OLDEST and steps.mean() > 10 * np.gcd.reduce(steps)
    return bool(wide and sizes.median() > 1 and not study.design.grouped)


def _counts_from_one(known: pd.Series) -> int:
    """Return the length of a run such as 1, 2, 3 or 101, 102, 103, or else 0."""
    unbroken = known.max() - known.min() + 1 == known.nunique()
    return known.nunique() if unbroken and known.min() % 100 <= 1 else 0


def _too_even(sizes: pd.Series) -> bool:
    """Tell whether values repeat more evenly than chance would have them."""
    spread = ((sizes - sizes.mean()) ** 2).sum() / sizes.mean()
    return bool(sizes.mean() > 1.5 and chdtr(len(sizes) - 1, spread) < 1e-3)


def _repeats_groups(groups: Array, known: pd.Series) -> bool:
    return np.array_equal(pd.factorize(groups[known.index])[0], pd.factorize(known)[0])
