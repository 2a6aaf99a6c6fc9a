"""The two reports on accuracy: what each has, and in what order."""

from pathlib import Path

import numpy as np

from ...errors import Scope
from ...validation.assessment import (
    Assessment,
    added_value,
    assess_subjects,
    assess_validation,
)
from ...validation.probabilities import choose_cutoffs
from ...validation.records import Validation
from ...validation.scores import PAIRS, STRATUM, WITHIN_BATCHES
from ..common.notes import LOW_KNOWN_FRACTION, add_typicality_warning
from ..common.page import Page, contrast_of, left_out_sentence, plural
from ..common.style import BLUE, VERMILION, frame
from .answer import (
    add_answer,
    added_value_sentence,
    calls_are_firm,
    cohort_notes,
    panel_sentence,
    permutation_sentence,
    rule_sentence,
    subjects_sentence,
    validation_notes,
    verdicts,
)
from .methods import add_evaluation_methods, add_validation_methods, fallback_sentence
from .score_views import (
    add_batch_intervals,
    add_batch_table,
    add_differences,
    add_panels,
    add_permutations,
    add_scores,
    add_split_errors,
    add_subjects,
)
from .trait_views import (
    View,
    add_cutoffs,
    add_group_lines,
    add_predictive_values,
    add_round_cutoffs,
    trait_views,
)
from .wording import design, groups_clause, whole_of_sample


def validation_page(folder: Path, results: Validation) -> Page:
    """Lay out the report on a cross-validation.

    Parameters
    ----------
    folder : Path
        An existing folder, for the page and its downloads.
    results : Validation
        The held-out predictions of each method.

    Returns
    -------
    Page
        Call its ``write`` to save it.
    """
    assessed = assess_validation(results)
    subjects = assess_subjects(assessed)
    value = added_value(assessed) if results.covariates else None
    title = f"How well is “{results.trait}” predicted?"
    if results.chosen:
        title = f"How well does a panel predict “{results.trait}”?"
    page = _page(folder, title, assessed)

    added = added_value_sentence(results, value) if value else ""
    add_answer(page, assessed, _tested(assessed), calls_are_firm(assessed), added)
    page.add("text", panel_sentence(results))
    asides = [
        _still_about_the_trait(results),
        permutation_sentence(results),
        verdicts(assessed, panel=bool(results.chosen)),
        subjects_sentence(assessed, subjects),
    ]
    page.add("text", " ".join(filter(None, asides)))
    scopes = [Scope.PREDICTIONS]
    if assessed.new_batches:
        scopes.append(Scope.NEW_BATCH)
    page.show_notes(validation_notes(results, assessed, value) + results.notes, *scopes)

    add_split_errors(page, assessed)
    _add_views(page, assessed, subjects, _scope(results, assessed))
    if len(assessed.scores.methods) > 1:
        with page.folded("PAMIR minus each baseline"):
            add_differences(page, assessed, results.baselines.get("forest"), value)
    if (test := results.permutations) and test["movable"]:
        with page.folded("Permutation test"):
            add_permutations(page, results, test)
    if results.chosen:
        with page.folded("How often each feature was chosen"):
            add_panels(page, results)
    add_validation_methods(page, results, assessed, value)
    return page


def _still_about_the_trait(results: Validation) -> str:
    comparison = results.options.get("comparison", "auto")
    if comparison == "auto":
        return ""
    return (
        f"This page is about predicting “{results.trait}” from one sample. The "
        f"comparison “{comparison}”, and any time, bear only on the features report."
    )


def evaluation_page(
    folder: Path, assessed: Assessment, left_out: dict[str, int]
) -> Page:
    """Lay out the report on one model's predictions for a new cohort.

    Parameters
    ----------
    folder : Path
        An existing folder, for the page and its downloads.
    assessed : Assessment
        The predictions beside the truth, from `assess_cohort`.
    left_out : dict
        How many samples could not be scored, by reason.

    Returns
    -------
    Page
        Call its ``write`` to save it.
    """
    rows, subjects = assessed.frame, assess_subjects(assessed)
    notes = list(rows.attrs.get("notes", []))
    title = f"Predictions of “{assessed.trait}”"
    if not any(note.code == "training-samples" for note in notes):
        title += " in a new cohort"
    page = _page(folder, title, assessed)

    samples = plural(len(rows), "sample") + groups_clause(assessed)
    add_answer(page, assessed, samples, also=rule_sentence(assessed))
    page.add("text", subjects_sentence(assessed, subjects))
    page.show_notes(notes + cohort_notes(assessed), Scope.PREDICTIONS, Scope.NEW_BATCH)
    add_typicality_warning(page, rows)

    scope = "No groups were given: if subjects repeat, these intervals are too narrow."
    if assessed.groups:
        scope = f"The intervals allow for samples that share a “{assessed.groups}”."
    _add_views(page, assessed, subjects, f"{scope} {left_out_sentence(left_out)}")
    with page.folded("Overlap with the training data"):
        _add_known_fractions(page, assessed)
    add_evaluation_methods(page, assessed, left_out)
    return page


def _page(folder: Path, title: str, assessed: Assessment) -> Page:
    contrast = contrast_of(assessed.trait, assessed.classes, assessed.positive)
    return Page(folder, title, contrast)


def _tested(assessed: Assessment) -> str:
    count, groups = len(assessed.once), groups_clause(assessed)
    if not assessed.new_batches:
        return plural(count, "held-out sample") + groups
    batches = assessed.once["batch"].nunique()
    noun = "batch" if batches == 1 else "batches"
    return f"{plural(count, 'sample')}{groups} of {batches} held-out {noun}"


def _scope(results: Validation, assessed: Assessment) -> str:
    """Say which new samples the scores hold for."""
    sentences = [f"Scores come from {design(results)}."]
    if results.groups:
        sentences.append(f"Samples that share a “{results.groups}” were never split.")
    else:
        sentences.append(
            "No groups were given: if subjects repeat, the scores are too good."
        )
    if assessed.new_batches:
        sentences.append("The interval within batches holds for these batches only.")
    elif results.batch:
        sentences.append(
            "The scores hold for these batches; leave-one-batch-out tests new ones."
        )
    sentences.append(fallback_sentence(results, assessed))
    sentences.append(left_out_sentence(results.left_out))
    return " ".join(filter(None, sentences))


def _add_views(
    page: Page, assessed: Assessment, subjects: Assessment | None, scope: str
) -> None:
    """Add the figure of the answer, the scores with their `scope`, and the rest."""
    rest = list((_design_views(assessed) | trait_views(assessed)).items())
    if assessed.estimable:
        _, add_first = rest.pop(0)
        add_first(page, assessed)
    add_scores(page, assessed)
    page.add("text", scope)
    cutoffs = []
    if assessed.positive and np.isfinite(assessed.score("AUC").value):
        cutoffs = choose_cutoffs(assessed)
        page.add("heading", "Cutoffs to fix beforehand")
        add_cutoffs(page, assessed, cutoffs)
    elif assessed.estimable:
        heading, add_second = rest.pop(0)
        page.add("heading", heading)
        add_second(page, assessed)

    page.add("heading", "In more detail")
    for heading, add_view in rest:
        with page.folded(heading):
            add_view(page, assessed)
    if subjects:
        with page.folded(f"One answer for each “{assessed.groups}”"):
            add_subjects(page, assessed, subjects)
    if assessed.batch:
        with page.folded("Scores in each batch"):
            add_batch_table(page, assessed)
    if assessed.positive:
        with page.folded("Predictive values, and other cutoffs"):
            if cutoffs:
                add_predictive_values(page, assessed, cutoffs)
            add_round_cutoffs(page, assessed)
        why = assessed.why_positive
        page.note(f"The positive class is “{assessed.positive}”, since {why}.")


def _design_views(assessed: Assessment) -> dict[str, View]:
    views: dict[str, View] = {}
    if not assessed.estimable:
        return views
    if assessed.leading == PAIRS and (assessed.positive or not assessed.classes):
        views["Within groups"] = add_group_lines
    if assessed.overall + WITHIN_BATCHES in assessed.within:
        views["Within batches"] = add_batch_intervals
    return views


def _add_known_fractions(page: Page, assessed: Assessment) -> None:
    caption = (
        f"The share of each sample's {whole_of_sample(assessed)} in features that were "
        "seen in training."
    )
    rows = assessed.frame.drop(columns=["method", STRATUM], errors="ignore")
    with page.figure("known-fraction", caption, rows.reset_index(), 2.4) as figure:
        frame(figure, top=0.1)
        axes = figure.subplots()
        shares = rows["known-fraction"]
        axes.hist(shares, 40, range=(0, 1), color=BLUE, histtype="stepfilled")
        axes.axvline(LOW_KNOWN_FRACTION, color=VERMILION, linestyle=":")
        axes.set(xlabel="known-fraction (the dotted line marks low)", ylabel="Samples")
