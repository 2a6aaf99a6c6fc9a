"""The leading effects: their intervals, and their curves along a number."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.effect_records import NO_LIMIT
from ...model.effects import COLUMNS
from ...model.record import Model
from ..common.frames import frame
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, label
from .findings import FOUND, Findings, in_words

WIDTH = 7.5  # inches
_LEAD_WIDTH = 6  # the first figure is narrow enough for a phone to show it whole
_CURVES_ACROSS = 3


def add_effects(page: Page, model: Model, findings: Findings) -> None:
    leaders = findings.leaders
    numbers = leaders.drop(columns=["found", "bent"])
    names = [label(name, 34) for name in leaders["name"]]
    if "class" in leaders:
        names = [
            f"{label(name, 34)}\nin {label(where, 28)}"
            for name, where in zip(leaders["name"], leaders["class"], strict=True)
        ]
    ends = ["lower", "higher"] if model.classes else ["falls", "rises"]
    where = "" if findings.positive is None else f"\nin {label(findings.positive, 16)}"
    unit = "" if model.classes else f" per SD of {label(model.trait_name, 18)}"

    page.add("heading", "Effects")
    size = 1.25 + (0.38 if "class" in leaders else 0.24) * len(leaders), _LEAD_WIDTH
    with page.figure("effects", _caption(findings), numbers, *size) as figure:
        frame(figure, "\n".join(names).split("\n"), top=0.5)
        axes = figure.subplots()
        _draw_intervals(axes, leaders)
        axes.set_yticks(range(len(names)), names)
        axes.set_title(f"← {ends[0]}{where}", y=1, loc="left", color=BLUE)
        axes.set_title(f"{ends[1]} →{where}", y=1, loc="right", color=VERMILION)
        axes.set(xlabel=f"log2 fold change{unit}", ylim=(len(names) - 0.4, -0.6))

    caption = "The same effects, as estimates only."
    if findings.tested:
        caption = (
            "The same effects, with 95% intervals. Of the features under a q-value, "
            "about that share are expected to be false finds (Benjamini–Hochberg)."
        )
    if (numbers[["lower", "upper"]].abs() >= NO_LIMIT).to_numpy().any():
        caption += " A feature with no reads in some class has a limit on one side."
    if leaders["bent"].any():
        caption += " Where the shape is not straight, this is only the overall slope."
    page.table("leading", caption, numbers, in_words(leaders))
    if (kept := findings.effects.kept[0]) < 1:
        page.add(
            "text",
            f"Read depth follows {model.trait_name}, and could pass for an effect. So "
            f"for effects the deeper samples were thinned, to {kept:.0%} of their "
            "reads at the least.",
        )


def _caption(findings: Findings) -> str:
    leaders = findings.leaders
    count = f"{plural(len(leaders), 'feature')}, of {len(findings.features):,}"
    each = ", each in the class where it stands out most" * ("class" in leaders)
    if not findings.tested:
        return f"The largest estimates: {count}{each}. There are no intervals."
    start = "The clearest effects"
    if not leaders[["found", "bent"]].to_numpy().any():
        start = "The nearest to a finding, which chance alone could give"
    return (
        f"{start}: {count}{each}. Bars are 95% intervals, grey unless q < {FOUND}; an "
        "arrow marks one that is open or runs off the plot. Being picked as the "
        "clearest, these tend to be overstated."
    )


def _draw_intervals(axes: Axes, leaders: pd.DataFrame) -> None:
    change, lower, upper = leaders[list(COLUMNS[:3])].to_numpy().T
    places = np.arange(len(leaders))
    colours = np.where(leaders["found"], np.where(change > 0, VERMILION, BLUE), GREY)
    # Where an end is open, the data set no estimate either.
    closed = ~((lower <= -NO_LIMIT) | (upper >= NO_LIMIT))
    ends = np.abs(np.r_[lower, upper])
    needed = np.r_[np.abs(change[closed]), np.fmax(lower, -upper)[~closed], 0.5].max()
    reach = 1.08 * max(needed, min(ends[ends < NO_LIMIT].max(initial=0), 2 * needed))
    reach *= 1 if closed.all() else 1.2

    axes.axvline(0, color=GREY, linewidth=0.8)
    bars = np.clip(np.where(np.isnan(lower), change, [lower, upper]), -reach, reach)
    axes.hlines(places, *bars, colors=colours)
    axes.scatter(change[closed], places[closed], c=colours[closed], s=26, zorder=3)
    for beyond, edge, mark in (
        (lower < -reach, -reach, "<"),
        (upper > reach, reach, ">"),
    ):
        edges = np.full(beyond.sum(), edge)
        axes.scatter(edges, places[beyond], c=colours[beyond], s=26, marker=mark)
    axes.grid(axis="y", color="#EEEEEE")
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlim=(-1.04 * reach, 1.04 * reach), axisbelow=True)


def add_curves(page: Page, model: Model, findings: Findings) -> None:
    leaders, points = findings.leaders, findings.effects.points
    curves = findings.effects.curves[leaders.index]
    numbers = pd.DataFrame(
        {
            "name": leaders["name"].repeat(len(points)),
            "feature ID": leaders["feature ID"].repeat(len(points)),
            "trait": np.tile(points, len(leaders)),
            "log2-fold-change": curves.ravel(),
        }
    )
    caption = (
        f"Each leading feature's fitted course over the middle 95% of "
        f"{model.trait_name}, against its own average and relative to the typical "
        "feature. It is drawn straight unless the data show a bend, and grey unless "
        f"the slope or the bend has q < {FOUND}."
    )
    rows = -(-len(leaders) // _CURVES_ACROSS)
    page.add("heading", f"Fitted curves along {model.trait_name}")
    with page.figure("curves", caption, numbers, 0.7 + 1.25 * rows, WIDTH) as figure:
        frame(figure, across=0.12, down=0.4)
        panels = figure.subplots(rows, _CURVES_ACROSS, sharex=True, sharey=True).ravel()
        panels[0].locator_params(nbins=3)
        for place, (axes, curve) in enumerate(zip(panels, curves, strict=False)):
            feature = leaders.iloc[place]
            colour = VERMILION if feature["log2-fold-change"] > 0 else BLUE
            if not feature["found"]:
                colour = "black" if feature["bent"] else GREY
            axes.axhline(0, color="#DDDDDD", linewidth=0.8)
            axes.plot(points, curve, color=colour, linewidth=2)
            axes.set_title(label(feature["name"], 26), fontsize=9, y=1)
            if place + _CURVES_ACROSS >= len(leaders):
                axes.tick_params(labelbottom=True)
        for axes in panels[len(leaders) :]:
            axes.set_visible(False)
        figure.supxlabel(label(model.trait_name), x=0.545, fontsize=9.5)
        figure.supylabel("log2 fold change", fontsize=9.5)
