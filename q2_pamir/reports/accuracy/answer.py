"""The top of an accuracy report: its answer, and the warnings that change it."""

import numpy as np
import pandas as pd

from ...storage.validation import Validation
from ...study.metadata.covariates import extreme_values_warning
from ...validation.assessment import AddedValue, Assessment, chance_level
from ...validation.depth import DepthLink, depth_link
from ...validation.intervals import FEWEST_GROUPS
from ...validation.permutations import p_value
from ...validation.scores import PAIRS, WITHIN_BATCHES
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


# What else may explain a score: batch, covariates and read depth.


_MANY_GAPS = 0.05
_LARGE_DIFFERENCE = 0.1  # too large to call nothing, even if it may be luck


def background_terms(results: Validation, most: int = 4) -> str:
    terms = [f"“{name}”" for name in results.covariates]
    if results.batch is not None:
        terms.insert(0, f"batch (“{results.batch}”)")
    return listed(terms, most)


def added_value_sentence(results: Validation, value: AddedValue) -> str:
    terms, added = background_terms(results), with_interval(value.added, ".3f")
    if np.isnan(value.added.value):
        return f"These splits cannot show what the microbiome adds to {terms}."
    falls, better = value.measure == "log loss", verdict(value.added) == "better"
    alone = "no better than chance" if value.over_chance else f"{value.alone.value:.3f}"
    unsure = np.isnan(value.added.lower) or value.added.value > _LARGE_DIFFERENCE
    if better:
        claim = "The microbiome improves the prediction"
    elif unsure or _lags(value):
        claim = "This study cannot tell whether the microbiome helps"
    else:
        claim = "The microbiome adds nothing that this study can detect"
    return (
        f"{claim}. From {terms} alone the {measure_name(value.measure)} is {alone}, "
        f"and the microbiome {'lowers it by' if falls else 'adds'} {added}."
    )


def _lags(value: AddedValue) -> bool:
    """Tell whether PAMIR is so far behind that it must have missed what they say."""
    behind = value.added.upper < 0 and value.added.value < -_LARGE_DIFFERENCE / 2
    return behind and _predicts_alone(value)


def _predicts_alone(value: AddedValue) -> bool:
    return value.measure != "log loss" and value.alone.lower > chance_level(
        value.measure
    )


def add_covariate_warnings(page: Page, results: Validation, value: AddedValue) -> None:
    terms, test = background_terms(results), results.permutations
    better = verdict(value.added) == "better"
    if _lags(value):
        page.add("warning", f"A model of {terms} alone predicts better than PAMIR.")
    elif not better and _predicts_alone(value):
        page.add(
            "warning",
            f"Much of this accuracy comes from {terms} alone. Do not report it as the "
            "microbiome's.",
        )
    gapped = [
        f"“{name}”"
        for name, gaps in results.gaps.items()
        if gaps > _MANY_GAPS * (results.samples or 0)
    ]
    if gapped and (better or (test and p_value(test) <= 0.05)):
        page.add(
            "warning",
            f"Many samples have no value of {listed(gapped, 4)}, so the microbiome may "
            "only be standing in for what is missing. Check the result on the complete "
            "samples.",
        )


def added_value_note(value: AddedValue) -> str:
    """Say why the added value is not the plain difference in score, if it is not."""
    if value.measure == "log loss":
        return (
            "Batch and covariates alone are judged by log loss, since folds of one "
            "class leave their AUC too low."
        )
    if value.over_chance:
        return "Batch and covariates alone did not beat chance, so chance is the bar."
    return ""


def depth_findings(
    results: Validation, own: pd.DataFrame, positive: str | None
) -> tuple[str, bool]:
    """Say whether read depth predicts the trait, and whether that needs a warning."""
    once = own[~own.index.duplicated()]
    given = (
        once["reads"].to_numpy(float),
        once["observed"].to_numpy(),
        [positive] if positive else results.classes,
        once["group"].to_numpy() if results.groups else None,
    )
    batch = once["batch"].to_numpy() if results.batch else None
    if link := depth_link(*given, batch):
        return (
            f"{_depth_claim(results, link, bool(results.batch))} A score may then "
            "come from how samples were handled or sequenced. See whether it "
            "holds on a rarefied table"
            + ("." if results.batch else ", and name the sequencing run as batch.")
        ), True
    if results.batch and (link := depth_link(*given)):
        return (
            f"{_depth_claim(results, link, False)} Within batches it does not clearly "
            "do so, and PAMIR learns from contrasts within batches."
        ), False
    return "", False


def _depth_claim(results: Validation, link: DepthLink, within: bool) -> str:
    reads = f"{'more' if link.deeper else 'fewer'} reads"
    how = f"higher values have {reads} (rank correlation {link.strength:.2f})"
    if link.label is not None:
        how = f"samples of “{link.label}” have {reads} (AUC {link.strength:.2f})"
    where = " within batches" * within
    return f"Read depth alone predicts “{results.trait}”{where}: {how}."
