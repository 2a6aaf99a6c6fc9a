"""The look of every figure: colours, text and margins."""

import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
GREY = "#777777"
_PALETTE = [BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#000000"]
METHOD_COLOURS = {
    "pamir": BLUE,
    "background": VERMILION,
    "forest": ORANGE,
    "ridge": GREEN,
    "guess": GREY,
}
PHONE_WIDTH = 6  # inches: the widest figure whose text a phone still shows legibly
MOST_AXES_DRAWN = 6  # the table of features has them all
_MOST_MEASURED = 20
_TICKS = 0.25  # inches beside a row's name
_POINTS_PER_INCH = 72

STYLE: Any = {
    "text.parse_math": False,  # or a name holding $x$ would be typeset
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "figure.autolayout": False,  # margins are fixed; see `frame`
    "figure.constrained_layout.use": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 3,  # embedding TrueType takes a third of the time to draw
    "savefig.dpi": 200,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,  # placing a title by trial measures every tick
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


def line_style(k: int) -> dict[str, Any]:
    """Return a colour and dash for the k-th class."""
    dashes = ["-", "--", ":", "-."]
    cycle, colour = divmod(k, len(_PALETTE))
    return {"color": _PALETTE[colour], "linestyle": dashes[cycle % len(dashes)]}


def dots(count: int) -> dict[str, Any]:
    """Return scatter settings that stay readable for `count` points."""
    many = count > 1000
    size, alpha = (5, 0.3) if many else (16, 0.6)
    return {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": many}


def label(text: str, most: int = 40) -> str:
    """Fit users' text on one line of a figure, keeping both of its ends."""
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > most:
        text = text.replace(" (unclassified)", " (uncl.)")
    if len(text) <= most:
        return text
    return f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def legend(
    owner: Any, handles: Sequence[Any], names: Sequence[str], **place: Any
) -> None:
    """Add a legend; matplotlib's own would hide names that start with _."""
    box = owner.legend(handles, ["name"] * len(handles), **place)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def diagonal(axes: Axes, start: float = 0) -> None:
    axes.axline((start, start), slope=1, color=GREY, linewidth=0.8, linestyle=":")


def text_width(names: Sequence[str]) -> float:
    """Return the width in inches of the longest of `names`."""
    font = FontProperties(size=STYLE["font.size"])
    measure = text_to_path.get_text_width_height_descent
    longest = sorted(names, key=len)[-_MOST_MEASURED:]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        points = max(measure(name, font, False)[0] for name in longest)
    return 1.04 * points / _POINTS_PER_INCH  # a browser's font may be a little wider


def frame(
    figure: Figure,
    rows: Sequence[str] = (),
    top: float = 0.35,
    across: float = 0.08,
    down: float = 0.0,
    bottom: float = 0.55,
    right: float = 0.25,
    left: float = 0.9,
) -> None:
    """Leave room on the left for the names of `rows`, or else `left` for an axis.

    Margins are in inches; the gaps `across` and `down` are shares of a panel. They
    are fixed, since finding them by trial doubles the time to draw a figure.
    """
    width, height = figure.get_size_inches()
    if len(rows):
        left = min(text_width(rows) + _TICKS, 0.6 * width)
    edges = left / width, bottom / height, 1 - right / width, 1 - top / height
    figure.subplotpars.update(*edges, across, down)
