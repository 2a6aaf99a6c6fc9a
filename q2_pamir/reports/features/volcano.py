"""Every feature's effect against its q-value, with the leading ones named."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...effects.records import SIGNIFICANT
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.page import Page
from ..common.style import GREY, STYLE, frame, label, legend, text_width
from .drawing import class_colours, dot_colours, draw_dots, label_changes
from .feature_table import shortened
from .findings import Findings

_FONT, _LINE = 8, 0.15  # of a name, in points and in inches
_MOST_NAMED = 8  # and the two clearest in each direction
_MOST_TRIED = 500  # places for a name
_MOST_AVOIDED = 400  # dots that a name tries not to cover
# A name hides the lines behind it, but not the dots.
_NAME_STYLE = {
    "ha": "center",
    "va": "center",
    "zorder": 1,
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0},
}


def add_volcano(
    page: Page, model: Model, findings: Findings, turnover: pd.DataFrame
) -> None:
    change, _, _, q = findings.columns
    features = findings.features.dropna(subset=q)
    shown = [name for name in ("class", change, q) if name in features]
    points = pd.DataFrame({"x": features[change], "y": -np.log10(features[q] + 1e-300)})
    colours = dot_colours(model, findings)[points.index]
    if "class" in turnover:  # a dot stands for one class only
        turnover = turnover[turnover["class"] == turnover.index.map(features["class"])]
    ringed = features.index.isin(turnover.index)
    clear = features[features[q] < SIGNIFICANT]
    each_way = clear.groupby(clear[change] > 0).cumcount() < 2
    named = clear.index[each_way | (np.arange(len(clear)) < _MOST_NAMED)]

    caption = f"A dot for each feature. Above the dotted line, q < {SIGNIFICANT}"
    caption += ", and the clearest are named." if len(named) else "."
    if "class" in features:
        caption += " Each is drawn in the class where it stands out most."
    marks = [(name, c, c) for name, c in class_colours(model, findings).items()]
    if (colours == "black").any():
        marks.append(("other classes", "black", "black"))
    if ringed.any():
        marks.append(("vanishes or appears", GREY, "white"))
    foot = 0.75 + 0.2 * -(-len(marks) // 3)
    numbers = features[["feature ID", *shown]].apply(shortened)
    with page.figure("volcano", caption, numbers, 3.7 + foot) as figure:
        frame(figure, top=0.45, left=0.65, right=0.1, bottom=foot)
        axes = figure.subplots()
        for own, hollow in (~ringed, False), (ringed, True):
            draw_dots(axes, points["x"][own], points["y"][own], colours[own], hollow)
        axes.axhline(-np.log10(SIGNIFICANT), color=GREY, linewidth=0.8, linestyle=":")
        reach, top = max(points["x"].abs().max(), 0.1), max(points["y"].max(), 2)
        ends = np.quantile([*points["x"], -0.4 * reach, 0.4 * reach], [0, 1])
        axes.set(
            xlim=ends + [-0.2 * reach, 0.2 * reach], ylim=(-0.02 * top, 1.15 * top)
        )
        axes.set_ylabel("−log10 q-value")
        axes.locator_params(axis="y", nbins=5)
        label_changes(axes, model, findings, coloured="class" not in features)
        _name_points(axes, points, features["name"][named])
        handles = [Line2D([], [], ls="", marker="o", mec=m[1], mfc=m[2]) for m in marks]
        if marks:
            names = [label(mark[0], 24) for mark in marks]
            legend(figure, handles, names, loc="lower center", ncols=3, borderaxespad=0)
        page.link(axes, points.set_axis(features["feature ID"]), "features", shown)


def _name_points(axes: Axes, points: pd.DataFrame, names: pd.Series) -> None:
    """Put each name, in turn, at the nearest place that covers little else."""
    to_inches = axes.transData + axes.figure.dpi_scale_trans.inverted()
    places = pd.DataFrame(to_inches.transform(points), points.index)
    low, high = to_inches.transform(np.transpose([axes.get_xlim(), axes.get_ylim()]))
    grid = np.mgrid[low[0] : high[0] : 0.07, low[1] : high[1] : 0.05].reshape(2, -1).T
    # The clearest come first, so the crowd at the bottom is what is left out.
    avoided, spots = places.to_numpy("f4")[:_MOST_AVOIDED], grid.astype("f4")
    across, down = (np.abs(spots[:, [k]] - avoided[:, k]) for k in (0, 1))
    level = down < 0.7 * _LINE
    boxes: list[tuple[Array, Array]] = []
    paths: list[Array] = []
    ties, steps = [], np.linspace(0.1, 0.9, 5)[:, None, None]
    for row, name in names.items():
        text, point = label(name, 28), places.loc[row].to_numpy()
        half = np.array([text_width([text]) * _FONT / STYLE["font.size"], _LINE]) / 2
        nearest = np.clip(point, grid - half, grid + half)
        cost = np.hypot(*(nearest - point).T) + 0.2 * np.abs(grid[:, 1] - point[1])
        cost += 0.6 * np.count_nonzero(level & (across < half[0] + 0.04), axis=1)
        cost += 1e3 * ((grid - half < low) | (grid + half > high)).any(axis=1)
        for centre, size in boxes:
            cost += 1e2 * (np.abs(grid - centre) < half + size + (0.1, 0)).all(axis=1)
        near = np.argsort(cost)[:_MOST_TRIED]
        path = point + steps * (nearest[near] - point)
        for centre, size in boxes:  # a tie through another name would seem to be its
            cost[near] += (np.abs(path - centre) < size).all(axis=2).any(axis=0)
        for passed in paths:
            cost[near] += (np.abs(passed - grid[near]) < half).all(axis=2).any(axis=0)
        best = near[cost[near].argmin()]
        paths.append(point + steps * (nearest[best] - point))
        boxes.append((grid[best], half))
        centre, *tie = to_inches.inverted().transform(
            [grid[best], nearest[best], point]
        )
        axes.text(*centre, text, fontsize=_FONT, **_NAME_STYLE)
        ties += [*tie, (np.nan, np.nan)]
    axes.plot(*np.reshape(ties, (-1, 2)).T, color=GREY, linewidth=0.5, zorder=0)
