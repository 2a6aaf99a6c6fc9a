"""The top of an accuracy report: its answer, and the warnings that change it."""

import numpy as np

from ...errors import Note, Severity, examples
from ...study.depth import DepthLink, depth_link
from ...study.metadata.covariates import extreme_values_warning
from ...validation.assessment import LARGE_DIFFERENCE, AddedValue, Assessment
from ...validation.intervals import FEWEST_GROUPS
from ...validation.permutations import p_value
from ...validation.probabilities import rates_of
from ...validation.records import Validation
from ...validation.scores import (
    PAIRS,
    WITHIN_BATCHES,
    chance_level,
    corrected_probabilities,
    given_probabilities,
    least_of_use,
)
from ..common.names import listed, readable_names
from ..common.notes import LOW_KNOWN_FRACTION
from ..common.page import Page, amount, plural
from .wording import (
    background_terms,
    measure_name,
    verdict,
    whole_of_sample,
    with_interval,
    words_for,
)

_MOST_NAMED = 12  # of a panel's features
_PHRASES = {"better": "better than", "tie": "tied with", "worse": "worse than"}
_FAR_BELOW_CHANCE, _MUCH_HIGHER = 0.35, 0.05
_LEAST_LABELLINGS = 40  # for an exact test to reach the interval's 2.5%
_MANY_GAPS = 0.05
_NOTABLE_SHIFT = 0.05  # in a typical probability, from the correction for prior shift
_IF_BALANCED = (
    "Reversing the predictions would not work on new samples. Luck aside, this happens "
    "when samples come in balanced sets, such as blocks, pairs or litters: holding out "
    "one class of a set leaves the other to train on, so the model learns the set and "
    "predicts the opposite. Give those sets as groups, or as batch with the scheme "
    "k-fold, so that their classes are held out together."
)
_IF_SWAPPED = (
    "Check that the labels mean the same as in training. If they do, something that "
    "went with the trait there, such as the run or the site, may go against it here."
)


def add_answer(
    page: Page, assessed: Assessment, samples: str, calls: bool = True, also: str = ""
) -> None:
    """Say how well PAMIR did on `samples`, and if `calls`, how often it was right.

    `also` is a second part of the answer.
    """
    measure, overall, trait = assessed.leading, assessed.overall, assessed.trait
    if not assessed.estimable:
        page.add(
            "lead",
            f"How well “{trait}” is predicted cannot be estimated from these "
            f"{samples}. In the splits that would show it, the training samples could "
            "not tell the trait from their groups or batches, so PAMIR fell back on "
            "the prior.",
        )
        return
    predicted = (
        f"PAMIR predicted “{trait}” {words_for(assessed).how_well(assessed, calls)}"
    )
    if measure == overall:
        page.add("lead", f"On {samples}, {predicted}.")
        page.add("lead", also)
        return
    found = assessed.score(measure)
    if measure == PAIRS:
        groups = plural(assessed.scores.units[PAIRS], "group")
        page.add(
            "lead",
            f"Comparing samples of one “{assessed.groups}” that differ in “{trait}”, "
            f"PAMIR put {with_interval(found, '.0%', ' of pairs in the right order')}. "
            f"Chance is 50%, and {groups} had such pairs.",
        )
        context = f"Taking the {samples} one by one"
    else:
        page.add(
            "lead",
            f"Within batches (“{assessed.batch}”), PAMIR predicted “{trait}” with an "
            f"{overall} of {with_interval(found)}, on {samples}.",
        )
        context = "With all batches together, so that their differences count too"
    page.add("lead", also)
    text = f"{context}, {predicted}."
    if "background" in assessed.scores.methods and not assessed.new_batches:
        alone = assessed.score(overall, "background").value
        if alone > least_of_use(overall):
            text += f" With no microbiome at all, that {overall} is {alone:.2f}."
    page.add("text", text)


def verdicts(assessed: Assessment, panel: bool = False) -> str:
    """Say which baselines PAMIR beat, tied with and lost to."""
    subject, sentences = "the panel" if panel else "PAMIR", []
    for measure in (assessed.leading, *assessed.scoring.also_judged_by):
        name = measure
        if measure in assessed.scoring.errors:
            name = f"{measure_name(measure)} ({amount(assessed.score(measure).value)})"
        if assessed.estimable and (outcome := _outcome(assessed, measure)):
            sentences.append(f"By {name}, {subject} is {outcome}.")
    if panel and sentences:
        sentences.append("The baselines had every feature.")
    return " ".join(sentences)


def _outcome(assessed: Assessment, measure: str) -> str:
    names, is_error = words_for(assessed).methods, measure in assessed.scoring.errors
    rivals: dict[str, list[str]] = {phrase: [] for phrase in _PHRASES.values()}
    for rival in assessed.scores.methods[1:]:
        lead = assessed.lead_over(rival, measure)
        if rival == "background" or np.isnan(lead.lower):  # it has its own sentence
            continue
        name = names[rival].lower()
        if is_error:  # a tie in a small study can hide errors of very different size
            name += f" ({amount(assessed.score(measure, rival).value)})"
        rivals[_PHRASES[verdict(lead, is_error)]].append(name)
    return "; ".join(f"{how} {listed(who)}" for how, who in rivals.items() if who)


def panel_sentence(results: Validation) -> str:
    """Say that the scores are a panel's, and name its usual features."""
    if not results.chosen:
        return ""
    size = results.options.get("max_features") or len(results.chosen)
    splits = results.predictions.groupby(["repeat", "fold"]).ngroups
    usual = sorted(results.chosen, key=lambda name: -results.chosen[name])
    names = dict(zip(usual, readable_names(usual, None), strict=True))
    counted = [
        f"{names[feature]} ({results.chosen[feature]})"
        for feature in usual[: min(size, _MOST_NAMED)]
    ]
    among = f" of the {results.features:,}" if results.features else ""
    return (
        f"This is a panel of at most {size:,}{among} features, and each split chose "
        f"its own. Chosen most often, in {plural(splits, 'split')}: "
        f"{listed(counted, _MOST_NAMED)}. The features report has the final panel."
    )


def subjects_sentence(assessed: Assessment, subjects: Assessment | None) -> str:
    if subjects is None or np.isnan((found := subjects.score(subjects.leading)).value):
        return ""
    return (
        f"With one answer for each “{assessed.groups}”, from all of its samples, the "
        f"{subjects.leading} is {with_interval(found)}."
    )


def rule_sentence(assessed: Assessment) -> str:
    """Say which cutoff and share of cases made the calls, and how they did."""
    rule = assessed.rule or {}
    cutoff, share = rule.get("cutoff"), rule.get("case_share")
    if cutoff is None and share is None:
        return ""
    text = (
        f"The predictions call “{rule['positive']}” from a probability of "
        f"{0.5 if cutoff is None else cutoff}"
    )
    if share is not None:
        found = (assessed.own["observed"] == rule["positive"]).mean()
        text += f", with a case_share of {share} (here it is {found:.2g})"
    called = (assessed.own["prediction"] == assessed.positive).to_numpy()
    rates = [
        f"a {name} of {with_interval(rate, '.0%')}"
        for name, rate in vars(rates_of(assessed, called)).items()
        if np.isfinite(rate.value)
    ]
    return f"{text}. For “{assessed.positive}”, that rule had {listed(rates)}."


def permutation_sentence(results: Validation) -> str:
    if not (test := results.permutations):
        return ""
    if not test["movable"]:
        return (
            "There is no p-value: no shuffle that respects the groups and batches can "
            "change the trait."
        )
    p, count = p_value(test), len(test["shuffled"])
    beyond = ""
    if results.batch or results.covariates:
        beyond = f" beyond {background_terms(results)}"
    least = ", the least that they allow" if p == 1 / (count + 1) else ""
    return (
        f"For a link between microbiome and trait{beyond}, p = {p:.3g} from "
        f"{plural(count, 'shuffle')}{least}."
    )


def added_value_sentence(results: Validation, value: AddedValue) -> str:
    terms, added = background_terms(results), with_interval(value.added, ".3f")
    if np.isnan(value.added.value):
        return f"These splits cannot show what the microbiome adds to {terms}."
    falls, better = value.measure == "log loss", verdict(value.added) == "better"
    alone = "no better than chance" if value.over_chance else f"{value.alone.value:.3f}"
    unsure = np.isnan(value.added.lower) or value.added.value > LARGE_DIFFERENCE
    if better:
        claim = "The microbiome improves the prediction"
    elif unsure or value.lags:
        claim = "This study cannot tell whether the microbiome helps"
    else:
        claim = "The microbiome adds nothing that this study can detect"
    return (
        f"{claim}. From {terms} alone the {measure_name(value.measure)} is {alone}, "
        f"and the microbiome {'lowers it by' if falls else 'adds'} {added}."
    )


def validation_notes(
    results: Validation, assessed: Assessment, value: AddedValue | None
) -> list[Note]:
    if_chance = "The features in the loadings report may be noise."
    notes = _score_notes(assessed, if_chance, _IF_BALANCED)
    if value:
        notes += _covariate_notes(results, value)
    notes += depth_notes(assessed) + _prior_shift_notes(assessed)
    if results.unconverged:
        text = (
            f"The fit did not converge in {plural(results.unconverged, 'split')}. Try "
            "the default sampler and covariance, or a higher min_prevalence."
        )
        notes.append(Note("not-converged", text))
    return notes


def cohort_notes(assessed: Assessment) -> list[Note]:
    notes = _score_notes(assessed, "The model may not suit this cohort.", _IF_SWAPPED)
    rows, classes = assessed.own, assessed.classes
    if len(low := rows.index[rows["known-fraction"] < LOW_KNOWN_FRACTION]):
        text = (
            f"The known-fraction is low in {plural(len(low), 'sample')} "
            f"({examples(low)}): features seen in training make up under "
            f"{LOW_KNOWN_FRACTION:.0%} of their {whole_of_sample(assessed)}. Their "
            "predictions may be poor. Check that both tables were made with the same "
            "primers, pipeline and reference."
        )
        notes.append(Note("low-known-fraction", text))
    if classes and (unseen := sorted(set(rows["observed"]) - set(classes))):
        text = (
            f"The model was not trained on {examples(unseen)}. Those samples count as "
            "errors."
        )
        notes.append(Note("class-not-in-training", text))
    return notes


def _score_notes(assessed: Assessment, if_chance: str, if_reversed: str) -> list[Note]:
    """Warn of an extreme trait value, of scores near chance and of too few groups."""
    notes, measure = [], assessed.leading
    if not assessed.classes:
        values = assessed.once["observed"].to_numpy()
        if extreme := extreme_values_warning(values, assessed.trait):
            notes.append(extreme)
    if np.isnan((found := assessed.score(measure)).value):
        return notes
    if text := _near_chance(assessed, if_chance):
        notes.append(Note("near-chance", text))
    for name in dict.fromkeys([measure, assessed.overall]):
        value = assessed.score(name).value
        if chance_level(name) and value < _FAR_BELOW_CHANCE:
            text = f"The {measure_name(name)}, {value:.2f}, is far below chance."
            notes.append(Note("below-chance", f"{text} {if_reversed}"))
            break
    if assessed.batch and assessed.once["batch"].nunique() > 1 and not assessed.within:
        text = (
            f"The trait does not vary within any “{assessed.batch}”, so this score may "
            "only show how the batches differ."
        )
        notes.append(Note("score-from-batches", text))
    if np.isnan(found.lower):
        reason = "this score rests on a single sample or group"
        if 1 < (count := assessed.scores.units[measure]) < FEWEST_GROUPS:
            reason = f"{count} independent {assessed.unit_name(measure)} are too few"
        text = (
            f"The {measure_name(measure)} has no interval, since {reason}. Others may "
            "score very differently."
        )
        notes.append(Note("no-interval", text))
    return notes


def _near_chance(assessed: Assessment, if_chance: str) -> str:
    measure, overall = assessed.leading, assessed.overall
    found, chance = assessed.score(measure), chance_level(measure)
    where = {PAIRS: f" within a “{assessed.groups}”", overall: ""}
    subject = f"Prediction{where.get(measure, WITHIN_BATCHES)}"
    if found.value < least_of_use(measure):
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
        useful = whole > least_of_use(overall)
        if higher and useful and not assessed.new_batches:
            if assessed.batch:
                if_chance = (
                    f"The overall {overall} of {whole:.2f} may only show how the "
                    "batches differ: do not report it as the microbiome's."
                )
            elif if_chance:
                if_chance = f"The overall {overall} comes from how the groups differ."
    return f"{text} {if_chance}".strip()


def _covariate_notes(results: Validation, value: AddedValue) -> list[Note]:
    notes, terms, test = [], background_terms(results), results.permutations
    better = verdict(value.added) == "better"
    if value.lags:
        text = f"A model of {terms} alone predicts better than PAMIR."
        notes.append(Note("score-from-covariates", text))
    elif not better and value.predicts_alone:
        text = (
            f"Much of this accuracy comes from {terms} alone. Do not report it as the "
            "microbiome's."
        )
        notes.append(Note("score-from-covariates", text))
    gapped = [
        f"“{name}”"
        for name, gaps in results.gaps.items()
        if gaps > _MANY_GAPS * (results.samples or 0)
    ]
    if gapped and (better or (test and p_value(test) <= 0.05)):
        text = (
            f"Many samples have no value of {listed(gapped, 4)}, so the microbiome may "
            "only be standing in for what is missing. Check the result on the complete "
            "samples."
        )
        notes.append(Note("score-from-gaps", text))
    return notes


def depth_notes(assessed: Assessment) -> list[Note]:
    """Say whether read depth predicts the trait; a profile has no depth."""
    if assessed.profile:
        return []
    once = assessed.once
    given = (
        once["reads"].to_numpy(float),
        once["observed"].to_numpy(),
        [assessed.positive] if assessed.positive else assessed.classes,
        once["group"].to_numpy() if assessed.groups else None,
    )
    batch = once["batch"].to_numpy() if assessed.batch else None
    claim = f"Read depth alone predicts “{assessed.trait}”"
    if link := depth_link(*given, batch):
        where, advice = "", " Name any sequencing runs as batch."
        if assessed.batch:
            where, advice = " within batches", ""
        text = (
            f"{claim}{where}: {_how_depth_goes(link)}. PAMIR allows for depth and the "
            "baselines do not, but any score may come from other traces of how samples "
            f"were handled.{advice}"
        )
        return [Note("depth-predicts-trait", text)]
    if assessed.batch and (link := depth_link(*given)):
        text = (
            f"{claim}: {_how_depth_goes(link)}. Within batches it does not clearly do "
            "so, and PAMIR learns from contrasts within batches."
        )
        return [Note("depth-predicts-trait", text, severity=Severity.INFO)]
    return []


def _how_depth_goes(link: DepthLink) -> str:
    reads = f"{'more' if link.deeper else 'fewer'} reads"
    if link.label is None:
        return f"higher values have {reads} (rank correlation {link.strength:.2f})"
    return f"samples of “{link.label}” have {reads} (AUC {link.strength:.2f})"


def calls_are_firm(assessed: Assessment) -> bool:
    """Tell whether the calls hardly hang on which class shares are assumed."""
    if not (classes := assessed.classes):
        return True
    given = given_probabilities(assessed.own, classes)
    moved = np.abs(corrected_probabilities(assessed.own, classes) - given).max(axis=1)
    return bool(moved.mean() <= _NOTABLE_SHIFT)


def _prior_shift_notes(assessed: Assessment) -> list[Note]:
    """Say what the correction for prior shift did to the accuracy."""
    if not (classes := assessed.classes):
        return []
    own = assessed.own
    as_given = assessed.calls(given_probabilities(own, classes))
    before = f"{(own['observed'] == as_given).mean():.0%}"
    after = f"{1 - assessed.score('error rate').value:.0%}"
    text = (
        "The folds trained on different class shares, and the error rate is corrected "
        f"for that. PAMIR was right for {after} of samples after the correction, and "
        f"for {before} before it."
    )
    if not calls_are_firm(assessed):
        text += " Its probabilities will be off wherever the class shares differ."
        return [Note("class-shares-differ", text)]
    if before != after:
        return [Note("class-shares-differ", text, severity=Severity.INFO)]
    return []
