"""The model's axes: what each stands for, and the features and samples on it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import spearmanr

from ...errors import Note
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.names import listed
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, MOST_AXES_DRAWN, VERMILION, dots, frame, label
from .drawing import WIDTH, name_ends, name_rows, rule_rows
from .findings import trait_values
from .wording import adjustment

_STRONGEST = 20  # loadings of an axis; half as many are drawn of the later ones
_LEAST_STRETCH = 0.05  # of the samples, for a stretch of the trait to be named


def drawn_signs(model: Model) -> Array:
    """Return -1 for each axis that must be turned to point as the effects do, or 1."""
    support = model.fit.support
    profiles = support.basis @ model.fit.parameters.beta.T
    baseline = model.effects.contrasts[0].baseline if model.effects else None
    if model.effects is None or (model.classes and baseline is None):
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


def add_loadings(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    """Draw the loadings that are surest to differ from zero, on each axis."""
    count = len(model.fit.parameters.beta)
    page.add("heading", "Loadings (Γ)")
    text = (
        "A loading says how a feature moves along an axis of the trait, against the "
        "average feature. Its weight (Σ⁻¹Γ) says how much it counts in a prediction, "
        "once noise and overlap with other features are allowed for."
    )
    if modelled["margin-1"].notna().any():
        text += (
            " Bars are 95% intervals. Those drawn were picked as the clearest, so they "
            "tend to be overstated."
        )
        if model.effects is None:
            text += " They do not allow for confounders."
    if model.effects is not None and model.effects.time_name is not None:
        text += " Unlike the effects, loadings take no account of time."
    if count > MOST_AXES_DRAWN:
        text += (
            f" Of {count} axes, {MOST_AXES_DRAWN} are drawn; the table has them all."
        )
    page.add("text", text)
    for axis in range(min(count, MOST_AXES_DRAWN)):
        _add_axis(page, model, modelled, axis)


def _by_evidence(modelled: pd.DataFrame, axis: int) -> pd.DataFrame:
    """The largest loadings belong to rare features, whose intervals are the widest."""
    margins = modelled[f"margin-{axis + 1}"].fillna(1)
    evidence = modelled[f"gamma-{axis + 1}"].abs() / margins
    return modelled.loc[evidence.sort_values(ascending=False, kind="stable").index]


def _add_axis(page: Page, model: Model, modelled: pd.DataFrame, axis: int) -> None:
    gamma, margin, weight = (
        f"{name}-{axis + 1}" for name in ("gamma", "margin", "weight")
    )
    strongest = _by_evidence(modelled, axis).head(_STRONGEST)
    heading, negative, positive = describe_axis(model, axis)
    sign = int(drawn_signs(model)[axis])
    numbers = strongest.sort_values(gamma)[
        ["name", "feature ID", gamma, margin, weight]
    ]
    numbers["drawn sign"] = sign
    rows = _STRONGEST // 2 if axis else _STRONGEST
    drawn = strongest.head(rows).sort_values(gamma, ascending=sign < 0)

    caption = f"Axis {axis + 1}: {heading}. "
    total = plural(int((modelled["use"] == "modelled").sum()), "feature")
    if (modelled["use"] == "remainder").any():
        total += " and one row that pools the rest"
    if len(drawn) < len(modelled):
        which = "clearest" if drawn[margin].notna().any() else "largest"
        caption += f"The {len(drawn)} {which} loadings, of {total}."
    else:
        caption += f"The loadings of all {total}."
    caption += f" Right means “{positive}”, and left means “{negative}”."
    if len(strength := (model.fit.parameters.beta**2).sum(axis=1)) > 1:
        share = strength[axis] / max(strength.sum(), 1e-300)
        caption += f" This axis holds {share:.0%} of the fitted signal."
    if sign < 0:
        caption += (
            " It is drawn to point as the effects do; downloads and the loadings "
            "artifact keep the stored signs, which are the opposite."
        )
    names, places = [label(name, 26) for name in drawn["name"]], np.arange(len(drawn))
    loadings, weights = sign * drawn[gamma], sign * drawn[weight]
    height = 1.15 + 0.19 * len(drawn)
    with page.figure(f"loadings-{axis + 1}", caption, numbers, height, WIDTH) as figure:
        frame(figure, names, top=0.55, across=0.2, right=0.15)
        left, right = figure.subplots(1, 2, width_ratios=[3, 1])
        colours = np.where(loadings > 0, VERMILION, BLUE)
        reach = drawn[margin].fillna(0)
        left.hlines(places, loadings - reach, loadings + reach, colors=colours)
        left.scatter(loadings, places, c=colours, s=24)
        colours = np.where(weights > 0, VERMILION, BLUE)
        right.hlines(places, 0, weights, colors=colours, linewidth=8)
        name_rows(left, names)
        apart = "\n" if len(negative + positive) > 16 else ""
        name_ends(left, label(negative, 22) + apart, label(positive, 22))
        loading = "Loading (−Γ)" if sign < 0 else "Loading (Γ)"
        for axes, name in (left, loading), (right, "Weight"):
            axes.axvline(0, color=GREY, linewidth=0.8)
            rule_rows(axes, places)
            axes.set(xlabel=name, yticks=[], ylim=left.get_ylim())
        left.locator_params(axis="x", nbins=4)
        right.set_xticks([0])


def add_training_samples(page: Page, model: Model) -> None:
    training, support = model.fit.placements, model.fit.support
    fitted = support.basis @ model.fit.parameters.beta.T
    views = {"As fitted": training.axes}
    if len(training.held_out_axes):
        views["Held out"] = training.held_out_axes
    trait = training.trait
    names = trait_values(model, trait)

    for k, sign in enumerate(drawn_signs(model)[:MOST_AXES_DRAWN]):
        numbers = pd.DataFrame(
            {"trait": names, "βh(y)": np.interp(trait, support.values, fitted[:, k])}
            | {view.lower(): axes[:, k] for view, axes in views.items()}
            | {"drawn sign": int(sign)}
        ).round({"βh(y)": 4, "as fitted": 4, "held out": 4})
        marks = (
            "Bars mark the class means" if model.classes else "The line is their trend"
        )
        caption = f"Each training sample on axis {k + 1}. {marks}."
        if model.batch_name is not None or model.covariates:
            caption += f" Places are {adjustment(model)}."
        if len(views) > 1:
            caption += (
                " On the right each is placed by a fit that never saw its trait, which "
                "is what to expect of new samples"
            )
            caption += "." if model.batch_name is None else " from the same batches."
        height = min(1.4 + 0.45 * len(model.classes), 16) if model.classes else 3.2
        with page.figure(f"samples-{k + 1}", caption, numbers, height) as figure:
            frame(figure, [label(name, 20) for name in model.classes or []])
            panels = figure.subplots(
                1, len(views), sharex=True, sharey=True, squeeze=False
            )
            for axes, (view, values) in zip(panels[0], views.items(), strict=True):
                _draw_samples(axes, model, sign * values[:, k], f"Axis {k + 1}")
                axes.set_title(view)
                axes.locator_params(nbins=4)
                axes.label_outer()
            if model.classes:
                name_rows(panels[0, 0], [label(name, 20) for name in model.classes])


def _trend(model: Model, values: Array) -> Array:
    """Regress the samples' places on h(y), and return the fit at the support.

    βh(y) is where their true abundances would put them. Their places come from
    shrunken and perhaps transformed estimates, and need not be centred on it.
    """
    support, trait = model.fit.support, model.fit.placements.trait
    basis = np.column_stack([np.ones(len(support.values)), support.basis])
    design = np.column_stack([np.ones(len(trait)), support.basis_at(trait)])
    return basis @ np.linalg.lstsq(design, values, rcond=None)[0]


def _draw_samples(axes: Axes, model: Model, values: Array, name: str) -> None:
    trait, places = model.fit.placements.trait, model.fit.support.values
    style, fitted = dots(len(trait)) | {"color": BLUE}, _trend(model, values)
    if model.classes:
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(trait))
        axes.scatter(values, trait + jitter, **style)
        axes.vlines(fitted, places - 0.38, places + 0.38, color=VERMILION, linewidth=2)
        axes.set_xlabel(name)
    else:
        axes.scatter(trait, values, **style)
        axes.plot(places, fitted, color=VERMILION, linewidth=2)
        axes.set(xlabel=label(model.trait_name, 28), ylabel=name)


def add_lead_from_margins(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    """Open the report of a model that has no effects."""
    clear = modelled[modelled["gamma-1"].abs() > modelled["margin-1"]]
    clear = _by_evidence(clear, 0)
    if len(clear):
        page.add("lead", _leaning(model, clear))
        return
    page.add("lead", "No feature's loading is clearly away from zero.")
    if model.groups_name is not None:
        text = (
            f"The intervals count each group of “{model.groups_name}” as one "
            "independent observation. If there are only two groups, or a handful, they "
            "are too few for intervals, and only the estimates are left to go by. "
            f"{_leaning(model, modelled)}"
        )
        page.show_notes([Note("effects-untested", text)])


def _leaning(model: Model, features: pd.DataFrame) -> str:
    sides = features[features["gamma-1"] < 0], features[features["gamma-1"] > 0]
    sentences = [
        f"Leaning most towards {direction}: {', '.join(side['name'][:3])}."
        for direction, side in zip(describe_axis(model, 0)[1:], sides, strict=True)
        if len(side)
    ]
    return " ".join(sentences[::-1])
