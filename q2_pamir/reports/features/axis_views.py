"""The model's axes: what each stands for, and the features that load on it."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ...core.arithmetic.arrays import Array
from ...model.record import Model
from ..common.frames import frame
from ..common.names import listed
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, label

STRONGEST = 20
_LEAST_STRETCH = 0.05  # of the samples, for a stretch of the trait to be named


def describe_axis(model: Model, axis: int) -> tuple[str, str, str]:
    """Return an axis's heading, and what its negative and positive ends stand for."""
    support, trait = model.fit.support, model.trait_name
    profile = support.basis @ model.fit.parameters.beta[axis]
    if model.classes:
        ends = model.classes[profile.argmin()], model.classes[profile.argmax()]
        return f"from {ends[0]} to {ends[1]}", *ends
    trend = spearmanr(support.values, profile)[0] if np.ptp(profile) > 0 else 0
    stretches = _stretches(profile - support.shares @ profile, support.shares)
    rising = trend > 0 if abs(trend) > 0.8 else stretches[-1][0]
    if abs(trend) > 0.8 or len(stretches) < 3:
        heading = f"from lower {trait} to higher {trait}"
        ends = f"lower {trait}", f"higher {trait}"
        if not rising:
            heading = f"from higher {trait} to lower {trait}"
    elif len(stretches) == 3:
        middle = _span(support.values[stretches[1][1]])
        heading = f"a bend, setting middle {trait} ({middle}) against both extremes"
        ends = f"middle {trait}", f"extreme {trait}"
    else:
        low, high = (
            listed([_span(support.values[at]) for up, at in stretches if up == side])
            for side in (False, True)
        )
        heading = f"a wave along {trait}, high at {high}, low at {low}"
        return heading, "the wave's troughs", "the wave's crests"
    return (heading, *ends) if rising else (heading, ends[1], ends[0])


def _stretches(profile: Array, shares: Array) -> list[tuple[bool, Array]]:
    """Cut the trait's points where `profile` changes sign; say which are above 0."""
    runs = np.split(np.arange(len(profile)), np.flatnonzero(np.diff(profile > 0)) + 1)
    stretches: list[tuple[bool, Array]] = []
    for run in [run for run in runs if shares[run].sum() >= _LEAST_STRETCH] or runs:
        above = bool(profile[run[0]] > 0)
        if stretches and stretches[-1][0] == above:
            run = np.r_[stretches.pop()[1], run]
        stretches.append((above, run))
    return stretches


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in values[[0, -1]]))


def add_axis(
    page: Page, model: Model, modelled: pd.DataFrame, axis: int, found: str | None
) -> None:
    """Draw the largest loadings. `found` is the positive class of the effects."""
    gamma, margin, weight = (
        f"{name}-{axis + 1}" for name in ("gamma", "margin", "weight")
    )
    strongest = modelled.loc[modelled[gamma].abs().nlargest(STRONGEST).index]
    strongest = strongest.sort_values(gamma)[
        ["name", "feature ID", gamma, margin, weight]
    ]
    heading, negative, positive = describe_axis(model, axis)
    down, up = (VERMILION, BLUE) if found == negative else (BLUE, VERMILION)
    strength = (model.fit.parameters.beta**2).sum(axis=1)

    page.add("heading", f"Axis {axis + 1}: {heading}")
    caption = f"The loadings of all {plural(len(modelled), 'feature')}. "
    if len(strongest) < len(modelled):
        caption = f"The {len(strongest)} largest loadings, of {len(modelled):,}. "
    caption += f"Positive means “{positive}”; negative means “{negative}”. "
    if len(strength) > 1:
        share = strength[axis] / max(strength.sum(), 1e-300)
        caption += f"This axis holds {share:.0%} of the fitted signal. "
    if found == negative:
        caption += (
            "An axis takes its sign from the order of the class names, so here it is "
            "opposite to that of the effects. "
        )
    if strongest[margin].notna().any():
        caption += (
            "Bars are 95% intervals for one feature at a time. They leave out the "
            "picking of the largest"
        )
        caption += (
            ", the choice of axes, confounders, and the pull towards zero in "
            "features with few reads."
            if model.fit.effects is None
            else " and the choice of axes."
        )
    height = 1.3 + 0.23 * len(strongest)
    with page.figure(f"loadings-{axis + 1}", caption, strongest, height, 9.5) as figure:
        names = [label(name) for name in strongest["name"]]
        frame(figure, names)
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
        places = np.arange(len(strongest))
        colours = np.where(strongest[gamma] > 0, up, down)
        low, high = (
            strongest[gamma] + sign * strongest[margin].fillna(0) for sign in (-1, 1)
        )
        left.hlines(places, low, high, colors=colours)
        left.scatter(strongest[gamma], places, c=colours, s=24)
        right.barh(
            places,
            strongest[weight],
            0.6,
            color=np.where(strongest[weight] > 0, up, down),
        )
        left.set_yticks(places, names)
        left.set_title(f"← {label(negative, 20)}", y=1, loc="left", color=down)
        left.set_title(f"{label(positive, 20)} →", y=1, loc="right", color=up)
        for axes, name in [(left, "Loading (Γ)"), (right, "Predictive weight")]:
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.grid(axis="y", color="#EEEEEE")
            axes.locator_params(axis="x", nbins=5)
            axes.set(xlabel=name, axisbelow=True)
