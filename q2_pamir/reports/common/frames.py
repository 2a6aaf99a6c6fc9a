"""Fixed margins for figures. Finding them by trial doubles the time to draw one."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

_TICKS = 0.25  # inches beside a row's name
_POINTS_PER_INCH = 72


def frame(
    figure: Figure,
    rows: Sequence[str] = (),
    top: float = 0.35,
    across: float = 0.08,
    down: float = 0.0,
    bottom: float = 0.55,
    right: float = 0.25,
) -> None:
    """Leave room on the left for the names of `rows`, or else for a number axis.

    Margins are in inches; the gaps `across` and `down` are shares of a panel.
    """
    font, (width, height) = FontProperties(), figure.get_size_inches()
    measure = text_to_path.get_text_width_height_descent
    # A browser may draw the names in a font a little wider than this one.
    names = [1.04 * measure(name, font, False)[0] / _POINTS_PER_INCH for name in rows]
    left = min(max(names, default=0.65) + _TICKS, 0.6 * width)
    figure.set_layout_engine(None)  # "none" would still cost a trial drawing
    figure.subplotpars.update(
        left / width, bottom / height, 1 - right / width, 1 - top / height, across, down
    )
