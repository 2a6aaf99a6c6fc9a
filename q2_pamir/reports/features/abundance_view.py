"""The leading features in the data, from summaries that show no single sample."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from ...effects.summaries import LEAST_SAMPLES
from ...model.record import Model
from ...numerics.arrays import Array
from ...predictor.records import Abundance
from ..common.page import Page
from ..common.style import BLUE, VERMILION, frame, label, legend, line_style
from .drawing import MOST_COLOURS, name_rows, percentage, rule_rows
from .findings import Findings

_MOST_MARKS = 48


def add_abundance(page: Page, model: Model, findings: Findings) -> None:
    abundance, leaders = model.fit.abundance, findings.leaders
    if abundance is None or not len(abundance.sizes):
        page.add(
            "text",
            f"Abundance is summarised only over {LEAST_SAMPLES} samples or more, so "
            "that no single sample shows, and this study is too small for that.",
        )
        return
    numbers = _numbers(model, abundance, leaders)
    # With many classes, draw those in which the leading features stand out.
    means = abundance.means[leaders.index]
    apart = np.abs(means - means.mean(axis=1, keepdims=True)).max(axis=0)
    drawn = np.sort(np.argsort(-apart, kind="stable")[:MOST_COLOURS])
    leaders = leaders.head(_MOST_MARKS // len(drawn))
    names, colours = _key(model, findings, abundance, drawn)

    rows = [label(name, 28) for name in leaders["name"]]
    key = 0.1 + 0.2 * -(-len(drawn) // 2)  # inches
    height = 0.7 + key + len(leaders) * (0.14 + 0.075 * len(drawn))
    caption = _caption(model, abundance, len(drawn))
    with page.figure("abundance", caption, numbers, height) as figure:
        frame(figure, rows, top=key + 0.1, across=0.15)
        left, right = figure.subplots(1, 2, width_ratios=[5, 2])
        step, handles = 0.74 / len(drawn), []
        for k, (column, colour) in enumerate(zip(drawn, colours, strict=True)):
            places = np.arange(len(leaders)) + (k - (len(drawn) - 1) / 2) * step
            mean = abundance.means[leaders.index, column]
            spread = abundance.deviations[leaders.index, column]
            low = np.maximum(mean - spread, abundance.floor[0])
            left.hlines(places, low, np.minimum(mean + spread, 0), color=colour, lw=1)
            handles += left.plot(mean, places, "o", color=colour, markersize=4)
            shares = 100 * abundance.prevalence[leaders.index, column]
            right.hlines(places, 0, shares, color=colour, linewidth=4)
        left.axvline(abundance.floor[0], color="#BBBBBB", linestyle=":", zorder=0)
        left.locator_params(axis="x", integer=True, nbins=4, min_n_ticks=1)
        left.xaxis.set_major_formatter(percentage)
        name_rows(left, rows)
        left.set(xlabel="Share of reads", xlim=left.get_xlim())
        right.set(xlabel="Found in (%)", xlim=(0, 100), xticks=[0, 100], yticks=[])
        for axes in left, right:
            axes.set_ylim(len(leaders) - 0.5, -0.5)
            rule_rows(axes, np.arange(1, len(leaders)) - 0.5)
        legend(figure, handles, names, loc="upper center", ncols=2)


def _numbers(model: Model, abundance: Abundance, leaders: pd.DataFrame) -> pd.DataFrame:
    rows, width = leaders.index, len(abundance.sizes)
    trait = abundance.trait
    if model.classes:
        trait = np.array(model.classes, object)[trait.astype(int)]
    return pd.DataFrame(
        {
            "name": leaders["name"].repeat(width),
            "feature ID": leaders["feature ID"].repeat(width),
            "trait": np.tile(trait, len(rows)),
            "samples": np.tile(abundance.sizes.astype(int), len(rows)),
            "prevalence": abundance.prevalence[rows].ravel(),
            "mean log10 share": abundance.means[rows].ravel(),
            "standard deviation": abundance.deviations[rows].ravel(),
        }
    )


def _key(
    model: Model, findings: Findings, abundance: Abundance, drawn: Array
) -> tuple[list[str], list]:
    """Name and colour the classes or bins that are `drawn`."""
    trait = abundance.trait[drawn]
    if model.classes is None:
        names = [
            f"{label(model.trait_name, 14)} about {value:g}"
            for value in _rounded(trait)
        ]
        colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(drawn))))
    else:
        classes = [model.classes[int(place)] for place in trait]
        names = [label(name, 24) for name in classes]
        places = trait if len(model.classes) <= MOST_COLOURS else range(len(drawn))
        colours = [line_style(int(k))["color"] for k in places]
        if findings.positive is not None:
            colours = [VERMILION if c == findings.positive else BLUE for c in classes]
    sizes = abundance.sizes[drawn]
    return [f"{x} (n = {n:,.0f})" for x, n in zip(names, sizes, strict=True)], colours


def _rounded(values: Array) -> Array:
    """Keep just the digits that tell `values`, which rise, well apart."""
    gap = np.diff(values).min() if len(values) > 1 else 1
    return values.round(int(np.ceil(-np.log10(gap / 5))))


def _caption(model: Model, abundance: Abundance, drawn: int) -> str:
    caption = (
        "Geometric means, with one standard deviation each way. The dotted line is "
        "half a read, which is added to every share; a mean is put there if under "
        "three samples have reads. These are plain shares of all reads, so they can "
        "differ from the effects"
    )
    adjusted = model.batch_name is not None or model.covariates
    caption += ", which are adjusted." if adjusted else "."
    if abundance.sizes.sum() < len(model.fit.placements.trait):
        part = "Classes" if model.classes else "Bins"
        caption += f" {part} of under {LEAST_SAMPLES} samples are left out."
    if drawn < len(abundance.sizes):
        caption += f" The {drawn} classes that stand out most are drawn."
    return caption
