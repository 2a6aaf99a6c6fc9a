"""Tables of scores with their intervals, and each split's error."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.colors import to_rgba

from ...numerics.arrays import Array
from ...validation.added_value import AddedValue
from ...validation.assessment import Assessment
from ...validation.intervals import ScoreInterval
from ..common.frames import frame
from ..common.page import Page
from ..common.style import METHOD_COLOURS, dots
from .confounding import added_value_note
from .wording import MEASURES, glossary, method_names, number, verdict

_ScoresByMethod = dict[str, dict[str, ScoreInterval]]
_DOWNLOADED = ["error rate", "balanced accuracy", "AUC", "log loss"]


def add_scores(
    page: Page, assessed: Assessment, by_split: pd.DataFrame | None = None
) -> None:
    categorical = bool(assessed.classes)
    overall = MEASURES[categorical]
    found = {
        method: {m: assessed.score(m, method) for m in [*assessed.within, *overall]}
        for method in assessed.scores.methods
    }
    # Programs may read the download's columns by position, so their order is fixed.
    numbers = _numbers(found, overall, categorical)
    parts = [numbers[_DOWNLOADED if categorical else overall]]
    if by_split is not None:
        spreads = by_split.groupby("method", sort=False).std().add_suffix(" sd")
        parts = [numbers[["method"]], *parts, spreads.reset_index(drop=True)]
    parts.append(numbers.filter(regex=" (lower|upper)$"))
    parts.append(_numbers(found, assessed.within, categorical).drop(columns="method"))

    caption = glossary(assessed)
    if np.isfinite(found["pamir"][assessed.leading].lower):
        caption = f"In brackets are 95% intervals. {caption}"
        if categorical and numbers["log loss lower"].isna().any():
            caption += " Log loss has no interval where a few mistakes decide it."
    page.add("heading", "Scores")
    page.table("scores", caption, pd.concat(parts, axis=1), _shown(found, categorical))


def add_differences(
    page: Page, assessed: Assessment, forest: str | None, value: AddedValue | None
) -> None:
    """Compare PAMIR with each baseline; `forest` says what that one was."""
    scores, categorical = assessed.scores, bool(assessed.classes)
    overall = [m for m in MEASURES[categorical] if m != "90% coverage"]
    gaps = {
        rival: {
            m: scores.difference("pamir", rival, m)
            for m in [*assessed.within, *overall]
        }
        for rival in scores.methods[1:]
    }
    if not gaps:
        return

    def outcome(measure: str) -> dict[str, list[str]]:
        judged = [row[measure] for row in gaps.values()]
        if value and measure == assessed.leading:
            judged[list(gaps).index("background")] = value.added
        return {
            f"by {measure}": ["–" if np.isnan(g.lower) else verdict(g) for g in judged]
        }

    within = _numbers(gaps, assessed.within, categorical).drop(columns="method")
    numbers = _numbers(gaps, overall, categorical).assign(**outcome(overall[0]))
    leading = outcome(assessed.leading)
    notes = [value and added_value_note(value), forest and f"The forest is {forest}."]
    with page.folded("PAMIR minus each baseline"):
        page.table(
            "differences",
            "Differences on the same samples, with 95% intervals. A tie means that the "
            "interval includes zero: this study cannot tell the two apart."
            + "".join(f" {note}" for note in notes if note),
            numbers.join(within).assign(**leading),
            _shown(gaps, categorical).assign(**leading),
        )


def _numbers(
    rows: _ScoresByMethod, measures: list[str], categorical: bool
) -> pd.DataFrame:
    return pd.DataFrame(
        {"method": method_names(categorical)[method]}
        | {
            f"{measure} {part}".removesuffix(" value"): value
            for measure in measures
            for part, value in asdict(row[measure]).items()
        }
        for method, row in rows.items()
    )


def _shown(rows: _ScoresByMethod, categorical: bool) -> pd.DataFrame:
    def cells(column: pd.Series) -> pd.Series:
        scale = 0.5
        if column.name in ("RMSE", "MAE"):
            scale = max(abs(found.value) for found in column)
        return column.map(lambda found: _cell(found, scale))

    names = [method_names(categorical)[method] for method in rows]
    table = pd.DataFrame(list(rows.values()), names).apply(cells)
    return table.rename_axis("method").reset_index()


def _cell(found: ScoreInterval, scale: float) -> str:
    value, lower, upper = (number(x, scale) for x in asdict(found).values())
    return value if lower == upper else f"{value}\n({lower} to {upper})"


def add_split_errors(page: Page, by_split: pd.DataFrame, categorical: bool) -> None:
    """Draw a box of each method's errors over the splits, as the paper does."""
    methods = list(by_split.index.unique("method"))
    names = method_names(categorical)
    rows = [names[method].replace(" ", "\n", 1) for method in methods]
    measures = ["error rate", "log loss"] if categorical else ["RMSE", "MAE"]
    caption = (
        "The cross-validation error in each split; lower is better. Each dot is one "
        "split. A box holds the middle half of them, and its line is their median."
    )
    numbers = by_split.rename(index=names, level="method").reset_index()
    with page.figure("errors", caption, numbers, 0.7 + 0.42 * len(methods)) as figure:
        frame(figure, "\n".join(rows).split("\n"), top=0.05, across=0.12)
        panels = figure.subplots(1, 2)
        for axes, measure in zip(panels, measures, strict=True):
            for place, method in enumerate(methods):
                values = by_split[measure].xs(method).to_numpy()
                _draw_box(axes, values, place, method, measure)
            axes.locator_params("x", nbins=4)
            axes.set(xlabel=measure[0].upper() + measure[1:], yticks=[])
            axes.set_ylim(len(methods) - 0.5, -0.5)
        panels[0].set_yticks(range(len(methods)), rows)


def _draw_box(axes: Axes, values: Array, place: int, method: str, measure: str) -> None:
    """Draw Tukey's box by hand: `boxplot` names its direction anew in each release."""
    (box,), colour = boxplot_stats(values), METHOD_COLOURS[method]
    name = f"{method}-{measure}".replace(" ", "-")
    axes.use_sticky_edges = False
    axes.barh(
        place,
        box["iqr"],
        height=0.64,
        left=box["q1"],
        facecolor=to_rgba(colour, 0.18),
        edgecolor=colour,
        gid=f"box-{name}",
    )
    starts, ends = [box["whislo"], box["q3"]], [box["q1"], box["whishi"]]
    axes.hlines([place, place], starts, ends, colour, linewidth=1)
    axes.vlines(box["med"], place - 0.32, place + 0.32, "black", zorder=3)
    # Steps of the golden ratio spread the dots evenly, and the same way each time.
    jitter = 0.5 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
    style = dots(len(values))
    axes.scatter(values, place + jitter, c=colour, gid=f"splits-{name}", **style)
