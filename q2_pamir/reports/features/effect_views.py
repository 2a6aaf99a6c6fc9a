"""The leading effects, with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...effects.records import NO_LIMIT, SIGNIFICANT
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.page import Page, plural
from ..common.style import frame, label
from .drawing import direction_colours, label_changes, name_rows, rule_rows
from .findings import Findings


def add_effects_figure(page: Page, model: Model, findings: Findings) -> None:
    leaders = findings.leaders
    names = [row_name(feature, 34) for _, feature in leaders.iterrows()]
    height = 1.4 + (0.38 if "class" in leaders else 0.24) * len(leaders)
    with page.figure("effects", _caption(findings), leaders, height) as figure:
        frame(figure, "\n".join(names).split("\n"), top=0.5, bottom=0.7)
        axes = figure.subplots()
        colours = direction_colours(findings)[leaders.index].to_numpy()
        change, lower, upper = leaders[findings.columns[:3]].to_numpy().T
        _draw_intervals(axes, change, lower, upper, colours)
        name_rows(axes, names)
        label_changes(axes, model, findings)


def row_name(feature: pd.Series, most: int) -> str:
    where = f"\nin {label(feature['class'], most - 3)}" if "class" in feature else ""
    return label(feature["name"], most) + where


def _caption(findings: Findings) -> str:
    leaders = findings.leaders
    count = f"{plural(len(leaders), 'feature')}, of {len(findings.features):,}"
    each = ", each in the class where it stands out most" * ("class" in leaders)
    if not findings.tested:
        return f"The largest estimates: {count}{each}. There are no intervals."
    start = "The clearest effects"
    if not (findings.significant | findings.curved).any():
        start = "The nearest to significance, which chance alone could give"
    return (
        f"{start}: {count}{each}. Bars are 95% intervals, grey unless q < "
        f"{SIGNIFICANT}; an arrow marks one that is open or runs off the plot. Being "
        "picked as the clearest, these tend to be overstated."
    )


def _draw_intervals(
    axes: Axes, change: Array, lower: Array, upper: Array, colours: Array
) -> None:
    places = np.arange(len(change))
    # Where an end is open, the data set no estimate either.
    closed = ~((lower <= -NO_LIMIT) | (upper >= NO_LIMIT))
    ends = np.abs(np.r_[lower, upper])
    needed = np.nanmax([*np.abs(change[closed]), *np.fmax(lower, -upper)[~closed], 0.5])
    reach = 1.08 * max(needed, min(ends[ends < NO_LIMIT].max(initial=0), 2 * needed))
    reach *= 1 if closed.all() else 1.2

    bars = np.clip(np.where(np.isnan(lower), change, [lower, upper]), -reach, reach)
    axes.hlines(places, *bars, colors=colours)
    for drawn, x, mark in (
        (closed, change, "o"),
        (lower < -reach, bars[0], "<"),
        (upper > reach, bars[1], ">"),
    ):
        axes.scatter(x[drawn], places[drawn], c=colours[drawn], s=26, marker=mark)
    rule_rows(axes, places)
    axes.set_xlim(-1.04 * reach, 1.04 * reach)


def add_leading_table(page: Page, model: Model, findings: Findings) -> None:
    """Print the leading effects as a paper would."""
    leaders, curved = findings.leaders, findings.curved[findings.leaders.index]
    shown = pd.DataFrame({"Feature": leaders["name"]})
    if "class" in leaders:
        shown["Class"] = leaders["class"]
    estimates = leaders[findings.columns[:3]].to_numpy()
    heading = "log2 fold change" + " in share" * findings.by_share
    shown[heading] = [interval_text(*row) for row in estimates]
    caption = "The same effects, as estimates only."
    if findings.tested:
        shown["q-value"] = leaders[findings.columns[3]].map(_q_text)
        caption = "The same effects, with 95% intervals."
    if (np.abs(estimates) >= NO_LIMIT).any():
        caption += " A feature with no reads in some class has a limit on one side."

    other = ("", "Against the typical feature")
    if not findings.by_share:
        other = ("share-", "In share of the reads")
    for prefix, heading in other, ("between-", "Between groups"):
        if f"{prefix}q-value" in leaders:
            pairs = leaders[[f"{prefix}log2-fold-change", f"{prefix}q-value"]]
            shown[heading] = [_beside(*pair) for pair in pairs.to_numpy()]
    if "Between groups" in shown:
        caption += (
            f" “Between groups” compares whole groups of “{model.groups_name}”, so any "
            "other difference among them can confound it."
        )
        caption += " It is against the typical feature." * findings.by_share
    if "any-q-value" in leaders and findings.tested:
        shown["Any class: q-value"] = leaders["any-q-value"].map(_q_text)
    if curved.any():
        shown["Shape"] = np.where(curved, "not straight", "")
        caption += " Where the shape is not straight, this is only the overall slope."
    page.table("leading", caption, leaders, shown)


def interval_text(change: float, lower: float, upper: float) -> str:
    if np.isnan(lower):
        return "" if np.isnan(change) else f"{change:.2f}"
    if lower <= -NO_LIMIT and upper >= NO_LIMIT:
        return "too few reads to tell"
    if lower <= -NO_LIMIT:
        return f"at most {upper:.2f}"
    if upper >= NO_LIMIT:
        return f"at least {lower:.2f}"
    return f"{change:.2f} ({lower:.2f}\xa0to\xa0{upper:.2f})"  # wraps in one place


def _beside(change: float, q: float) -> str:
    if np.isnan(q):
        return interval_text(change, q, q)
    return f"{change:.2f} (q\xa0{_q_text(q)})"


def _q_text(q: float) -> str:
    if np.isnan(q):
        return ""
    text = "<0.0001" if q < 1e-4 else f"{q:.2g}"
    return f"{q:.4f}" if text == str(SIGNIFICANT) else text  # show which side it is on
