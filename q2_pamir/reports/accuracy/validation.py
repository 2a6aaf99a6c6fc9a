"""The cross-validation report."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...inputs.metadata.positive import choose_positive
from ...schema.predictions import probabilities_of
from ...storage.validation import Validation
from ...validation.added_value import added_value
from ...validation.intervals import Jackknife, independent_units
from ...validation.prior_shift import correct_prior_shift, corrected_probabilities
from ...validation.scores import score_by
from ..common.model_notes import is_routine
from ..common.page import Page, left_out_sentence, plural
from ..common.style import METHOD_COLOURS, dots
from .class_views import add_class_views
from .confounding import (
    add_batches,
    add_gain_warning,
    batch_range,
    batch_scores,
    depth_findings,
    gain_sentence,
)
from .methods import design, validation_methods
from .numeric_views import add_numeric_views
from .refit_views import add_panels, add_permutations, permutation_sentence
from .score_views import add_differences, add_score_warnings, add_scores, class_sizes
from .summary import headline, method_names, verdicts

_NOTABLE_SHIFT = 0.05  # in a typical probability, from levelling


def validation_page(folder: Path, results: Validation) -> Page:
    frame, classes = (
        correct_prior_shift(results).set_index("sample-id"),
        results.classes,
    )
    own, categorical = frame[frame["method"] == "pamir"], classes is not None
    resampled, units = independent_units(results, frame)
    scores, by_split = Jackknife(resampled), score_by(frame, "fold")
    gain, test = added_value(frame, scores, results), results.permutations
    batches = batch_scores(frame) if results.batch else None
    sizes = results.means or class_sizes(own, classes)
    positive, why = choose_positive(classes, sizes, results.positive_class)
    levelling, shifted = _levelling(results, own)
    remarks = [depth_findings(results, own, positive), (levelling, shifted)]
    remarks += _remarks(results)

    page = Page(folder, f"How well is “{results.trait}” predicted?")
    tested = plural(own.index.nunique(), "held-out sample")
    asides = [permutation_sentence(results, test) if test else ""]
    if batches is not None and results.scheme == "leave-one-batch-out":
        tested = plural(own.index.nunique(), "sample")
        tested += f" of {own['batch'].nunique()} held-out batches"
        asides.append(batch_range(batches, categorical))
    elif batches is not None:
        asides.append(
            "This holds for these batches; leave-one-batch-out tests new ones."
        )
    # Where the calls hang on which class shares are assumed, only the AUC is firm.
    page.add(
        "lead", headline(scores, own, results.trait, tested, positive, not shifted)
    )
    if gain:
        page.add("lead", gain_sentence(results, gain))
    if text := " ".join(filter(None, [*asides, verdicts(scores, categorical)])):
        page.add("text", text)

    if gain:
        add_gain_warning(page, results, gain)
    if_chance = "The features in the loadings report may be noise."
    add_score_warnings(page, scores, own, results.trait, if_chance, units)
    for warning in [text for text, notable in remarks if notable]:
        page.add("warning", warning)
    add_scores(page, scores, categorical, units, by_split)
    grouping = "No groups were given: if subjects repeat, these scores are too good."
    if results.groups:
        grouping = f"Samples that share a “{results.groups}” were never split."
    page.add(
        "text",
        f"Scores come from {design(results)}. {grouping} "
        + left_out_sentence(results.left_out)
        + (f" The positive class is “{positive}”, since {why}." if positive else "")
        + "".join(f" {text}" for text, notable in remarks if text and not notable),
    )

    add_differences(page, scores, categorical, results.baselines.get("forest"), gain)
    if batches is not None:
        add_batches(page, results, own, batches, positive)
    if test and test["movable"]:
        add_permutations(page, results, test)
    if results.chosen:
        add_panels(page, results)
    _add_boxplots(page, by_split, categorical)
    if classes:
        add_class_views(page, frame, classes, positive)
    else:
        add_numeric_views(page, frame, results.trait)
    page.add("heading", "Methods")
    for paragraph in validation_methods(results, scores, positive, gain, units):
        page.add("text", paragraph)
    return page


def _levelling(results: Validation, own: pd.DataFrame) -> tuple[str, bool]:
    """Say what levelling did to the accuracy, and whether it calls for a warning."""
    if not (classes := results.classes):
        return "", False
    stored = results.predictions.query("method == 'pamir'")
    before, after = (
        f"{(rows['prediction'] == rows['observed']).mean():.0%}"
        for rows in (stored, own)
    )
    moved = (
        corrected_probabilities(own, classes)
        - probabilities_of(own, classes).to_numpy()
    )
    notable = bool(np.abs(moved).max(axis=1).mean() > _NOTABLE_SHIFT)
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
    remarks = [(note, not is_routine(note)) for note in results.notes]
    if results.unconverged:
        text = (
            f"EM did not converge in {plural(results.unconverged, 'split')}. Try the "
            "default sampler and covariance, or a higher min_prevalence."
        )
        remarks.insert(0, (text, True))
    return remarks


def _add_boxplots(page: Page, by_split: pd.DataFrame, categorical: bool) -> None:
    methods = list(by_split.index.unique("method"))
    names = method_names(categorical)
    measures = ["error rate", "log loss"] if categorical else ["RMSE", "MAE"]
    page.add("heading", "Error in each split")
    caption = "Each dot is one split. Lower is better."
    numbers = by_split.rename(index=names, level="method").reset_index()
    with page.figure(
        "errors", caption, numbers, 1.2 + 0.5 * len(methods), 9.5
    ) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, measure in zip(panels, measures, strict=True):
            for place, method in enumerate(methods):
                values = by_split[measure].xs(method, level="method").to_numpy()
                low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
                colour = METHOD_COLOURS[method]
                axes.plot([values.min(), values.max()], [place] * 2, c=colour, lw=0.8)
                axes.barh(place, high - low, 0.6, low, fc=colour + "30", ec=colour)
                axes.vlines(middle, place - 0.3, place + 0.3, color=colour, lw=2.5)
                jitter = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                axes.scatter(values, place + jitter, c=colour, **dots(len(values)))
            axes.use_sticky_edges = False
            axes.locator_params("x", nbins=6)
            axes.set_xlabel(measure[0].upper() + measure[1:])
        panels[0].set_yticks(range(len(methods)), [names[method] for method in methods])
        panels[0].invert_yaxis()
