"""The paragraph for a paper's methods, made from what was recorded of a run."""

import numpy as np

from ... import __version__
from ...storage.validation import Validation
from ...validation.assessment import AddedValue, Assessment
from ...validation.permutations import p_value
from ...validation.scores import PAIRS
from ..common.names import listed
from ..common.page import Page, left_out_sentence, plural
from .answer import added_value_sentence
from .score_views import shuffling
from .wording import measure_name, with_interval

_PAMIR = "PAMIR (Wang, Yang and Zhao 2019)"
_REFERENCE = (
    "Wang T, Yang C, Zhao H (2019). Prediction analysis for microbiome sequencing "
    "data. Biometrics. doi:10.1111/biom.13061"
)


def design(results: Validation) -> str:
    """Name the splits that were made, as a noun phrase."""
    frame = results.predictions
    repeats, folds = frame["repeat"].nunique(), frame["fold"].max()
    if results.scheme == "two-thirds":
        return f"{plural(repeats, 'random split')}, training on two thirds"
    if results.scheme != "k-fold":
        return f"{results.scheme} cross-validation with {folds:,} folds"
    kind = f"{folds}-fold"
    if folds == frame["sample-id"].nunique():
        kind = "leave-one-out"
    return f"{plural(repeats, 'repeat')} of {kind} cross-validation"


def add_validation_methods(
    page: Page, results: Validation, assessed: Assessment, value: AddedValue | None
) -> None:
    own, positive = assessed.once, assessed.positive
    size = results.samples or len(own)
    sizes = own["observed"].value_counts().to_dict() if results.classes else {}
    if results.classes and results.means:
        counts = [round(size * share) for share in results.means]
        sizes = dict(zip(results.classes, counts, strict=True))
    features = plural(results.features, "feature") if results.features else "features"
    tested = "sample" if results.samples else "tested sample"
    software = listed([f"{k} {v}" for k, v in results.software.items()] or ["q2-pamir"])
    options = ", ".join(f"{k}={v}" for k, v in results.options.items() if v is not None)
    grouped = f", keeping samples that share a “{results.groups}” together"

    sentences = [
        f"We predicted “{results.trait}” from the counts of {features} in "
        f"{plural(size, tested)}{_classes(sizes, positive)} with {_PAMIR}, using "
        f"{software}.",
        left_out_sentence(results.left_out) if results.left_out else "",
        *_model(results),
        f"Its settings were {options}."
        if options
        else "[These results do not hold the version and settings: copy them from the "
        "provenance.]",
        f"Accuracy was estimated by {design(results)} (seed {results.seed})"
        f"{grouped if results.groups else ''}.",
        f"All pooling{' and choosing' * bool(results.chosen)} of features, tuning and "
        "calibration was redone within each training set.",
        _baselines(results, assessed.scores.methods[1:]),
        "For the AUC, samples were ranked within each fold that held both sides, and "
        "the remaining folds were pooled. Before pooling or calling a class, "
        "probabilities were moved from each fold's class shares to common ones."
        if results.classes
        else "R² was measured against predicting each training set's mean.",
        *_results(assessed),
        added_value_sentence(results, value) if value else "",
        _permutations(results),
    ]
    _add_paragraph(page, sentences)


def add_evaluation_methods(
    page: Page, assessed: Assessment, left_out: dict[str, int]
) -> None:
    own = assessed.own
    sizes = own["observed"].value_counts().to_dict() if assessed.classes else {}
    sentences = [
        f"A model fitted with {_PAMIR} predicted “{assessed.trait}” in "
        f"{plural(len(own), 'sample')}{_classes(sizes, assessed.positive)}, and the "
        f"predictions were scored with q2-pamir {__version__}.",
        left_out_sentence(left_out) if left_out else "",
        f"A median of {own['known-fraction'].median():.0%} of a sample's reads were in "
        "features seen in training.",
        *_results(assessed),
    ]
    _add_paragraph(page, sentences)


def _add_paragraph(page: Page, sentences: list[str]) -> None:
    with page.folded("Methods, for a paper"):
        page.add("text", " ".join(filter(None, sentences)))
        page.add("text", _REFERENCE)


def _classes(sizes: dict[str, int], positive: str | None) -> str:
    if not sizes:
        return ""
    counts = listed([f"{size:,} “{label}”" for label, size in sizes.items()])
    return (
        f" ({counts}; “{positive}” taken as positive)" if positive else f" ({counts})"
    )


def _model(results: Validation) -> list[str]:
    """Say in words what the fits were given, beyond the counts."""
    sentences = []
    if results.batch is not None:
        count = results.predictions["batch"].nunique()
        tested = "tested " * (results.scheme == "two-thirds")
        sentences.append(
            f"The batch was “{results.batch}” ({plural(count, tested + 'level')}), and "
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


def _baselines(results: Validation, rivals: list[str]) -> str:
    linear = "logistic" if results.classes else "ridge"
    version_1 = {
        "forest": "a random forest of 100 trees on the raw counts",
        "ridge": f"penalised {linear} regression on centred log-ratios",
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
