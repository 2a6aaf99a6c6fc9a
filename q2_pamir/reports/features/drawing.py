"""What the figures of features share. Ticks and Axes are slow, so few are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from ...numerics.arrays import Array
from ..common.style import BLUE, GREY, VERMILION, label, legend, line_style, text_width
from .findings import Findings
from .wording import scale_of

MOST_COLOURS = 7  # in the palette
WIDTH = 5  # inches, at which a phone shows a figure's text at about 10 pixels
_FAINT, _PALE = "#E3E3E3", "#AAAAAA"
_MOST_VECTOR_DOTS = 2500
_ACROSS = 3  # panels
_TITLE, _FOOT, _GAP = 0.45, 0.55, 0.14  # inches above, below and between panels


def name_rows(axes: Axes, names: Sequence[str], right: bool = False) -> list[Any]:
    """Write `names` beside rows 0, 1, 2, which run down the page."""
    shift = offset_copy(
        axes.get_yaxis_transform(), axes.figure, 6 if right else -6, 0, "points"
    )
    style = {"transform": shift, "ha": "left" if right else "right", "va": "center"}
    axes.set(yticks=[], ylim=(len(names) - 0.4, -0.6))
    return [axes.text(right, k, name, **style) for k, name in enumerate(names)]


def rule_rows(axes: Axes, places: Sequence[float] | Array) -> None:
    lines = [[(0, y), (1, y)] for y in places]
    rules = LineCollection(lines, colors=_FAINT, linewidths=0.6, zorder=0)
    rules.set_transform(axes.get_yaxis_transform())
    axes.add_collection(rules, autolim=False)  # or the axis would stretch to 1


def name_ends(axes: Axes, down: str, up: str, coloured: bool = True) -> None:
    axes.set_title(f"← {down}", loc="left", color=BLUE if coloured else "black")
    axes.set_title(f"{up} →", loc="right", color=VERMILION if coloured else "black")


def label_changes(axes: Axes, findings: Findings, coloured: bool = True) -> None:
    """Say what the horizontal axis of effects measures, and which way."""
    model = findings.model
    ends = ["lower", "higher"] if model.classes else ["falls", "rises"]
    if findings.is_change:
        ends = ["loses", "gains"]
    if findings.baseline:
        # Each end has half of the axes, at 11 characters to an inch.
        room = int(5.5 * axes.get_position().width * axes.figure.get_figwidth())
        link = "against" if findings.is_change else "than"
        where = f"in {findings.positive}"
        if findings.positive is None:
            where = f"{link} {findings.baseline}"
        where = label(where, room - 3)
        gap = " " if len(where) + 10 < room else "\n"
        ends = [f"{end}{gap}{where}" for end in ends]
    name_ends(axes, ends[0], ends[1], coloured)
    unit = "" if model.classes else f" per SD of {label(model.trait_name, 18)}"
    axes.set_xlabel(f"log2 fold change{unit}\n{label(scale_of(findings), 44)}")
    axes.locator_params(axis="x", nbins=6)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)


def direction_colours(findings: Findings) -> pd.Series:
    colours = np.where(findings.rises, VERMILION, BLUE)
    return pd.Series(colours, findings.features.index).where(findings.significant, GREY)


def class_colours(findings: Findings) -> dict[str, str]:
    """Colour the classes that have significant features, if there are over two."""
    model = findings.model
    if "class" not in findings.features or model.classes is None:
        return {}
    found = findings.features["class"][findings.significant].value_counts().index
    # Of many classes, the last colour, black, is left for the rest.
    many = len(model.classes) > MOST_COLOURS
    names = sorted(found[: MOST_COLOURS - 1]) if many else model.classes
    return {c: line_style(k)["color"] for k, c in enumerate(names) if c in found}


def dot_colours(findings: Findings) -> pd.Series:
    """Colour significant features by class where there are several, or by direction."""
    colours = direction_colours(findings)
    if "class" in findings.features:
        colours = findings.features["class"].map(class_colours(findings))
    return colours.astype(object).fillna("black").where(findings.significant, _PALE)


def draw_dots(axes: Axes, x: Any, y: Any, colours: Any, hollow: bool = False) -> None:
    """Draw a colour at a time, which is far quicker than `scatter`; grey goes below."""
    many = len(x) > _MOST_VECTOR_DOTS
    for colour in sorted(set(colours), key=lambda name: (name != _PALE, name)):
        own = np.asarray(colours) == colour
        style = {"mfc": "white", "mew": 1} if hollow else {"mew": 0, "alpha": 0.7}
        axes.plot(
            *np.array([x, y])[:, own],
            "o",
            color=colour,
            ms=3 if many else 4.2,
            rasterized=many,
            **style,
        )


def add_key(figure: Figure, marks: Sequence[tuple[str, str, str]]) -> None:
    """Explain dots at the foot of `figure`: each has a name, an edge and a fill."""
    if marks:
        handles = [Line2D([], [], ls="", marker="o", mec=m[1], mfc=m[2]) for m in marks]
        names = [label(mark[0], 21) for mark in marks]
        place = {"loc": "lower center", "borderaxespad": 0, "handletextpad": 0}
        legend(figure, handles, names, ncols=_ACROSS, columnspacing=0.5, **place)


def key_height(count: int) -> float:
    return 0.2 * ceil(count / _ACROSS)


def percentage(power: float, _: int = 0) -> str:
    share = 100 * 10.0**power
    return f"{np.format_float_positional(share, 2, fractional=False, trim='-')}%"


def round_ticks(low: float, high: float, integer: bool = False) -> dict[float, str]:
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10], integer=integer).tick_values(low, high)
    return {tick: f"{tick + 0:g}" for tick in ticks if low <= tick <= high}


@dataclass(frozen=True)
class Axis:
    """One side of every panel."""

    start: float
    end: float
    ticks: dict[float, str]
    name: str

    @classmethod
    def plain(cls, start: float, end: float, name: str) -> "Axis":
        return cls(start, end, round_ticks(start, end), label(name, 70))

    @classmethod
    def of_shares(cls, logs: Array, name: str) -> "Axis":
        """Span `logs`, which are log10 shares, with ticks in percent."""
        low, high = np.nanmin(logs) - 0.15, np.nanmax(logs) + 0.15
        ticks = {at: percentage(at) for at in round_ticks(low, high, integer=True)}
        return cls(low, high, ticks, name.capitalize())


class Panels:
    """Small plots on one scale, a feature each, drawn straight on the figure."""

    WIDTH = 6.4  # inches; on a phone they scroll

    @staticmethod
    def height(count: int, each: float) -> float:
        """Return the figure's height in inches, given that of `each` panel."""
        return ceil(count / _ACROSS) * (each + _TITLE) + _FOOT

    def __init__(
        self, figure: Figure, titles: Sequence[str], x: Axis, y: Axis, key: float = 0
    ) -> None:
        """Leave `key` inches at the foot for a legend."""
        self.figure, count = figure, len(titles)
        width, height = figure.get_size_inches()
        left = text_width(["", *y.ticks.values()]) + (0.35 if y.name else 0.12)
        across = (width - left) / _ACROSS
        down = (height - _FOOT - key) / ceil(count / _ACROSS)
        row, column = np.divmod(np.arange(count), _ACROSS)
        self._corners = np.c_[left + column * across, height - (row + 1) * down]
        self._start = np.array([x.start, y.start])
        size = np.array([across - _GAP, down - _TITLE])
        self._scale = size / [x.end - x.start, y.end - y.start]

        grid = [[(at, y.start), (at, y.end)] for at in x.ticks]
        grid += [[(x.start, at), (x.end, at)] for at in y.ticks]
        self.lines([(k, line) for k in range(count) for line in grid], _FAINT, 0.6)
        middle = (x.start + x.end) / 2
        for k, title in enumerate(titles):
            self._text(k, middle, y.end, title, (0, 0.04), "center", "bottom")
            if k + _ACROSS >= count:
                for at, name in x.ticks.items():
                    self._text(k, at, y.start, name, (0, -0.05), "center", "top")
            if k % _ACROSS == 0:
                for at, name in y.ticks.items():
                    self._text(k, x.start, at, name, (-0.06, 0), "right", "center")
        figure.text(0.5 + left / width / 2, (0.1 + key) / height, x.name, ha="center")
        figure.text(0.05 / width, 0.5, y.name, va="center", rotation=90)

    def lines(self, lines: list[tuple[int, Any]], colours: Any, width: float) -> None:
        """Draw lines, each given as its panel and its points, (m, 2)."""
        paths = [self._inches(k, points) for k, points in lines]
        drawn = LineCollection(paths, colors=colours, linewidths=width)
        drawn.set_transform(self.figure.dpi_scale_trans)
        self.figure.add_artist(drawn)

    def marks(self, panels: Array, points: Array, colour: str, marker: str) -> None:
        x, y = self._inches(panels, points).T
        drawn = Line2D(x, y, color=colour, marker=marker, markersize=4.5, linestyle="")
        drawn.set_transform(self.figure.dpi_scale_trans)
        self.figure.add_artist(drawn)

    def _inches(self, panels: Any, points: Any) -> Array:
        return self._corners[panels] + (np.asarray(points) - self._start) * self._scale

    def _text(
        self, panel: int, x: float, y: float, text: str, shift: Any, ha: str, va: str
    ) -> None:
        place, inches = self._inches(panel, (x, y)) + shift, self.figure.dpi_scale_trans
        self.figure.text(*place, text, ha=ha, va=va, fontsize=8, transform=inches)
