"""Which figures and tables an accuracy report has, and in what order."""

from collections.abc import Callable

import pandas as pd

from ...validation.assessment import Assessment
from ...validation.within import PAIRS, WITHIN_BATCHES
from ..common.page import Page
from .class_views import add_calibration, add_confusion, add_curves, add_cutoffs
from .numeric_views import add_coverage, add_predicted
from .score_views import add_scores
from .within_views import add_batch_intervals, add_batch_table, add_group_lines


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
