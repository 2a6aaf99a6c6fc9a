"""The cross-validation report."""

from pathlib import Path

import numpy as np

from ...schema import probabilities_of
from ...storage.validation import Validation
from ...validation.added_value import added_value
from ...validation.assessment import Assessment, assess_validation
from ...validation.prior_shift import corrected_probabilities
from ...validation.scores import score_by
from ..common.model_notes import is_routine
from ..common.page import Page, contrast_of, left_out_sentence, plural
from .answer import add_answer, add_score_warnings, verdicts
from .confounding import add_covariate_warnings, added_value_sentence, depth_findings
from .methods import add_validation_methods, design
from .refit_views import add_panels, add_permutations, permutation_sentence
from .score_views import add_differences, add_split_errors
from .views import add_views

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
