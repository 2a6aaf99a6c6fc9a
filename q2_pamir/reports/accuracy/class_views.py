"""Views of how well classes were predicted."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from ...schema.predictions import probabilities_of
from ...validation.prior_shift import corrected_probabilities
from ...validation.ranking import log_odds, mean_roc
from ...validation.scores import rates_by_cutoff
from ..common.page import Page
from ..common.style import BLUE, METHOD_COLOURS, diagonal, label, legend, line_style
from .summary import method_names, number

_MOST_NAMED = 14  # classes that a legend or a cell's text has room for


def add_class_views(
    page: Page, frame: pd.DataFrame, classes: list[str], positive: str | None
) -> None:
    """Add every view of `frame`, which has ``method`` and ``observed`` columns."""
    own = frame[frame["method"] == "pamir"]
    _add_curves(page, frame, classes, positive)
    if positive is not None:
        _add_cutoffs(page, frame, classes, positive)
    _add_confusion(page, own, classes)
    _add_calibration(page, own, classes, positive)


def _add_cutoffs(
    page: Page, frame: pd.DataFrame, classes: list[str], positive: str
) -> None:
    rates, names = rates_by_cutoff(frame, classes, positive), method_names(True)
    page.add("heading", "Sensitivity and specificity by cutoff")
    page.table(
        "sensitivity-specificity",
        f"PAMIR, calling a sample “{positive}” if its probability is above the cutoff. "
        f"Sensitivity is the share of “{positive}” found, specificity the share of the "
        "rest cleared, and precision the share of calls that are right. A cutoff "
        "picked from this table needs testing on new samples.",
        rates.rename(index=names, level="method").reset_index(),
        rates.loc["pamir"].iloc[:, :3].apply(_numbers).reset_index(),
    )
    errors = rates["error rate"].unstack("method")[frame["method"].unique()]
    errors = errors.loc[0.3:0.7].rename(columns=names)
    page.add("heading", "Error rate by cutoff")
    page.table(
        "error-by-cutoff",
        "Each method's error rate at the middle cutoffs. Lower is better.",
        errors.reset_index(),
        errors.apply(_numbers).reset_index(),
    )


def _numbers(column: pd.Series) -> pd.Series:
    return column.map(lambda value: number(value, 0.5))


def _add_curves(
    page: Page, frame: pd.DataFrame, classes: list[str], positive: str | None
) -> None:
    series: list[tuple[str, pd.DataFrame, str, dict[str, Any]]]
    if positive is not None:
        caption = f"Finding “{positive}”."
        series = [
            (method_names(True)[m], rows, positive, {"color": METHOD_COLOURS[m]})
            for m, rows in frame.groupby("method", sort=False)
            if m != "guess"
        ]
    else:
        caption = "PAMIR, finding each class among the rest."
        own = frame[frame["method"] == "pamir"]
        series = [(name, own, name, line_style(k)) for k, name in enumerate(classes)]

    curves = []
    for name, rows, sought, style in series:
        k = classes.index(sought)
        if (points := mean_roc(rows, classes, k)) is not None:
            odds = log_odds(corrected_probabilities(rows, classes), k)
            truth = (rows["observed"] == sought).to_numpy()
            precision, recall, _ = metrics.precision_recall_curve(truth, odds)
            found = pd.DataFrame({"x": recall, "y": precision})
            points = pd.concat(
                [points.assign(curve="ROC"), found.assign(curve="precision-recall")]
            )
            curves.append(
                (name, style, points[["curve", "x", "y"]].assign(series=name))
            )
    page.add("heading", "ROC and precision-recall")
    if not curves:
        page.add("text", "These curves need samples of at least two classes.")
        return

    numbers = pd.concat(points for _, _, points in curves)
    caption += " Curves nearer the top are better; the dotted line is chance."
    if "fold" in frame:
        caption += " ROC curves are averaged over folds; precision-recall pools them."
    with page.figure("roc-precision-recall", caption, numbers, 3.6, 9.5) as figure:
        roc, pr = figure.subplots(1, 2)
        for order, (_, style, points) in enumerate(curves):
            style = style | {"zorder": 3 - order / len(curves)}
            first, rest = (part for _, part in points.groupby("curve", sort=False))
            roc.plot(first["x"], first["y"], **style)
            pr.plot(rest["x"], rest["y"], drawstyle="steps-post", **style)
        if len(curves) <= _MOST_NAMED:
            names = [label(name, 26) for name, _, _ in curves]
            legend(pr, roc.lines, names, loc="upper left", bbox_to_anchor=(1.02, 1))
        diagonal(roc)
        roc.set(title="ROC", xlabel="False positive rate", ylabel="True positive rate")
        pr.set(title="Precision-recall", xlabel="Recall", ylabel="Precision")
        pr.set_ylim(roc.get_ylim())


def _add_confusion(page: Page, own: pd.DataFrame, classes: list[str]) -> None:
    found = set(own["observed"])
    observed = [c for c in classes if c in found] + sorted(found - set(classes))
    counts = pd.crosstab(own["observed"].to_numpy(), own["prediction"].to_numpy())
    counts = counts.reindex(index=observed, columns=classes, fill_value=0)
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    numbers = counts.add_prefix("predicted ").rename_axis("observed").reset_index()

    page.add("heading", "Confusion matrix")
    caption = "Where PAMIR put the samples of each class. Each row sums to 100%."
    size = max(len(classes), len(observed))
    height = min(2.4 + 0.45 * size, 12)
    with page.figure("confusion", caption, numbers, height, height + 2) as figure:
        axes = figure.subplots()
        image = axes.imshow(100 * shares, cmap="Blues", vmin=0, vmax=100)
        font = {"fontsize": min(9.5, 500 / size)}
        axes.set_xticks(
            range(len(classes)),
            [label(name, 26) for name in classes],
            rotation=35,
            ha="right",
            rotation_mode="anchor",
            **font,
        )
        axes.set_yticks(range(len(observed)), [label(c, 26) for c in observed], **font)
        axes.set(xlabel="Predicted", ylabel="Observed")
        if size > _MOST_NAMED:
            figure.colorbar(image, label="% of the observed class")
        else:
            for (row, column), share in np.ndenumerate(shares):
                colour = "white" if share > 0.55 else "black"
                axes.text(
                    column, row, f"{share:.0%}", ha="center", va="center", c=colour
                )


def _add_calibration(
    page: Page, own: pd.DataFrame, classes: list[str], positive: str | None
) -> None:
    asked = classes if positive is None else [positive]
    stated = probabilities_of(own, asked).to_numpy().ravel()
    happened = (own["observed"].to_numpy()[:, None] == np.array(asked, object)).ravel()
    bins = 10 if own.index.nunique() >= 300 else 5
    pairs = pd.DataFrame({"stated probability": stated, "observed share": happened})
    grouped = pairs.groupby(np.minimum((stated * bins).astype(int), bins - 1))
    numbers = grouped.mean().assign(predictions=grouped.size())

    page.add("heading", "Calibration")
    subject = "a class" if positive is None else f"“{positive}”"
    caption = (
        f"When PAMIR gave {subject} some probability, how often was it so? Points on "
        "the dotted line are honest. Each is labelled with its number of predictions."
    )
    with page.figure("calibration", caption, numbers, width=4.8) as figure:
        axes = figure.subplots()
        diagonal(axes)
        axes.plot(
            "stated probability", "observed share", "o-", data=numbers, color=BLUE
        )
        for x, y, count in numbers.itertuples(index=False):
            axes.annotate(
                count,
                (x, y),
                (-3, 6),
                textcoords="offset points",
                ha="right",
                fontsize=8,
            )
        axes.set(xlim=(-0.1, 1.05), ylim=(-0.05, 1.1))
        axes.set(xlabel="Stated probability", ylabel="Observed share")
