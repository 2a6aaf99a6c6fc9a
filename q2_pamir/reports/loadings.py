"""The report on which features predict the trait."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ..model.record import Model
from .extremes import extreme_values_warning
from .fit_details import add_fit_details, add_training_samples
from .names import readable_names
from .page import Page, plural
from .style import BLUE, GREY, MOST_AXES_DRAWN, VERMILION, label

_STRONGEST = 20
_WIDE_MARGIN = 4.5  # standard errors; independent samples give 2


def loadings_page(folder: Path, model: Model, lineages: dict[str, str] | None) -> Page:
    table = _feature_table(model, lineages)
    modelled = table[table["gamma-1"].notna()]
    page = Page(folder, f"Which features predict “{model.trait_name}”?")
    _add_lead(page, model, modelled)
    trait = model.fit.placements.trait
    if not model.classes and (note := extreme_values_warning(trait, model.trait_name)):
        page.add("warning", note)
    if not model.fit.trace.converged:
        page.add(
            "warning",
            "EM did not converge, so these estimates may be off. Try the default "
            "sampler and covariance, or a higher min_prevalence.",
        )
    if lineages is not None and not table["feature ID"].isin(list(lineages)).any():
        page.add("warning", "The taxonomy has none of this model's feature IDs.")
    page.add(
        "text",
        "A loading (Γ) says how a feature's abundance moves with the trait; its weight "
        "(Σ⁻¹Γ) says how much it counts in a prediction, once noise and overlap with "
        "other features are allowed for. Both are relative to the average feature, and "
        "neither shows cause. Check the cross-validation before you read them.",
    )
    for axis in range(min(len(model.fit.parameters.beta), MOST_AXES_DRAWN)):
        _add_axis(page, model, modelled, axis)
    add_training_samples(page, model)

    page.add("heading", "All features")
    page.table(
        "features",
        "Click a heading to sort. A loading's 95% interval is gamma ± margin, and "
        "prevalence is the share of training samples with the feature.",
        table,
        searchable=True,
    )
    add_fit_details(page, model)
    return page


def _feature_table(model: Model, lineages: dict[str, str] | None) -> pd.DataFrame:
    """List the model's columns, strongest first, then the features left out."""
    features, fit = model.features, model.fit
    labels, others = features.labels(), np.flatnonzero(~features.modelled)
    ids = features.names() + [labels[j] for j in others]
    remainder = int(features.pooled.any())

    table = pd.DataFrame({"name": readable_names(ids, lineages)})
    for k in range(fit.parameters.beta.shape[0]):
        table[f"gamma-{k + 1}"] = pd.Series(fit.parameters.loadings[:, k])
        table[f"margin-{k + 1}"] = pd.Series(fit.loading_margins[:, k])
        table[f"weight-{k + 1}"] = pd.Series(fit.parameters.weights[:, k])
    table["prevalence"] = np.r_[
        features.prevalence[features.modelled],
        [np.nan] * remainder,
        features.prevalence[others],
    ]
    table["use"] = (
        ["modelled"] * int(features.modelled.sum())
        + ["remainder"] * remainder
        + [
            "pooled: rare" if features.pooled[j] else "left out: no reads"
            for j in others
        ]
    )
    table["feature ID"] = ids
    if lineages is not None:
        table["lineage"] = [lineages.get(feature) for feature in ids]
    return table.sort_values("gamma-1", key=lambda gamma: -gamma.abs(), kind="stable")


def _directions(model: Model, axis: int) -> tuple[str, str]:
    """Say what the negative and the positive end of an axis stand for."""
    support, trait = model.fit.support, model.trait_name
    profile = support.basis @ model.fit.parameters.beta[axis]
    if model.classes:
        return model.classes[profile.argmin()], model.classes[profile.argmax()]
    trend = spearmanr(support.values, profile)[0] if np.ptp(profile) > 0 else 0
    if abs(trend) > 0.8:
        ends = f"lower {trait}", f"higher {trait}"
        return ends if trend > 0 else (ends[1], ends[0])
    low, high = support.values[[profile.argmin(), profile.argmax()]]
    return f"{trait} near {low:.3g}", f"{trait} near {high:.3g}"


def _groups_are_too_few(model: Model) -> bool:
    """Tell whether it is the groups that make the leading intervals useless.

    A model does not record how many it had. But two groups leave one degree of
    freedom, which makes intervals several times those of independent samples.
    """
    fit = model.fit
    profile = fit.support.basis @ fit.parameters.beta[0]
    top = np.argsort(-np.abs(fit.parameters.loadings[:, 0]))[:_STRONGEST]
    noise = fit.parameters.noise.marginal_variances()[top]
    # As in the margins themselves, the axis's uncertain scale adds to the noise.
    scale = fit.parameters.loadings[top, 0] ** 2 / (2 * fit.support.counts.sum())
    errors = np.sqrt(noise / max(fit.support.counts @ profile**2, 1e-300) + scale)
    wide = np.median(fit.loading_margins[top, 0] / errors) > _WIDE_MARGIN
    return model.groups_name is not None and bool(wide)


def _add_lead(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    clear = modelled[modelled["gamma-1"].abs() > modelled["margin-1"]]
    counted = (
        f"The intervals count each group of “{model.groups_name}” as one independent "
        "observation"
    )
    if _groups_are_too_few(model):
        page.add("lead", _leaning(model, modelled))
        page.add(
            "warning",
            f"{counted}, and two groups, or a handful, are too few for intervals. The "
            "features above are the largest estimates, and may not hold in other "
            "groups.",
        )
    elif len(clear):
        page.add("lead", _leaning(model, clear))
    else:
        page.add("lead", "No feature's loading is clearly away from zero.")
        if model.groups_name is not None:
            page.add(
                "warning",
                f"{counted}. If there are only two groups, or a handful, they are too "
                "few for intervals, and only the estimates are left to go by. "
                + _leaning(model, modelled),
            )


def _leaning(model: Model, features: pd.DataFrame) -> str:
    sides = features[features["gamma-1"] < 0], features[features["gamma-1"] > 0]
    sentences = [
        f"Leaning most towards {direction}: {', '.join(side['name'][:3])}."
        for direction, side in zip(_directions(model, 0), sides, strict=True)
        if len(side)
    ]
    return " ".join(sentences[::-1])


def _add_axis(page: Page, model: Model, modelled: pd.DataFrame, axis: int) -> None:
    gamma, margin, weight = (
        f"{name}-{axis + 1}" for name in ("gamma", "margin", "weight")
    )
    strongest = modelled.loc[modelled[gamma].abs().nlargest(_STRONGEST).index]
    strongest = strongest.sort_values(gamma)[
        ["name", "feature ID", gamma, margin, weight]
    ]
    negative, positive = _directions(model, axis)
    strength = (model.fit.parameters.beta**2).sum(axis=1)

    page.add("heading", f"Axis {axis + 1}: from {negative} to {positive}")
    caption = (
        f"The {plural(len(strongest), 'feature')} with the largest loadings, of "
        f"{len(modelled):,}. Positive means {positive}; negative means {negative}. "
    )
    if len(strength) > 1:
        share = strength[axis] / max(strength.sum(), 1e-300)
        caption += f"This axis holds {share:.0%} of the fitted signal. "
    caption += (
        "Bars are 95% intervals for one feature at a time. They leave out the picking "
        "of the largest, the choice of axes, confounders, and the pull towards zero in "
        "features with few reads."
    )
    height = 1.3 + 0.23 * len(strongest)
    with page.figure(f"loadings-{axis + 1}", caption, strongest, height) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
        places = np.arange(len(strongest))
        colours = np.where(strongest[gamma] > 0, VERMILION, BLUE)
        low, high = (strongest[gamma] + sign * strongest[margin] for sign in (-1, 1))
        left.hlines(places, low, high, colors=colours)
        left.scatter(strongest[gamma], places, c=colours, s=24)
        right.barh(
            places,
            strongest[weight],
            0.6,
            color=np.where(strongest[weight] > 0, VERMILION, BLUE),
        )
        left.set_yticks(places, [label(name) for name in strongest["name"]])
        left.set_title(f"← {label(negative, 22)}", loc="left", color=BLUE)
        left.set_title(f"{label(positive, 22)} →", loc="right", color=VERMILION)
        for axes, name in [(left, "Loading (Γ)"), (right, "Predictive weight")]:
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.grid(axis="y", color="#EEEEEE")
            axes.locator_params(axis="x", nbins=5)
            axes.set(xlabel=name, axisbelow=True)
