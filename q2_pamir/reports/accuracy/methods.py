"""The paragraph for a paper's methods, made from what was recorded of a run."""

import numpy as np

from ... import __version__
from ...validation.assessment import AddedValue, Assessment
from ...validation.permutations import p_value
from ...validation.records import Validation
from ...validation.scores import PAIRS
from ..common.names import listed
from ..common.page import REFERENCE, Page, left_out_sentence, plural
from .answer import added_value_sentence, rule_sentence
from .wording import (
    design,
    groups_clause,
    measure_name,
    shuffling,
    whole_of_sample,
    with_interval,
    words_for,
)

_PAMIR = "PAMIR (Wang, Yang and Zhao 2019)"


def add_validation_methods(
    page: Page, results: Validation, assessed: Assessment, value: AddedValue | None
) -> None:
    own = results.predictions.drop_duplicates("sample-id")
    size = results.samples or len(own)
    sizes = own["observed"].value_counts().to_dict() if results.classes else {}
    if results.classes and results.means:
        counts = [round(size * share) for share in results.means]
        sizes = dict(zip(results.classes, counts, strict=True))
    values = "relative abundances" if results.profile else "counts"
    features = plural(results.features, "feature") if results.features else "features"
    samples = plural(size, "sample" if results.samples else "tested sample")
    software = listed([f"{k} {v}" for k, v in results.software.items()] or ["q2-pamir"])
    estimated = f"Accuracy was estimated by {design(results)} (seed {results.seed})"
    if results.groups:
        estimated += (
            f", keeping samples that share a “{results.groups}” together "
            f"({plural(own['group'].nunique(), 'group')} tested)"
        )
    redone = "pooling and choosing" if results.chosen else "pooling"

    sentences = [
        f"We predicted “{results.trait}” from the {values} of {features} in {samples}"
        f"{_classes(sizes, assessed.positive)} with {_PAMIR}, using {software}.",
        left_out_sentence(results.left_out) if results.left_out else "",
        *_model(results),
        _settings(results),
        f"{estimated}.",
        f"All {redone} of features, tuning and calibration was redone within each "
        "training set.",
        fallback_sentence(results, assessed),
        _baselines(results, assessed),
        words_for(assessed).across_folds(assessed),
        *_results(assessed),
        added_value_sentence(results, value) if value else "",
        _permutations(results),
    ]
    _add_paragraph(page, sentences)


def fallback_sentence(results: Validation, assessed: Assessment) -> str:
    if not results.fell_back:
        return ""
    text = f"PAMIR fell back on the prior in {plural(len(results.fell_back), 'split')}"
    if assessed.estimable:
        return f"{text}, which no method's scores include."
    return f"{text}, so the {assessed.overall} could not be estimated."


def add_evaluation_methods(
    page: Page, assessed: Assessment, left_out: dict[str, int]
) -> None:
    own = assessed.own
    sizes = own["observed"].value_counts().to_dict() if assessed.classes else {}
    sentences = [
        f"A model fitted with {_PAMIR} predicted “{assessed.trait}” in "
        f"{plural(len(own), 'sample')}{_classes(sizes, assessed.positive)}"
        f"{groups_clause(assessed)}, and the predictions were scored with q2-pamir "
        f"{__version__}.",
        left_out_sentence(left_out) if left_out else "",
        "Features seen in training made up a median of "
        f"{own['known-fraction'].median():.0%} of a sample's "
        f"{whole_of_sample(assessed)}.",
        *_results(assessed),
        rule_sentence(assessed),
    ]
    _add_paragraph(page, sentences)


def _add_paragraph(page: Page, sentences: list[str]) -> None:
    with page.folded("Methods, for a paper"):
        page.add("text", " ".join(filter(None, sentences)))
        page.add("text", REFERENCE)


def _classes(sizes: dict[str, int], positive: str | None) -> str:
    if not sizes:
        return ""
    counts = listed([f"{size:,} “{label}”" for label, size in sizes.items()])
    return (
        f" ({counts}; “{positive}” taken as positive)" if positive else f" ({counts})"
    )


def _model(results: Validation) -> list[str]:
    """Say in words what the fits were given, beyond the table."""
    sentences = []
    if results.batch is not None:
        count = results.predictions["batch"].nunique()
        level = "tested level" if results.scheme == "two-thirds" else "level"
        sentences.append(
            f"The batch was “{results.batch}” ({plural(count, level)}), and "
            "each level had a bias of its own for each feature."
        )
    if results.covariates:
        names = [f"“{name}”" for name in results.covariates]
        sentences.append(
            f"The model adjusted for, and predicted from, {listed(names, len(names))}."
        )
    if results.chosen:
        most = plural(results.options.get("max_features", 0), "feature")
        sentences.append(f"It used a panel of at most {most}, with the rest pooled.")
    if results.classes and results.options:
        equal = results.options.get("priors") == "equal"
        sentences.append(
            f"Its priors were {'equal' if equal else 'the training'} class shares."
        )
    return sentences


def _settings(results: Validation) -> str:
    options = ", ".join(f"{k}={v}" for k, v in results.options.items() if v is not None)
    if options:
        return f"Its settings were {options}."
    return (
        "[These results do not hold the version and settings: copy them from the "
        "provenance.]"
    )


def _permutations(results: Validation) -> str:
    if not (test := results.permutations) or not test["movable"]:
        return ""
    return (
        f"For a permutation test the trait was shuffled "
        f"{plural(len(test['shuffled']), 'time')}{shuffling(results)}, and all tuning "
        f"was redone in {test['folds']} folds that were drawn without regard to the "
        "trait. The statistic was the held-out correlation between predicted and "
        f"observed departures from the prior (p = {p_value(test):.3g})."
    )


def _baselines(results: Validation, assessed: Assessment) -> str:
    rivals, linear = assessed.scores.methods[1:], words_for(assessed).methods["ridge"]
    version_1 = {
        "forest": "a random forest of 100 trees on the raw counts",
        "ridge": f"penalised {linear.lower()} on centred log-ratios",
        "guess": "guessing",
    }
    known = version_1 | results.baselines
    scored = "; ".join(known[method] for method in rivals)
    return f"On the same splits we scored: {scored}." if rivals else ""


def _results(assessed: Assessment) -> list[str]:
    sentences, units = [], []
    for measure in [*assessed.within, assessed.overall]:
        if np.isnan((found := assessed.score(measure)).value):
            continue
        name = measure_name(measure)
        if measure == PAIRS:
            name += f", of samples that shared a “{assessed.groups}”,"
        sentences.append(f"PAMIR's {name} was {with_interval(found)}.")
        if np.isfinite(found.lower):
            units.append(assessed.unit_name(measure))
    if not units:
        return sentences
    how = f"Intervals came from a jackknife over {units[0]}"
    if units[-1] != units[0]:
        how += f" (for the overall {assessed.overall}, over {units[-1]})"
    if (widening := assessed.scores.widening) > 1:
        how += (
            f", with standard errors multiplied by {widening} to allow for overlapping "
            "training sets"
        )
    return [*sentences, f"{how}."]
