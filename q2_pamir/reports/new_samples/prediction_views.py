"""Figures of samples whose true values are unknown, in order of prediction."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from ...model.record import Model
from ...numerics.arrays import Array
from ...schema import (
    ATYPICAL,
    INTERVAL_LEVEL,
    PROBABILITY,
    own_typicality,
    probabilities_of,
)
from ...study.tables.counts import CountTable
from ...study.tables.features import pool
from ..common import style
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, dots, label, legend, line_style

_LEADING = 20
_MOST_COLUMNS = 300
_MOST_NAMED = 30  # samples on an axis, or classes in a legend


def prediction_order(frame: pd.DataFrame, model: Model) -> Array:
    """Order rows by value, by the positive class, or by class and then certainty."""
    if model.positive is not None:
        return np.argsort(frame[PROBABILITY + model.positive].to_numpy(), kind="stable")
    if model.classes is None:
        return np.argsort(frame["prediction"].to_numpy(), kind="stable")
    chances = probabilities_of(frame, model.classes).to_numpy()
    return np.lexsort([-chances.max(axis=1), chances.argmax(axis=1)])


def add_overview(page: Page, frame: pd.DataFrame, model: Model, cutoff: float) -> None:
    """Draw every prediction in `frame`, which is in order."""
    n, classes, positive = len(frame), model.classes, model.positive
    places, marks = np.arange(1, n + 1), dots(n) | {"alpha": 1, "zorder": 3}
    numbers = frame[["prediction"]].copy()
    if classes is None:
        numbers = frame[["prediction", "lower", "upper"]]
        caption = f"Each sample's prediction, and its {INTERVAL_LEVEL:.0%} interval."
    elif positive is not None:
        numbers[PROBABILITY + positive] = frame[PROBABILITY + positive]
        caption = (
            f"Each sample's probability. The dotted line is the cutoff, {cutoff:g}."
        )
    else:
        numbers["probability"] = probabilities_of(frame, classes).max(axis=1)
        caption = "Each sample's probabilities, by predicted class and then certainty."
    strange = places[own_typicality(frame) < ATYPICAL]
    if len(strange):
        caption += " Marks along the top are atypical samples."

    named = classes if classes and not positive and len(classes) <= _MOST_NAMED else []
    key, bottom = 0.2 * -(-len(named) // 3), _room_below(frame.index)  # inches
    height = 2.7 + key + bottom
    with page.figure("overview", caption, numbers.reset_index(), height) as figure:
        style.frame(figure, top=0.3 + key, bottom=bottom)
        axes = figure.subplots()
        if classes is None:
            ends = frame["lower"], frame["upper"]
            axes.vlines(places, *ends, colors="#A9CFE5", rasterized=n > 1000)
            axes.scatter(places, frame["prediction"], color=BLUE, **marks)
            axes.set_ylabel(f"Predicted {label(model.trait_name, 26)}")
        elif positive is not None:
            colours = np.where(frame["prediction"] == positive, VERMILION, BLUE)
            axes.scatter(places, frame[PROBABILITY + positive], c=colours, **marks)
            axes.axhline(cutoff, color=GREY, linewidth=0.8, linestyle=":")
            axes.set(ylabel=f"Probability of {label(positive, 22)}", ylim=(-0.03, 1.03))
        else:
            _stack(axes, probabilities_of(frame, classes).to_numpy(), classes)
        axes.plot(
            strange,
            np.full(len(strange), 1.03),
            "|",
            color="black",
            alpha=0.3 if n > 1000 else 1,
            clip_on=False,
            rasterized=n > 1000,
            transform=axes.get_xaxis_transform(),
        )
        _sample_axis(axes, frame.index)


def _stack(axes: Axes, chances: Array, classes: list[str]) -> None:
    count = len(classes)
    colours = [line_style(k)["color"] for k in range(count)]
    if count > 6:
        colours = [colormaps["tab20"](k % 20) for k in range(count)]
    areas = axes.stackplot(
        np.arange(len(chances) + 1) + 0.5,
        np.vstack([chances, chances[-1]]).T,
        colors=colours,
        step="post",
        linewidth=0,
        rasterized=chances.size > 3000,
    )
    axes.set(ylabel="Probability", ylim=(0, 1))
    if count <= _MOST_NAMED:
        names = [label(name, 18) for name in classes]
        legend(axes.figure, areas, names, loc="upper center", ncols=3)


def add_heatmap(
    page: Page, model: Model, table: CountTable, order: Array, names: list[str]
) -> None:
    """Draw the observed shares of the features that carry most of the signal."""
    signal, n = model.fit.signal_shares(), len(order)
    leading = np.argsort(-signal[: model.features.modelled.sum()])[:_LEADING]
    counts = pool(table.matrix, model.features.pooling(table)[:, leading])
    shares = 100 * (counts / np.maximum(table.reads, 1)[:, None])[order]
    runs = np.array_split(np.arange(n), min(n, _MOST_COLUMNS))
    shown = np.array([shares[run].mean(axis=0) for run in runs]).T
    # Rows go from those that gather on the right to those that gather on the left.
    roots = np.sqrt(shown)
    rows = np.argsort(-(roots @ np.arange(len(runs))) / (roots.sum(axis=1) + 1e-12))
    shown, names = shown[rows], [names[j] for j in leading[rows]]

    ids = pd.Index(table.sample_ids)[order]
    spans = [" to ".join(dict.fromkeys(ids[run[[0, -1]]])) for run in runs]
    numbers = pd.DataFrame(shown.T, spans, names).round(5)
    numbers.insert(0, "samples", spans, allow_duplicates=True)
    caption = (
        f"The {plural(len(names), 'feature')} that carried most of the signal in "
        "training, as a percentage of each sample. A blank cell is none."
    )
    if len(runs) < n:
        caption += f" Each column is the mean of about {n / len(runs):.2g} samples."
    labels, bottom = [label(name, 28) for name in names], _room_below(ids)
    height = 0.8 + 0.19 * len(names) + bottom
    with page.figure("heatmap", caption, numbers, height) as figure:
        style.frame(figure, labels, top=0.7, bottom=bottom)
        axes, most = figure.subplots(), max(shown.max(), 1e-3)
        least = np.clip(shown[shown > 0].min(initial=most), most / 1e4, most / 10)
        image = axes.imshow(
            np.ma.masked_equal(shown, 0),
            cmap="viridis_r",
            norm=LogNorm(least, most),
            aspect="auto",
            interpolation="nearest",
            extent=(0.5, n + 0.5, len(names) - 0.5, -0.5),
        )
        axes.set_yticks(range(len(names)), labels)
        box = axes.get_position()
        strip = figure.add_axes((box.x0, 1 - 0.6 / height, box.width, 0.12 / height))
        bar = figure.colorbar(image, strip, orientation="horizontal", format="%g")
        strip.set_xlabel("% of the sample" if table.is_profile else "% of reads")
        strip.xaxis.set(ticks_position="top", label_position="top")
        bar.minorticks_off()
        _sample_axis(axes, ids)


def _room_below(ids: pd.Index) -> float:
    if len(ids) > _MOST_NAMED:
        return 0.55
    return 0.4 + style.text_width([label(name, 14) for name in ids])


def _sample_axis(axes: Axes, ids: pd.Index) -> None:
    axes.set(xlabel="Samples, in order of prediction", xlim=(0.5, len(ids) + 0.5))
    if len(ids) <= _MOST_NAMED:
        names = [label(name, 14) for name in ids]
        axes.set_xticks(range(1, len(ids) + 1), names, rotation=90)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
