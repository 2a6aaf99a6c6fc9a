"""The model's axes: what each stands for, and the features that load on it."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ...model.effects import contrasts_of
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.names import listed
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, frame, label
from .drawing import name_ends, name_rows, rule_rows

STRONGEST = 20
_LEAST_STRETCH = 0.05  # of the samples, for a stretch of the trait to be named


def drawn_signs(model: Model) -> Array:
    """Return -1 for each axis that must be turned to point as the effects do, or 1."""
    support = model.fit.support
    profiles = support.basis @ model.fit.parameters.beta.T
    baseline = contrasts_of(model)[0].baseline
    if model.fit.effects is None or (model.classes and baseline is None):
        return np.ones(profiles.shape[1])
    if model.classes:
        rise = profiles.mean(axis=0) - profiles[model.classes.index(baseline or "")]
    else:
        centred: Array = support.values - support.shares @ support.values
        rise = support.shares * centred @ profiles
    return np.where(rise < 0, -1.0, 1.0)


def describe_axis(model: Model, axis: int) -> tuple[str, str, str]:
    """Return an axis's heading, and what its left and right ends stand for."""
    support, trait = model.fit.support, model.trait_name
    profile = support.basis @ model.fit.parameters.beta[axis] * drawn_signs(model)[axis]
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
        heading = f"a curve, setting middle {trait} ({middle}) against both extremes"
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


def add_axis(page: Page, model: Model, modelled: pd.DataFrame, axis: int) -> None:
    """Draw the largest loadings."""
    gamma, margin, weight = (
        f"{name}-{axis + 1}" for name in ("gamma", "margin", "weight")
    )
    strongest = modelled.loc[modelled[gamma].abs().nlargest(STRONGEST).index]
    strongest = strongest.sort_values(gamma)[
        ["name", "feature ID", gamma, margin, weight]
    ]
    heading, negative, positive = describe_axis(model, axis)
    sign = drawn_signs(model)[axis]
    strength = (model.fit.parameters.beta**2).sum(axis=1)

    page.add("heading", f"Γ loadings, axis {axis + 1}: {heading}")
    caption = f"The loadings of all {plural(len(modelled), 'feature')}. "
    if len(strongest) < len(modelled):
        caption = f"The {len(strongest)} largest loadings, of {len(modelled):,}. "
    caption += f"Right means “{positive}”, and left means “{negative}”. "
    if axis == 0:
        caption += (
            "A loading (Γ) says how a feature moves with the trait, against the "
            "average feature. Its weight (Σ⁻¹Γ) says how much it counts in a "
            "prediction, once noise and overlap with others are allowed for. "
        )
    if len(strength) > 1:
        share = strength[axis] / max(strength.sum(), 1e-300)
        caption += f"This axis holds {share:.0%} of the fitted signal. "
    if sign < 0:
        caption += (
            "The axis is drawn to point as the effects do; downloads and the loadings "
            "artifact keep the stored signs, which are the opposite. "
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
    numbers = strongest.assign(**{"drawn sign": int(sign)})
    drawn = strongest.iloc[:: -int(sign)]
    names, places = [label(name, 28) for name in drawn["name"]], np.arange(len(drawn))
    loadings, weights = sign * drawn[gamma], sign * drawn[weight]
    height = 1.3 + 0.21 * len(drawn)
    with page.figure(f"loadings-{axis + 1}", caption, numbers, height) as figure:
        frame(figure, names, top=0.55, across=0.2)
        left, right = figure.subplots(1, 2, width_ratios=[2, 1])
        colours = np.where(loadings > 0, VERMILION, BLUE)
        reach = drawn[margin].fillna(0)
        left.hlines(places, loadings - reach, loadings + reach, colors=colours)
        left.scatter(loadings, places, c=colours, s=24)
        colours = np.where(weights > 0, VERMILION, BLUE)
        right.hlines(places, 0, weights, colors=colours, linewidth=8)
        name_rows(left, names)
        apart = "\n" * (len(negative + positive) > 20)
        name_ends(left, label(negative, 22) + apart, label(positive, 22))
        turned = "−" * int(sign < 0)
        for axes, name in (left, f"Loading ({turned}Γ)"), (right, "Weight"):
            axes.axvline(0, color=GREY, linewidth=0.8)
            rule_rows(axes, places)
            axes.locator_params(axis="x", nbins=4 if axes is left else 2)
            axes.set(xlabel=name, yticks=[], ylim=left.get_ylim())
