"""Figures and tables that only classes, or only a number, can have."""

from collections.abc import Callable
from dataclasses import astuple
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from sklearn.metrics import precision_recall_curve

from ...schema import PROBABILITY
from ...validation.assessment import Assessment
from ...validation.intervals import ScoreInterval
from ...validation.probabilities import Cutoff, rates_by_cutoff, reliability
from ...validation.scores import (
    corrected_probabilities,
    covered,
    folds_are_batches,
    log_odds,
    mean_roc,
)
from ..common.page import Page, amount, plural
from ..common.style import (
    BLUE,
    GREY,
    METHOD_COLOURS,
    PHONE_WIDTH,
    VERMILION,
    diagonal,
    dots,
    frame,
    label,
    legend,
    line_style,
    text_width,
)
from .wording import ClassWords, number

View = Callable[[Page, Assessment], None]

_MOST_NAMED = 14  # classes that a legend or a cell's text has room for
_MOST_INTERVALS, _MOST_LINES = 100, 200
_TICKS = [0, 0.5, 1]
_CASE_SHARES = (0.01, 0.05, 0.2, 0.5)


def trait_views(assessed: Assessment) -> dict[str, View]:
    """Return the views for this kind of trait by heading, the most useful first."""
    if not assessed.classes:
        return {
            "Predictions and residuals": add_predicted,
            "Can the intervals be trusted?": add_coverage,
        }
    curves = {"ROC and precision-recall": add_curves} if assessed.estimable else {}
    confusion = {"Confusion matrix": add_confusion}
    views = curves | confusion if assessed.positive else confusion | curves
    return views | {"Can the probabilities be trusted?": add_calibration}


def add_curves(page: Page, assessed: Assessment) -> None:
    classes, positive, own = assessed.classes or [], assessed.positive, assessed.own
    series: list[tuple[str, pd.DataFrame, str, dict[str, Any]]]
    if positive is not None:
        caption = f"Finding “{positive}”."
        series = [
            (ClassWords.methods[m], rows, positive, {"color": METHOD_COLOURS[m]})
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
    if assessed.batch:
        caption += (
            " They compare across batches too, so the batches' differences count."
        )
    if "fold" in own and not folds_are_batches(own):
        caption += (
            " The ROC curve, like the AUC, ranks samples within each split. Precision "
            "and cutoffs pool the splits, so they can fall short of it."
        )
    names = [label(name, 26) for name, _, _ in curves]
    if len(names) > _MOST_NAMED:
        names = []
    key = 0.2 * ceil(len(names) / 2)  # inches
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
    repeats = own["repeat"].nunique() if "repeat" in own else 1

    caption = (
        "Where PAMIR put the samples of each class. Each row sums to 100%, and darker "
        "is more. Right answers lie on the diagonal."
    )
    if repeats > 1:
        counts = counts / repeats
        caption += f" The download counts samples, as a mean over {repeats} repeats."
    numbers = counts.add_prefix("predicted ").assign(repeats=repeats)
    numbers = numbers.rename_axis("observed").reset_index()
    size = max(len(classes), len(observed))
    sizes = assessed.once["observed"].value_counts()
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
    shown = ranked.iloc[:: ceil(len(ranked) / _MOST_INTERVALS)]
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

    rows, orders = [], {"prediction": "predictions"}
    if not assessed.profile:
        orders["reads"] = "read depths"
    for column, what in orders.items():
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
            "Mean width": table["Mean width"].map(amount),
        }
    )
    page.table("coverage", "Coverage should be near 90% in every row.", table, rounded)


def add_group_lines(page: Page, assessed: Assessment) -> None:
    """Draw each group's predictions against its trait: a number, or two classes."""
    paired, positive, name = assessed.scores.paired, assessed.positive, assessed.groups
    column = PROBABILITY + positive if positive else "prediction"
    numbers = paired.groupby(["group", "observed"])[column].mean().reset_index()
    x = numbers["observed"] == positive if positive else numbers["observed"]
    points = pd.DataFrame({"x": x.astype(float), "y": numbers[column]}).sort_values("x")
    lines = [part.to_numpy() for _, part in points.groupby(numbers["group"])]
    drawn = lines[:: ceil(len(lines) / _MOST_LINES)]
    rises = [(x - x.mean()) @ (y - y.mean()) > 0 for x, y in (a.T for a in drawn)]
    caption = (
        f"Each line is one “{name}”, and joins the mean predictions for its samples. "
        "A line that rises (blue) goes the right way, and an orange one does not."
    )
    if len(assessed.once) < len(assessed.own):
        caption += " The lines average over repeats, and the score counts each."
    if len(drawn) < len(lines):
        caption += f" {len(drawn)} of {plural(len(lines), 'group')} are drawn."
    with page.figure("within-groups", caption, numbers, 3.5, 4.8) as figure:
        frame(figure, top=0.15)
        axes, colours = figure.subplots(), np.where(rises, BLUE, VERMILION)
        alpha = 0.7 if len(drawn) < 50 else 0.35
        axes.add_collection(LineCollection(drawn, colors=colours, lw=1, alpha=alpha))
        ends = np.concatenate(drawn)
        each = colours.repeat([len(line) for line in drawn])
        axes.scatter(*ends.T, c=each, **dots(len(ends)))
        if positive:
            (other,) = set(assessed.classes or []) - {positive}
            axes.set_xticks([0, 1], [label(other, 20), label(positive, 20)])
            axes.set(xlim=(-0.3, 1.3), ylim=(-0.03, 1.03), xlabel="Observed")
            axes.set_ylabel(f"Probability of {label(positive, 22)}")
        else:
            trait = label(assessed.trait, 26)
            axes.set(xlabel=f"Observed {trait}", ylabel=f"Predicted {trait}")


def add_cutoffs(page: Page, assessed: Assessment, cutoffs: list[Cutoff]) -> None:
    numbers = pd.DataFrame(
        _keys(cutoff)
        | _with_ends("sensitivity", cutoff.rates.sensitivity)
        | _with_ends("specificity", cutoff.rates.specificity)
        for cutoff in cutoffs
    )
    shown = pd.DataFrame(
        {
            "aim": _aim(cutoff),
            "cutoff": _as_typed(cutoff.probability),
            "sensitivity": _percent(cutoff.rates.sensitivity),
            "specificity": _percent(cutoff.rates.specificity),
        }
        for cutoff in cutoffs
    )
    caption = (
        f"A sample is called “{assessed.positive}” from this probability on. "
        f"Sensitivity is the share of “{assessed.positive}” found, and specificity the "
        "share of the rest cleared, with 95% intervals. Each sample was scored by a "
        f"cutoff that other {assessed.unit_name(assessed.overall)} chose. "
        f"{_how_to_apply(assessed)}"
    )
    if assessed.batch:
        caption += (
            " The rates are for these batches together, and any one batch's can be far "
            "from them."
        )
    if assessed.score("AUC").lower <= 0.5:
        caption += " The AUC may be no better than chance, and so may every cutoff."
    page.table("cutoffs", caption, numbers, shown)


def _how_to_apply(assessed: Assessment) -> str:
    rule = assessed.rule or {}
    if rule.get("positive", assessed.positive) != assessed.positive:
        return (
            f"predict-pamir takes a cutoff for “{rule['positive']}”: leave "
            "positive_class unset to see those."
        )
    share = rule.get("case_share")
    setting = "unset" if share is None else f"at {share}"
    text = f"Give the number as cutoff to predict-pamir, with case_share {setting}"
    if not rule and "fold" not in assessed.frame:
        text += f", if the model's positive class is “{assessed.positive}”"
    return f"{text}."


def add_predictive_values(
    page: Page, assessed: Assessment, cutoffs: list[Cutoff]
) -> None:
    numbers, shown = [], []
    for cutoff in cutoffs:
        cells = {"aim": _aim(cutoff)}
        for share in _CASE_SHARES:
            positive, negative = cutoff.rates.predictive_values(share)
            numbers.append(
                _keys(cutoff)
                | {"share of cases": share}
                | _with_ends("PPV", positive)
                | _with_ends("NPV", negative)
            )
            both = f"PPV {_percent(positive)}\nNPV {_percent(negative)}"
            cells[f"{share:.0%} cases"] = both
        shown.append(cells)
    caption = (
        f"How often a call is right, by how common “{assessed.positive}” is among "
        f"those tested. PPV is for calls of “{assessed.positive}”, and NPV for the "
        "others. A range takes sensitivity and specificity to the same end of their "
        "intervals."
    )
    page.table("predictive-values", caption, pd.DataFrame(numbers), pd.DataFrame(shown))


def add_round_cutoffs(page: Page, assessed: Assessment) -> None:
    positive, names = assessed.positive or "", ClassWords.methods
    rates = rates_by_cutoff(assessed.frame, assessed.classes or [], positive)
    caption = (
        f"PAMIR, calling a sample “{positive}” if its probability is above the cutoff. "
        "Precision is the share of those calls that are right."
    )
    if "fold" in assessed.frame:
        caption += " Probabilities are moved to common class shares, and splits pooled."
    page.table(
        "sensitivity-specificity",
        f"{caption} A cutoff picked from this table needs testing on new samples.",
        rates.rename(index=names, level="method").reset_index(),
        _rounded(rates.xs("pamir")[["sensitivity", "specificity", "precision"]]),
    )
    errors = rates["error rate"].unstack("method")[assessed.scores.methods]
    errors = errors.loc[0.3:0.7].rename(columns=names)
    page.table(
        "error-by-cutoff",
        "Each method's error rate at the middle cutoffs. Lower is better.",
        errors.reset_index(),
        _rounded(errors),
    )


def _keys(cutoff: Cutoff) -> dict[str, str | float]:
    return {"aim": cutoff.aim, "level": cutoff.level, "cutoff": cutoff.probability}


def _aim(cutoff: Cutoff) -> str:
    return f"{cutoff.level:.0%} {cutoff.aim}"


def _with_ends(name: str, found: ScoreInterval) -> dict[str, float]:
    return {
        name: found.value,
        f"{name} lower": found.lower,
        f"{name} upper": found.upper,
    }


def _as_typed(probability: float) -> str:
    if np.isnan(probability):
        return "too few samples"
    return np.format_float_positional(probability)


def _percent(found: ScoreInterval) -> str:
    """Write "90% (82 to 95)", with a decimal near 0 and 100."""
    if np.isnan(found.value):
        return "–"
    value, lower, upper = (
        f"{100 * x:.{1 if 0 < min(x, 1 - x) < 0.02 else 0}f}" for x in astuple(found)
    )
    if np.isnan(found.lower) or np.isnan(found.upper):
        return f"{value}%"
    return f"{value}% ({lower} to {upper})"


def _rounded(rates: pd.DataFrame) -> pd.DataFrame:
    return rates.apply(lambda column: column.apply(number, scale=0.5)).reset_index()
