"""The training samples, and the record of what was fitted."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...model.effects import positive_class
from ...model.record import Model, passed_over
from ...numerics.arrays import Array
from ..common.model_notes import all_notes
from ..common.names import listed
from ..common.page import Page, left_out_sentence, plural
from ..common.style import BLUE, MOST_AXES_DRAWN, VERMILION, dots, frame, label
from .axis_views import drawn_signs
from .drawing import name_rows
from .findings import Findings, adjustment


def add_training_samples(page: Page, model: Model) -> None:
    training, support = model.fit.placements, model.fit.support
    fitted = support.basis @ model.fit.parameters.beta.T
    views = {"As fitted": training.axes}
    if len(training.held_out_axes):
        views["Held out"] = training.held_out_axes
    trait = training.trait
    names = (
        np.array(model.classes, object)[trait.astype(int)] if model.classes else trait
    )

    page.add("heading", "The training samples")
    for k, sign in enumerate(drawn_signs(model)[:MOST_AXES_DRAWN]):
        numbers = pd.DataFrame(
            {"trait": names, "βh(y)": np.interp(trait, support.values, fitted[:, k])}
            | {view.lower(): axes[:, k] for view, axes in views.items()}
            | {"drawn sign": int(sign)}
        ).round({"βh(y)": 4, "as fitted": 4, "held out": 4})
        mark = "Bars mark" if model.classes else "The line is"
        what = "the class means" if model.classes else "their trend"
        what = "the fitted βh(y)" if model.fit.effects is None else what
        caption = f"Each sample on axis {k + 1}. {mark} {what}."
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
                centres = fitted[:, k]
                if model.fit.effects is not None:
                    centres = _trend(model, values[:, k])
                name = f"Axis {k + 1}"
                _draw_samples(axes, model, sign * values[:, k], sign * centres, name)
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


def _draw_samples(
    axes: Axes, model: Model, values: Array, fitted: Array, name: str
) -> None:
    trait, places = model.fit.placements.trait, model.fit.support.values
    style = dots(len(trait)) | {"color": BLUE}
    if model.classes:
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(trait))
        axes.scatter(values, trait + jitter, **style)
        axes.vlines(fitted, places - 0.38, places + 0.38, color=VERMILION, linewidth=2)
        axes.set_xlabel(name)
    else:
        axes.scatter(trait, values, **style)
        axes.plot(places, fitted, color=VERMILION, linewidth=2)
        axes.set(xlabel=label(model.trait_name, 28), ylabel=name)


def add_fit_details(page: Page, model: Model, findings: Findings | None) -> None:
    details = pd.DataFrame(
        (_details(model) | _design(model, findings)).items(), columns=["Item", "Value"]
    )
    page.table(
        "fit", "The model holds no sample IDs, so samples are only counted.", details
    )

    trace = model.fit.trace
    numbers = pd.DataFrame(
        {
            "iteration": np.arange(len(trace.objective)) + 1,
            "expected log density": trace.objective,
            "acceptance rate": trace.acceptance,
        }
    )
    caption = (
        "Monte Carlo EM. It stops when the parameters drift no more than its noise "
        "explains, so the left curve should end nearly level; it need not rise."
    )
    with page.figure("em-trace", caption, numbers, 2.3) as figure:
        frame(figure, top=0.15, across=0.4)
        for axes, name in zip(figure.subplots(1, 2), numbers.columns[1:], strict=True):
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.plot("iteration", name, ".-", data=numbers, color=BLUE)
            axes.locator_params(nbins=3)
            axes.locator_params(axis="x", integer=True)
            axes.set(xlabel="Iteration", ylabel=name.capitalize())
        axes.set_ylim(0, 1)


def _details(model: Model) -> dict[str, str]:
    fit, options = model.fit, model.options
    chosen, support = fit.chosen, fit.support

    def source(option: str) -> str:
        return " (automatic)" if options.get(option) == "auto" else " (as given)"

    if model.classes:
        sizes = zip(model.classes, support.counts, strict=True)
        trait = "classes: " + ", ".join(f"{name} ({n:.0f})" for name, n in sizes)
        basis = "one indicator for each class"
    else:
        values = fit.placements.trait
        trait = f"numeric, {values.min():g} to {values.max():g}"
        basis = f"{chosen['basis']} of degree {chosen['degree']}{source('basis')}"
    iterations = plural(len(fit.trace.objective), "iteration")
    outcome = "converged" if fit.trace.converged else "did not converge"
    used, acceptance = len(fit.placements.trait), fit.trace.acceptance[-1]
    return {
        "Trait": f"{model.trait_name}; {trait}",
        "Samples": f"{used:,} used. {left_out_sentence(model.left_out)}",
        "Groups": model.groups_name or "none given",
        "Features": _features(model),
        "Dimensions": f"{chosen['dimensions']}{source('dimensions')}",
        "Basis": basis,
        "Covariance": str(options.get("covariance")),
        "Shrinkage": f"{chosen['shrinkage']:.2f}{source('shrinkage')}",
        "Calibration": "out of fold" if fit.calibration else "none: the paper's rule",
        "Sampler": f"{fit.sampler}, {acceptance:.0%} accepted, seed {fit.seed}",
        "EM": f"{outcome} in {iterations}",
    }


def _features(model: Model) -> str:
    features, passed = model.features, passed_over(model).sum()
    kept = f"{features.modelled.sum():,} modelled"
    if passed:
        kept += f", as max_features asks; {passed:,} pooled, being outside that panel"
    return (
        f"{kept}; {features.pooled.sum() - passed:,} pooled, being under "
        f"min_prevalence {model.options.get('min_prevalence')}; "
        f"{(features.prevalence == 0).sum():,} left out, having no reads"
    )


def _design(model: Model, findings: Findings | None) -> dict[str, str]:
    """Record what only a model with effects can have."""
    if findings is None:
        return {"Effects": "none: they need a new fit"}
    batch, known = model.batch_name or "none given", model.batches
    effects = f"of {plural(len(findings.features), 'feature')}, {adjustment(model)}"
    if not findings.tested:
        effects += "; no intervals or q-values"
    rows = {
        "Batches": f"{batch}: {listed(known, 30)}" if known else batch,
        "Covariates": ", ".join(model.covariate_names) or "none given",
        "Effects": effects,
    }
    if findings.positive is not None:
        rows["Positive class"] = "{}, because {}".format(*positive_class(model))
    if model.classes:
        equal = model.options.get("priors") == "equal"
        shares = "the site's shares" if model.adaptation else "the training shares"
        rows["Priors"] = "equal for all classes" if equal else shares
    transformed = "asinh-transformed " * (model.fit.transform is not None)
    rows["Weights apply to"] = f"{transformed}log abundances"
    if site := model.adaptation:
        rows["Adapted"] = (
            f"to a new site, by {plural(site['samples'], 'sample')}, "
            f"{site['labelled']:,} with a known trait. Effects and loadings are still "
            "those of the training study."
        )
    if notes := all_notes(model):
        rows["Notes"] = " ".join(notes)
    return rows
