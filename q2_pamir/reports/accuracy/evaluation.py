"""The report on predictions for a new cohort."""

from pathlib import Path

from ...errors import examples
from ...validation.assessment import Assessment
from ..common.frames import frame
from ..common.page import Page, contrast_of, left_out_sentence, plural
from ..common.sample_warnings import LOW_KNOWN_FRACTION, add_typicality_warning
from ..common.style import BLUE, VERMILION
from .answer import add_answer, add_score_warnings
from .methods import add_evaluation_methods
from .views import add_views

_IF_REVERSED = (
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
        page, assessed, "The model may not suit this cohort.", _IF_REVERSED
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
