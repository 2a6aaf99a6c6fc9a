"""Fixed margins for figures. Finding them by trial doubles the time to draw one."""

import warnings
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .style import STYLE

_MOST_MEASURED = 20
_TICKS = 0.25  # inches beside a row's name
_POINTS_PER_INCH = 72


def text_width(names: Sequence[str]) -> float:
    """Return the width in inches of the longest of `names`."""
    font, measure = (
        FontProperties(size=STYLE["font.size"]),
        text_to_path.get_text_width_height_descent,
    )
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

    Margins are in inches; the gaps `across` and `down` are shares of a panel.
    """
    width, height = figure.get_size_inches()
    if len(rows):
        left = min(text_width(rows) + _TICKS, 0.6 * width)
    edges = left / width, bottom / height, 1 - right / width, 1 - top / height
    figure.subplotpars.update(*edges, across, down)
