"""Views of how well classes were predicted."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from ..schema.predictions import PROBABILITY, probabilities_of
from ..validation.scores import error_by_cutoff
from .page import Page
from .style import BLUE, METHOD_COLOURS, diagonal, label, legend, line_style
from .summary import method_names, number

_MOST_NAMED = 14  # classes that a legend or a cell's text has room for


def add_class_views(page: Page, frame: pd.DataFrame, classes: list[str]) -> None:
    """Add every view of `frame`, which has ``method`` and ``observed`` columns."""
    own = frame[frame["method"] == "pamir"]
    if len(classes) == 2:
        page.add("heading", "Error by cutoff")
        errors = error_by_cutoff(frame, classes[1]).rename(columns=method_names(True))
        page.table(
            "error-by-cutoff",
            f"Error rate when a sample is called “{classes[1]}” if its probability is "
            "above the cutoff.",
            errors.reset_index(),
            errors.apply(lambda column: column.map(number)).reset_index(),
        )
    _add_curves(page, frame, classes)
    _add_confusion(page, own, classes)
    _add_calibration(page, own, classes)


def _add_curves(page: Page, frame: pd.DataFrame, classes: list[str]) -> None:
    series: list[tuple[str, pd.DataFrame, str, dict[str, Any]]]
    if len(classes) == 2:
        caption = f"Finding “{classes[1]}”."
        series = [
            (method_names(True)[m], rows, classes[1], {"color": METHOD_COLOURS[m]})
            for m, rows in frame.groupby("method", sort=False)
            if m != "guess"
        ]
    else:
        caption = "PAMIR, finding each class among the rest."
        own = frame[frame["method"] == "pamir"]
        series = [(name, own, name, line_style(k)) for k, name in enumerate(classes)]

    curves = []
    for name, rows, positive, style in series:
        truth, chance = rows["observed"] == positive, rows[PROBABILITY + positive]
        if truth.any() and not truth.all():
            false_rate, true_rate, _ = metrics.roc_curve(truth, chance)
            precision, recall, _ = metrics.precision_recall_curve(truth, chance)
            points = pd.concat(
                [
                    pd.DataFrame({"curve": "ROC", "x": false_rate, "y": true_rate}),
                    pd.DataFrame(
                        {"curve": "precision-recall", "x": recall, "y": precision}
                    ),
                ]
            )
            curves.append((name, style, points.assign(series=name)))
    page.add("heading", "ROC and precision-recall")
    if not curves:
        page.add("text", "These curves need samples of at least two classes.")
        return

    numbers = pd.concat(points for _, _, points in curves)
    caption += " Curves nearer the top are better; the dotted line is chance."
    with page.figure("roc-precision-recall", caption, numbers) as figure:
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


def _add_calibration(page: Page, own: pd.DataFrame, classes: list[str]) -> None:
    asked = classes[1:] if len(classes) == 2 else classes
    stated = probabilities_of(own, asked).to_numpy().ravel()
    happened = (own["observed"].to_numpy()[:, None] == np.array(asked, object)).ravel()
    bins = 10 if own.index.nunique() >= 300 else 5
    pairs = pd.DataFrame({"stated probability": stated, "observed share": happened})
    grouped = pairs.groupby(np.minimum((stated * bins).astype(int), bins - 1))
    numbers = grouped.mean().assign(predictions=grouped.size())

    page.add("heading", "Calibration")
    subject = f"“{classes[1]}”" if len(classes) == 2 else "a class"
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
