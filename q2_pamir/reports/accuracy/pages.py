"""The cross-validation report."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import examples
from ...schema import probabilities_of
from ...storage.validation import Validation
from ...validation.assessment import Assessment, added_value, assess_validation
from ...validation.scores import (
    PAIRS,
    WITHIN_BATCHES,
    corrected_probabilities,
    score_by,
)
from ..common.frames import frame
from ..common.model_notes import is_routine
from ..common.page import Page, contrast_of, left_out_sentence, plural
from ..common.sample_warnings import LOW_KNOWN_FRACTION, add_typicality_warning
from ..common.style import BLUE, VERMILION
from .answer import (
    add_answer,
    add_covariate_warnings,
    add_score_warnings,
    added_value_sentence,
    depth_findings,
    verdicts,
)
from .methods import add_evaluation_methods, add_validation_methods, design
from .score_views import (
    add_batch_intervals,
    add_batch_table,
    add_differences,
    add_group_lines,
    add_panels,
    add_permutations,
    add_scores,
    add_split_errors,
    permutation_sentence,
)
from .trait_views import (
    add_calibration,
    add_confusion,
    add_coverage,
    add_curves,
    add_cutoffs,
    add_predicted,
)

_NOTABLE_SHIFT = 0.05  # in a typical probability, from the correction for prior shift
# The stored notes that leave the score and its interval as they are.
_ASIDES = (
    "too few to show how batches differ",
    "can leave probabilities too sure",
    "Too few samples or groups for",
    "were not trained on",
)
_IF_REVERSED = (
    "Reversing the predictions would not work on new samples. Luck aside, this happens "
    "when samples come in balanced sets, such as blocks, pairs or litters: holding out "
    "one class of a set leaves the other to train on, so the model learns the set and "
    "predicts the opposite. Give those sets as groups, or as batch with the scheme "
    "k-fold, so that their classes are held out together."
)


def validation_page(folder: Path, results: Validation) -> Page:
    assessed, test = assess_validation(results), results.permutations
    value = added_value(assessed) if results.covariates else None
    shift, shifted = _prior_shift(results, assessed)
    title = f"How well is “{results.trait}” predicted?"
    page = Page(
        folder, title, contrast_of(results.trait, results.classes, assessed.positive)
    )

    tested = plural(len(assessed.once), "held-out sample")
    if assessed.new_batches:
        tested = plural(len(assessed.once), "sample")
        tested += f" of {assessed.once['batch'].nunique()} held-out batches"
    # Where the calls hang on which class shares are assumed, only the AUC is firm.
    added = added_value_sentence(results, value) if value else ""
    add_answer(page, assessed, tested, calls=not shifted, also=added)
    asides = [permutation_sentence(results, test) if test else "", verdicts(assessed)]
    page.add("text", " ".join(filter(None, asides)))

    if_chance = "The features in the loadings report may be noise."
    add_score_warnings(page, assessed, if_chance, _IF_REVERSED)
    if value:
        add_covariate_warnings(page, results, value)
    depth = depth_findings(results, assessed.own, assessed.positive)
    for text, notable in [depth, (shift, shifted), *_remarks(results)]:
        if notable:
            page.add("warning", text)
        else:
            page.note(text)

    by_split = score_by(assessed.frame, "fold")
    add_split_errors(page, by_split, bool(results.classes))
    add_views(page, assessed, _scope(results), by_split)
    add_differences(page, assessed, results.baselines.get("forest"), value)
    if test and test["movable"]:
        with page.folded("Permutation test"):
            add_permutations(page, results, test)
    if results.chosen:
        with page.folded("How often each feature was chosen"):
            add_panels(page, results)
    add_validation_methods(page, results, assessed, value)
    return page


def _scope(results: Validation) -> str:
    """Say which new samples the scores hold for."""
    sentences = [f"Scores come from {design(results)}."]
    if results.groups:
        sentences.append(f"Samples that share a “{results.groups}” were never split.")
    else:
        sentences.append(
            "No groups were given: if subjects repeat, the scores are too good."
        )
    if results.scheme == "leave-one-batch-out":
        sentences.append("The interval within batches holds for these batches only.")
    elif results.batch:
        sentences.append(
            "The scores hold for these batches; leave-one-batch-out tests new ones."
        )
    return " ".join([*sentences, left_out_sentence(results.left_out)])


def _prior_shift(results: Validation, assessed: Assessment) -> tuple[str, bool]:
    """Say what the correction did to the accuracy, and whether that needs a warning."""
    if not (classes := results.classes):
        return "", False
    own, stored = assessed.own, results.predictions.query("method == 'pamir'")
    before, after = (
        f"{(rows['prediction'] == rows['observed']).mean():.0%}"
        for rows in (stored, own)
    )
    given = probabilities_of(own, classes).to_numpy()
    moved = np.abs(corrected_probabilities(own, classes) - given).max(axis=1)
    notable = bool(moved.mean() > _NOTABLE_SHIFT)
    text = (
        "The folds trained on different class shares, and the error rate is corrected "
        f"for that. PAMIR was right for {after} of samples after the correction, and "
        f"for {before} before it."
    )
    if notable:
        text += " Its probabilities will be off wherever the class shares differ."
    return text if notable or before != after else "", notable


def _remarks(results: Validation) -> list[tuple[str, bool]]:
    """Return what the run noted, and whether each note is a warning."""
    remarks = [
        (note, not is_routine(note) and not any(words in note for words in _ASIDES))
        for note in results.notes
    ]
    if results.unconverged:
        text = (
            f"The fit did not converge in {plural(results.unconverged, 'split')}. Try "
            "the default sampler and covariance, or a higher min_prevalence."
        )
        remarks.insert(0, (text, True))
    return remarks


# The report on predictions for a new cohort.


_IF_SWAPPED = (
    "Check that the labels mean the same as in training. If they do, something that "
    "went with the trait there, such as the run or the site, may go against it here."
)


def evaluation_page(
    folder: Path, assessed: Assessment, left_out: dict[str, int]
) -> Page:
    rows, trait, classes = assessed.frame, assessed.trait, assessed.classes
    title = f"Predictions of “{trait}” in a new cohort"
    page = Page(folder, title, contrast_of(trait, classes, assessed.positive))
    add_answer(page, assessed, plural(len(rows), "sample"))
    for note in rows.attrs.get("notes", []):
        page.add("warning", note)
    add_score_warnings(
        page, assessed, "The model may not suit this cohort.", _IF_SWAPPED
    )
    if len(low := rows.index[rows["known-fraction"] < LOW_KNOWN_FRACTION]):
        page.add(
            "warning",
            f"The known-fraction is low in {plural(len(low), 'sample')} "
            f"({examples(low)}): under {LOW_KNOWN_FRACTION:.0%} of their reads are in "
            "features seen in training. Their predictions may be poor. Check that both "
            "tables were made with the same primers, pipeline and reference.",
        )
    add_typicality_warning(page, rows)
    if classes and (unseen := sorted(set(rows["observed"]) - set(classes))):
        page.add(
            "warning",
            f"The model was not trained on {examples(unseen)}. Those samples count as "
            "errors.",
        )
    scope = "No groups were given: if subjects repeat, these intervals are too narrow."
    if assessed.groups:
        scope = f"The intervals allow for samples that share a “{assessed.groups}”."
    add_views(page, assessed, f"{scope} {left_out_sentence(left_out)}")

    caption = "The share of each sample's reads in features that were seen in training."
    numbers = rows.drop(columns="method").reset_index()
    with (
        page.folded("Overlap with the training data"),
        page.figure("known-fraction", caption, numbers, 2.4) as figure,
    ):
        frame(figure, top=0.1)
        axes = figure.subplots()
        axes.hist(rows["known-fraction"], 40, (0, 1), color=BLUE, histtype="stepfilled")
        axes.axvline(LOW_KNOWN_FRACTION, color=VERMILION, linestyle=":")
        axes.set(xlabel="known-fraction (the dotted line marks low)", ylabel="Samples")
    add_evaluation_methods(page, assessed, left_out)
    return page


# Which figures and tables an accuracy report has, and in what order.


def add_views(
    page: Page, assessed: Assessment, scope: str, by_split: pd.DataFrame | None = None
) -> None:
    """Add the figure of the answer, the scores with their `scope`, and the rest."""
    views: dict[str, Callable[[Page, Assessment], None]] = {}
    if assessed.leading == PAIRS and (assessed.positive or not assessed.classes):
        views["Within groups"] = add_group_lines
    if assessed.overall + WITHIN_BATCHES in assessed.within:
        views["Within batches"] = add_batch_intervals
    if assessed.classes:
        both = [
            ("ROC and precision-recall", add_curves),
            ("Confusion matrix", add_confusion),
        ]
        views |= both if assessed.positive else both[::-1]
        views["Can the probabilities be trusted?"] = add_calibration
    else:
        views["Predictions and residuals"] = add_predicted
        views["Can the intervals be trusted?"] = add_coverage

    (_, add_first), *rest = views.items()
    last_heading, add_last = rest.pop()
    add_first(page, assessed)
    add_scores(page, assessed, by_split)
    page.add("text", scope)
    for heading, add_view in rest:
        page.add("heading", heading)
        add_view(page, assessed)
    page.add("heading", "In more detail")
    with page.folded(last_heading):
        add_last(page, assessed)
    if assessed.batch:
        with page.folded("Scores in each batch"):
            add_batch_table(page, assessed)
    if assessed.positive:
        with page.folded("Sensitivity and specificity by cutoff"):
            add_cutoffs(page, assessed, assessed.positive)
        page.note(
            f"The positive class is “{assessed.positive}”, since "
            f"{assessed.why_positive}."
        )
