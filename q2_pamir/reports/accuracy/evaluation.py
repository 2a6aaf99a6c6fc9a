"""The report on predictions for a new cohort."""

from pathlib import Path

import pandas as pd

from ...errors import examples
from ...inputs.metadata.positive import choose_positive
from ...schema.predictions import classes_of
from ...validation.intervals import Jackknife
from ..common.page import Page, left_out_sentence, plural
from ..common.sample_warnings import add_typicality_warning
from ..common.style import BLUE, VERMILION
from .class_views import add_class_views
from .methods import evaluation_methods
from .numeric_views import add_numeric_views
from .score_views import add_score_warnings, add_scores, class_sizes
from .summary import headline

_LOW_KNOWN_FRACTION = 0.7


def evaluation_page(
    folder: Path,
    frame: pd.DataFrame,
    trait: str,
    left_out: dict[str, int],
    positive_class: str | None = None,
) -> Page:
    """Report on `frame`: predictions with an ``observed`` column."""
    classes, own = classes_of(frame), frame.assign(method="pamir")
    positive, why = choose_positive(classes, class_sizes(own, classes), positive_class)
    scores = Jackknife(own)
    page = Page(folder, f"Predictions of “{trait}” in a new cohort")
    page.add("lead", headline(scores, own, trait, plural(len(own), "sample"), positive))
    for note in frame.attrs.get("notes", []):
        page.add("warning", note)
    add_score_warnings(page, scores, own, trait, "The model may not suit this cohort.")
    if len(low := frame.index[frame["known-fraction"] < _LOW_KNOWN_FRACTION]):
        page.add(
            "warning",
            f"The known-fraction is low in {plural(len(low), 'sample')} "
            f"({examples(low)}): under {_LOW_KNOWN_FRACTION:.0%} of their reads are in "
            "features seen in training. Their predictions may be poor. Check that both "
            "tables were made with the same primers, pipeline and reference.",
        )
    add_typicality_warning(page, frame)
    if classes and (unseen := sorted(set(frame["observed"]) - set(classes))):
        page.add(
            "warning",
            f"The model was not trained on {examples(unseen)}. Those samples count as "
            "errors.",
        )
    add_scores(page, scores, bool(classes), "samples")
    page.add(
        "text",
        "If subjects gave several samples, these intervals are too narrow. "
        + left_out_sentence(left_out)
        + (f" The positive class is “{positive}”, since {why}." if positive else ""),
    )

    if classes:
        add_class_views(page, own, classes, positive)
    else:
        add_numeric_views(page, own, trait)

    page.add("heading", "Overlap with the training data")
    caption = "The share of each sample's reads in features that were seen in training."
    with page.figure("known-fraction", caption, frame.reset_index(), 2.4) as figure:
        axes = figure.subplots()
        axes.hist(frame["known-fraction"], bins=40, range=(0, 1), color=BLUE)
        axes.axvline(_LOW_KNOWN_FRACTION, color=VERMILION, linestyle=":")
        axes.set(xlabel="known-fraction (the dotted line marks low)", ylabel="Samples")
    page.add("heading", "Methods")
    for paragraph in evaluation_methods(own, trait, left_out, scores, positive):
        page.add("text", paragraph)
    return page
