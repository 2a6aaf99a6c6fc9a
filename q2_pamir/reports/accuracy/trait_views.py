"""Views of how well classes were predicted."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import precision_recall_curve

from ...validation.assessment import Assessment
from ...validation.probabilities import reliability
from ...validation.scores import (
    corrected_probabilities,
    covered,
    log_odds,
    mean_roc,
    rates_by_cutoff,
)
from ..common.frames import frame, text_width
from ..common.page import Page
from ..common.style import (
    BLUE,
    GREY,
    METHOD_COLOURS,
    PHONE_WIDTH,
    VERMILION,
    diagonal,
    dots,
    label,
    legend,
    line_style,
)
from .wording import method_names, number

_MOST_NAMED = 14  # classes that a legend or a cell's text has room for
_TICKS = [0, 0.5, 1]


def add_cutoffs(page: Page, assessed: Assessment, positive: str) -> None:
    rates = rates_by_cutoff(assessed.frame, assessed.classes or [], positive)
    names = method_names(True)
    page.table(
        "sensitivity-specificity",
        f"PAMIR, calling a sample “{positive}” if its probability is above the cutoff. "
        f"Sensitivity is the share of “{positive}” found, specificity the share of the "
        "rest cleared, and precision the share of calls that are right. A cutoff "
        "picked from this table needs testing on new samples.",
        rates.rename(index=names, level="method").reset_index(),
        rates.loc["pamir"].iloc[:, :3].apply(_numbers).reset_index(),
    )
    errors = rates["error rate"].unstack("method")[assessed.scores.methods]
    errors = errors.loc[0.3:0.7].rename(columns=names)
    page.table(
        "error-by-cutoff",
        "Each method's error rate at the middle cutoffs. Lower is better.",
        errors.reset_index(),
        errors.apply(_numbers).reset_index(),
    )


def _numbers(column: pd.Series) -> pd.Series:
    return column.map(lambda value: number(value, 0.5))


def add_curves(page: Page, assessed: Assessment) -> None:
    classes, positive, own = assessed.classes or [], assessed.positive, assessed.own
    series: list[tuple[str, pd.DataFrame, str, dict[str, Any]]]
    if positive is not None:
        caption = f"Finding “{positive}”."
        series = [
            (method_names(True)[m], rows, positive, {"color": METHOD_COLOURS[m]})
            for m, rows in assessed.frame.groupby("method", sort=False)
            if m != "guess"
        ]
    else:
        caption = "PAMIR, finding each class among the rest."
        series = [(name, own, name, line_style(k)) for k, name in enumerate(classes)]

    curves = []
    for name, rows, sought, style in series:
        k = classes.index(sought)
        if (roc := mean_roc(rows, classes, k)) is not None:
            odds = log_odds(corrected_probabilities(rows, classes), k)
            precision, recall, _ = precision_recall_curve(
                rows["observed"] == sought, odds
            )
            # About 500 points draw the curve as well as 30,000 would.
            kept = np.unique(np.linspace(0, len(recall) - 1, 500).round().astype(int))
            found = pd.DataFrame({"x": recall[kept], "y": precision[kept]})
            curves.append((name, style, {"ROC": roc, "precision-recall": found}))
    if not curves:
        page.add("text", "ROC curves need samples of at least two classes.")
        return

    numbers = pd.concat(
        points.assign(curve=curve, series=name)[["curve", "x", "y", "series"]]
        for name, _, both in curves
        for curve, points in both.items()
    )
    caption += " Curves nearer the top are better; the dotted line is chance."
    if assessed.batch and not assessed.new_batches:
        caption += (
            " They compare across batches too, so the batches' differences count."
        )
    names = [label(name, 26) for name, _, _ in curves] * (len(curves) <= _MOST_NAMED)
    key = 0.2 * -(-len(names) // 2)  # inches
    with page.figure("roc-precision-recall", caption, numbers, 3 + key) as figure:
        frame(figure, left=0.6, top=0.2 + key, across=0.3, right=0.1)
        panels = figure.subplots(1, 2)
        for order, (_, style, both) in enumerate(curves):
            style = style | {"zorder": 3 - order / len(curves)}
            panels[0].plot(*both["ROC"].values.T, **style)
            panels[1].step(*both["precision-recall"].values.T, where="post", **style)
        if names:
            legend(figure, panels[0].lines, names, loc="upper center", ncols=2)
        diagonal(panels[0])
        panels[0].set(xlabel="1 − specificity", ylabel="Sensitivity")
        panels[1].set(xlabel="Sensitivity (recall)", ylabel="Precision")
        for axes in panels:
            axes.set(
                xticks=_TICKS, yticks=_TICKS, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03)
            )


def add_confusion(page: Page, assessed: Assessment) -> None:
    own, classes = assessed.own, assessed.classes or []
    found = set(own["observed"])
    observed = [c for c in classes if c in found] + sorted(found - set(classes))
    counts = pd.crosstab(own["observed"].to_numpy(), own["prediction"].to_numpy())
    counts = counts.reindex(index=observed, columns=classes, fill_value=0)
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    numbers = counts.add_prefix("predicted ").rename_axis("observed").reset_index()

    caption = (
        "Where PAMIR put the samples of each class. Each row sums to 100%, and darker "
        "is more. Right answers lie on the diagonal."
    )
    size, sizes = (
        max(len(classes), len(observed)),
        assessed.once["observed"].value_counts(),
    )
    rows = [f"{label(name, 22)} ({sizes[name]:,})" for name in observed]
    columns = [label(name, 22) for name in classes]
    left, bottom = text_width(rows) + 0.5, 0.6 * text_width(columns) + 0.55
    side = min(1.4 + 0.3 * size, max(PHONE_WIDTH - left - 0.1, 0.3 * size), 10)
    height, width = side + bottom + 0.1, side + left + 0.1
    with page.figure("confusion", caption, numbers, height, width) as figure:
        frame(figure, top=0.1, bottom=bottom, left=left, right=0.1)
        axes = figure.subplots()
        font: dict[str, Any] = {"fontsize": min(9.5, 500 / size)}
        axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, rasterized=size > 30)
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(np.arange(len(columns)) + 0.5, columns, **slant, **font)
        axes.set_yticks(np.arange(len(rows)) + 0.5, rows, **font)
        axes.set(xlabel="Predicted", ylabel="Observed (samples)", ylim=(len(rows), 0))
        if size <= _MOST_NAMED:
            font = {
                "fontsize": 9.5 if size < 8 else 7.5,
                "ha": "center",
                "va": "center",
            }
            for (row, column), share in np.ndenumerate(shares):
                colour = "white" if share > 0.55 else "black"
                axes.text(column + 0.5, row + 0.5, f"{share:.0%}", c=colour, **font)


def add_calibration(page: Page, assessed: Assessment) -> None:
    positive = assessed.positive
    numbers = reliability(assessed.own, assessed.classes or [], positive)
    subject = "its predicted class" if positive is None else f"“{positive}”"
    caption = (
        f"When PAMIR gave {subject} some probability, how often was it so? Each point "
        f"is about {numbers['predictions'].median():,.0f} samples with like "
        "probabilities, and its bar is a 95% interval. Where a bar crosses the dotted "
        "line, the probabilities fit what happened."
    )
    with page.figure("calibration", caption, numbers, 3.4, 4.2) as figure:
        frame(figure, top=0.15)
        axes, stated = figure.subplots(), numbers["stated probability"]
        diagonal(axes)
        axes.vlines(stated, numbers["lower"], numbers["upper"], BLUE, linewidth=1)
        axes.plot(stated, numbers["observed share"], "o", color=BLUE)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        axes.set(xlabel="Stated probability", ylabel="Observed share")


# Views of how well a numeric trait was predicted.


_MOST_INTERVALS = 100


def _first_tests(assessed: Assessment) -> pd.DataFrame:
    once = assessed.once[["observed", "prediction", "lower", "upper"]]
    return once.assign(residual=once["observed"] - once["prediction"])


def add_predicted(page: Page, assessed: Assessment) -> None:
    once, name = _first_tests(assessed), label(assessed.trait, 20)
    caption = "Perfect predictions lie on the dotted lines."
    if len(once) < len(assessed.own):
        caption += " Each sample is shown once, from its first test."
    with page.figure("predicted-observed", caption, once.reset_index(), 3) as figure:
        frame(figure, top=0.2, across=0.42, right=0.1)
        left, right = figure.subplots(1, 2)
        for axes in left, right:
            axes.locator_params(nbins=4)
        style = dots(len(once)) | {"color": BLUE}
        left.scatter(once["observed"], once["prediction"], **style)
        diagonal(left, once["observed"].mean())
        left.set(xlabel=f"Observed {name}", ylabel=f"Predicted {name}")
        right.scatter(once["prediction"], once["residual"], **style)
        right.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        right.set(xlabel=f"Predicted {name}", ylabel="Observed minus predicted")


def add_coverage(page: Page, assessed: Assessment) -> None:
    own, once = assessed.own, _first_tests(assessed)
    name = label(assessed.trait, 30)
    ranked = once.sort_values("prediction", kind="stable")
    shown = ranked.iloc[:: -(-len(ranked) // _MOST_INTERVALS)]
    inside = covered(shown).to_numpy()
    caption = (
        f"PAMIR's 90% intervals held the observed value {covered(own).mean():.0%} of "
        "the time. Bars are intervals, dots are values inside them and crosses are "
        f"values outside; {len(shown)} of {len(once)} samples are drawn."
    )
    with page.figure("intervals", caption, ranked.reset_index(), 3) as figure:
        frame(figure, top=0.2, bottom=0.35)
        axes, places = figure.subplots(), np.arange(len(shown)) + 1
        axes.vlines(
            places, shown["lower"], shown["upper"], color="#B9D7EA", linewidth=2.5
        )
        observed = shown["observed"].to_numpy()
        axes.plot(places[inside], observed[inside], ".", color=BLUE)
        axes.plot(places[~inside], observed[~inside], "x", color=VERMILION)
        axes.set(xlabel="Samples, in order of prediction", ylabel=name, xticks=[])

    rows = []
    for column, what in [("prediction", "predictions"), ("reads", "read depths")]:
        order = np.argsort(own[column].to_numpy(), kind="stable")
        thirds = np.array_split(order, 3)
        for third, members in zip(("Lowest", "Middle", "Highest"), thirds, strict=True):
            if len(part := own.iloc[members]):
                width = (part["upper"] - part["lower"]).mean()
                rows.append((f"{third} third of {what}", covered(part).mean(), width))
    table = pd.DataFrame(rows, columns=["Samples", "Coverage", "Mean width"])
    rounded = table.assign(
        **{
            "Coverage": table["Coverage"].map("{:.0%}".format),
            "Mean width": table["Mean width"].map("{:.3g}".format),
        }
    )
    page.table("coverage", "Coverage should be near 90% in every row.", table, rounded)
