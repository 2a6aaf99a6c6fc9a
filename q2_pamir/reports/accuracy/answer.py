"""The top of an accuracy report: its answer, and the warnings that change it."""

import numpy as np

from ...study.metadata.covariates import extreme_values_warning
from ...validation.assessment import Assessment, chance_level
from ...validation.intervals import FEWEST_GROUPS
from ...validation.within import PAIRS, WITHIN_BATCHES
from ..common.names import listed
from ..common.page import Page, plural
from .wording import measure_name, method_names, verdict, with_interval

_UNEVEN = 1.5  # the largest class over the smallest
_UNEVEN_SHARES = 0.2  # between the best and the worst recognised class
_OF_LITTLE_USE = {0.5: 0.6, 0.0: 0.05}  # by the level of chance
_FAR_BELOW_CHANCE, _MUCH_HIGHER = 0.35, 0.05
_LEAST_LABELLINGS = 40  # for an exact test to reach the interval's 2.5%
_PHRASES = {"better": "better than", "tie": "tied with", "worse": "worse than"}


def add_answer(
    page: Page, assessed: Assessment, samples: str, calls: bool = True, also: str = ""
) -> None:
    """Say how well PAMIR did on `samples`, and if `calls`, how often it was right.

    `also` is a second part of the answer.
    """
    measure, overall = assessed.leading, assessed.overall
    if measure == overall:
        page.add("lead", f"On {samples}, {_overall_clause(assessed, calls)}.")
        page.add("lead", also)
        return
    found, trait = assessed.score(measure), assessed.trait
    if measure == PAIRS:
        groups = plural(assessed.scores.units[PAIRS], "group")
        page.add(
            "lead",
            f"Comparing samples of one “{assessed.groups}” that differ in “{trait}”, "
            f"PAMIR put {with_interval(found, '.0%', ' of pairs in the right order')}. "
            "Chance is 50%.",
        )
        context = f"Those pairs come from {groups}. Taking the {samples} one by one"
    else:
        page.add(
            "lead",
            f"Within batches (“{assessed.batch}”), PAMIR predicted “{trait}” with an "
            f"{overall} of {with_interval(found)}, on {samples}.",
        )
        context = "With all batches together"
        if not assessed.new_batches:
            context += ", so that their differences count too"
    page.add("lead", also)
    text = f"{context}, {_overall_clause(assessed, calls)}."
    if "background" in assessed.scores.methods and not assessed.new_batches:
        alone = assessed.score(overall, "background").value
        if alone > _OF_LITTLE_USE[chance_level(overall)]:
            text += f" With no microbiome at all, that {overall} is {alone:.2f}."
    page.add("text", text)


def _overall_clause(assessed: Assessment, calls: bool) -> str:
    own, found = assessed.own, assessed.score(assessed.overall)
    start = f"PAMIR predicted “{assessed.trait}”"
    if not assessed.classes:
        error = f"a mean absolute error of {assessed.score('MAE').value:.3g}"
        if np.isnan(found.value):
            return f"{start} with {error}"
        return f"{start} with an R² of {with_interval(found)} and {error}"

    right = f"{1 - assessed.score('error rate').value:.0%}"
    if np.isnan(found.value):
        return f"{start} correctly for {right}. An AUC needs samples of two classes"
    start += f" with an AUC of {with_interval(found)}"
    if not calls:
        return start
    by_class = (own["observed"] == own["prediction"]).groupby(own["observed"])
    shares, sizes = by_class.mean(), by_class.size()
    if sizes.max() <= _UNEVEN * sizes.min() and np.ptp(shares) <= _UNEVEN_SHARES:
        return f"{start}, and was right for {right}"
    named = shares.index if len(shares) == 2 else {shares.idxmin(), shares.idxmax()}
    recognised = " and ".join(
        f"{shares[label]:.0%} of “{label}”"
        for label in sorted(
            named, key=lambda label: (label != assessed.positive, label)
        )
    )
    balanced = assessed.score("balanced accuracy").value
    return (
        f"{start} and a balanced accuracy of {balanced:.0%}: it recognised {recognised}"
    )


def verdicts(assessed: Assessment) -> str:
    """Say which baselines PAMIR beat, tied with and lost to."""
    measure, names = assessed.leading, method_names(bool(assessed.classes))
    rivals: dict[str, list[str]] = {phrase: [] for phrase in _PHRASES.values()}
    for rival in assessed.scores.methods[1:]:
        gap = assessed.scores.difference("pamir", rival, measure)
        if rival != "background" and not np.isnan(gap.lower):  # it has its own line
            rivals[_PHRASES[verdict(gap)]].append(names[rival].lower())
    parts = [f"{how} {listed(who)}" for how, who in rivals.items() if who]
    return f"By {measure}, PAMIR is {'; '.join(parts)}." if parts else ""


def add_score_warnings(
    page: Page, assessed: Assessment, if_chance: str, if_reversed: str
) -> None:
    """Warn of an extreme trait value, of scores near chance and of too few groups."""
    if not assessed.classes:
        values = assessed.once["observed"].to_numpy()
        page.add("warning", extreme_values_warning(values, assessed.trait) or "")
    measure = assessed.leading
    found = assessed.score(measure)
    page.add("warning", _chance_warning(assessed, if_chance))
    for name in dict.fromkeys([measure, assessed.overall]):
        value = assessed.score(name).value
        if chance_level(name) and value < _FAR_BELOW_CHANCE:
            text = f"The {measure_name(name)}, {value:.2f}, is far below chance."
            page.add("warning", f"{text} {if_reversed}")
            break
    several = assessed.batch and assessed.once["batch"].nunique() > 1
    if several and not assessed.within and np.isfinite(found.value):
        page.add(
            "warning",
            f"The trait does not vary within any “{assessed.batch}”, so this score may "
            "only show how the batches differ.",
        )
    if np.isnan(found.lower) and not np.isnan(found.value):
        reason = "this score rests on a single sample or group"
        if 1 < (count := assessed.scores.units[measure]) < FEWEST_GROUPS:
            reason = f"{count} independent {assessed.unit_name(measure)} are too few"
        page.add(
            "warning",
            f"The {measure_name(measure)} has no interval, since {reason}. Others may "
            "score very differently.",
        )


def _chance_warning(assessed: Assessment, if_chance: str) -> str:
    measure, overall = assessed.leading, assessed.overall
    found, chance = assessed.score(measure), chance_level(measure)
    where = {PAIRS: f" within a “{assessed.groups}”", overall: ""}
    subject = f"Prediction{where.get(measure, WITHIN_BATCHES)}"
    if found.value < _OF_LITTLE_USE[chance]:
        text = f"{subject} is little or no better than chance."
    elif found.lower <= chance:
        text = f"{subject} may be luck, since its interval includes chance."
        if_chance = ""
    elif assessed.labellings < _LEAST_LABELLINGS:
        return (
            f"{subject} may be luck, whatever its interval says. With so few "
            f"{assessed.unit_name(measure)}, even a perfect score comes by chance once "
            f"in {assessed.labellings} studies or more often."
        )
    else:
        return ""
    if measure != overall:
        whole = assessed.score(overall).value
        higher = measure == PAIRS or whole > found.value + _MUCH_HIGHER
        useful = whole > _OF_LITTLE_USE[chance_level(overall)]
        if higher and useful and not assessed.new_batches:
            if assessed.batch:
                if_chance = (
                    f"The overall {overall} of {whole:.2f} may only show how the "
                    "batches differ: do not report it as the microbiome's."
                )
            elif if_chance:
                if_chance = f"The overall {overall} comes from how the groups differ."
    return f"{text} {if_chance}".strip()
