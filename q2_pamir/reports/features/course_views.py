"""The leading features along the trait: fitted curves, and each group's own line."""

import numpy as np
import pandas as pd

from ...effects.records import SIGNIFICANT
from ...model.record import Model
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, label
from .drawing import Panels, percentage, round_ticks
from .findings import Findings, reference_of

_PANEL = 0.95  # inches high
TITLE = 24  # characters
_MOST_VISITS = 1500  # points in a panel
_SURELY_ALL = 30  # groups; a model that keeps a selection keeps more than this


def add_curves(page: Page, model: Model, findings: Findings) -> None:
    leaders, points = findings.leaders, findings.effects.points
    if model.fit.evidence is not None:  # a straight line would only repeat its slope
        leaders = leaders[findings.curved[leaders.index]]
    if leaders.empty:
        return
    curves = findings.effects.curves[leaders.index]
    numbers = leaders.loc[leaders.index.repeat(len(points)), ["name", "feature ID"]]
    numbers["trait"] = np.tile(points, len(leaders))
    numbers["log2-fold-change"] = curves.ravel()
    caption = (
        f"Leading features over the middle 95% of {model.trait_name}, each against its "
        f"own average and {reference_of(model)}. A course is curved only if the data "
        f"show a curve at q < {SIGNIFICANT}, and coloured if they show an overall rise "
        "or fall."
    )
    colours = np.select(
        [leaders["q-value"] < SIGNIFICANT, findings.curved[leaders.index]],
        [np.where(leaders["log2-fold-change"] > 0, VERMILION, BLUE), "black"],
        GREY,
    )
    reach, ends = max(1.05 * np.abs(curves).max(), 0.1), (points[0], points[-1])
    page.add("heading", f"Fitted curves along {model.trait_name}")
    height = Panels.height(len(leaders), _PANEL)
    with page.figure("curves", caption, numbers, height) as figure:
        panels = Panels(
            figure,
            [label(name, TITLE) for name in leaders["name"]],
            (*ends, round_ticks(*ends), label(model.trait_name)),
            (-reach, reach, round_ticks(-reach, reach), "log2 fold change"),
        )
        panels.lines([(k, np.c_[points, y]) for k, y in enumerate(curves)], colours, 2)


def add_group_lines(page: Page, model: Model, findings: Findings) -> None:
    stored = model.fit.leaders
    if stored is None or not len(stored.groups):
        return
    leaders = findings.features.loc[stored.rows.astype(int)]
    x = trait = stored.trait
    if model.classes:
        trait = np.array(model.classes, object)[x.astype(int)]
        baseline = findings.contrasts[0].baseline
        order = sorted(set(trait), key=lambda name: (name != baseline, name))
        x, most = np.array([order.index(name) for name in trait]), TITLE // len(order)
        ticks = {float(k): label(name, max(most, 2)) for k, name in enumerate(order)}
        across = -0.4, len(order) - 0.6, ticks, label(model.trait_name)
    else:
        ends = x.min(), x.max()
        across = *ends, round_ticks(*ends), label(model.trait_name)
    along, step = pd.Series(x).sort_values(), -(-len(x) // _MOST_VISITS)
    groups = [
        np.r_[own.index[:-1:step], own.index[-1]]
        for _, own in along.groupby(stored.groups[along.index])
    ]
    visits = np.concatenate(groups)
    numbers = leaders.loc[leaders.index.repeat(len(visits)), ["name", "feature ID"]]
    numbers["group"] = np.tile(stored.groups[visits].astype(int) + 1, len(leaders))
    numbers["trait"] = np.tile(trait[visits], len(leaders))
    numbers["mean log10 share"] = stored.shares[:, visits].ravel()

    first, last = np.transpose([group[[0, -1]] for group in groups])
    steps = stored.shares[:, last] - stored.shares[:, first]
    colours = np.select([steps > 0, steps < 0], [VERMILION, BLUE], GREY)
    titles = [label(name, TITLE) for name in leaders["name"]]
    caption = (
        f"One line for each of {plural(len(groups), 'group')} of "
        f"“{model.groups_name}” in which {model.trait_name} changes. Samples that "
        "share a group and a value are averaged. These are plain shares, with half a "
        "read added, so a feature with no reads lies just above zero."
    )
    if len(groups) > _SURELY_ALL:
        caption += " A study with many groups shows only a selection."
    if step > 1:
        caption += f" One value in {step} is drawn along each line."
    if len(findings.contrasts) == 1:
        caption += " Orange lines end higher than they start, and blue ones lower."
        titles = [
            f"{title}\n{(step > 0).sum()} up, {(step < 0).sum()} down"
            for title, step in zip(titles, steps, strict=True)
        ]
    else:  # classes have no order to rise or fall in
        colours[:] = GREY
    low, high = stored.shares.min() - 0.15, stored.shares.max() + 0.15
    powers = {at: percentage(at) for at in round_ticks(low, high, integer=True)}
    page.add("heading", f"The leading features within each “{model.groups_name}”")
    height = Panels.height(len(leaders), _PANEL)
    with page.figure("group-lines", caption, numbers, height) as figure:
        panels = Panels(figure, titles, across, (low, high, powers, "Share of reads"))
        lines = [
            (k, np.c_[x[group], shares[group]])
            for k, shares in enumerate(stored.shares)
            for group in groups
        ]
        panels.lines(lines, [f"{colour}99" for colour in colours.ravel()], 0.8)
