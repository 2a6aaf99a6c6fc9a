"""The report on predictions for a new cohort."""

from pathlib import Path

import pandas as pd

from ..errors import examples
from ..schema.predictions import classes_of
from ..validation.scores import score
from .class_views import add_class_views
from .numeric_views import add_numeric_views
from .page import Page, left_out_sentence, plural
from .style import BLUE, VERMILION
from .summary import glossary, headline, number

_LOW_KNOWN_FRACTION = 0.7


def evaluation_page(
    folder: Path, frame: pd.DataFrame, trait: str, left_out: dict[str, int]
) -> Page:
    """Report on `frame`: predictions with an ``observed`` column."""
    classes, scores = classes_of(frame), score(frame)
    page = Page(folder, f"Predictions of “{trait}” in a new cohort")
    page.add("lead", headline(scores, trait, plural(len(frame), "sample")))
    if len(low := frame.index[frame["known-fraction"] < _LOW_KNOWN_FRACTION]):
        page.add(
            "warning",
            f"The known-fraction is low in {plural(len(low), 'sample')} "
            f"({examples(low)}): under {_LOW_KNOWN_FRACTION:.0%} of their reads are in "
            "features seen in training. Their predictions may be poor. Check that both "
            "tables were made with the same primers, pipeline and reference.",
        )
    if classes and (unseen := sorted(set(frame["observed"]) - set(classes))):
        page.add(
            "warning",
            f"The model was not trained on {examples(unseen)}. Those samples count as "
            "errors.",
        )
    shown = pd.DataFrame([{name: number(value) for name, value in scores.items()}])
    page.table("scores", glossary(bool(classes)), pd.DataFrame([scores]), shown)
    page.add("text", left_out_sentence(left_out))

    if classes:
        add_class_views(page, frame.assign(method="pamir"), classes)
    else:
        add_numeric_views(page, frame.assign(method="pamir"), trait)

    page.add("heading", "Overlap with the training data")
    caption = "The share of each sample's reads in features that were seen in training."
    with page.figure("known-fraction", caption, frame.reset_index(), 2.4) as figure:
        axes = figure.subplots()
        axes.hist(frame["known-fraction"], bins=40, range=(0, 1), color=BLUE)
        axes.axvline(_LOW_KNOWN_FRACTION, color=VERMILION, linestyle=":")
        axes.set(xlabel="known-fraction (the dotted line marks low)", ylabel="Samples")
    return page
