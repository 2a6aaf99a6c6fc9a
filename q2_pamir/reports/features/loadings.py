"""The report on which features go with the trait, and which predict it."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...effects.results import SIGNIFICANT
from ...errors import Note, Scope
from ...model.record import Model, passed_over
from ...study.metadata.covariates import extreme_values_warning
from ..common.names import is_code, listed
from ..common.notes import adaptation_sentence, all_notes
from ..common.page import REFERENCE, Page, left_out_sentence, plural
from ..common.style import BLUE, frame
from . import axis_views, data_views, design_views, effect_views, wording
from .findings import Findings, feature_table, find

_MOST_LISTED = 100  # of a panel's features
# Notes that warn of nothing, but change how the answer is read.
_BESIDE_THE_ANSWER = "few-groups", "unassigned-rows"


def loadings_page(folder: Path, model: Model, lineages: dict[str, str] | None) -> Page:
    """Lay out the features report.

    Parameters
    ----------
    folder : Path
        Where the report's files go. It must exist.
    model : Model
        A fitted model, with or without effects.
    lineages : dict or None
        Lineages by feature ID, for readable names.

    Returns
    -------
    Page
        Its `write` saves the figures and ``index.html``.
    """
    if model.features.rank:
        lineages = None  # its features' IDs are lineages already
    table = feature_table(model, lineages)
    modelled = table[table["gamma-1"].notna()]
    findings = find(model, table)
    title = f"Which features go with “{model.trait_name}”?"
    if findings is None:
        heading = axis_views.describe_axis(model, 0)[0]
        page = Page(folder, title, f"axis 1 runs {heading}")
        axis_views.add_lead_from_margins(page, model, modelled)
        page.show_notes(_notes_of(model), Scope.EFFECTS)
        page.add(
            "text",
            "This model was saved by a release that did not estimate effects. Fold "
            "changes, with their intervals and q-values, need a new fit.",
        )
        _add_naming_advice(page, table, lineages)
    else:
        page = Page(folder, title, wording.contrast_text(findings))
        _add_effects(page, findings, lineages)
    axis_views.add_loadings(page, model, modelled)
    data_views.add_feature_table(page, table, findings, axis_views.drawn_signs(model))

    if findings is not None and findings.changes.notna().any():
        with page.folded("More on the leading features: sizes, abundance and taxa"):
            _add_details(page, findings, lineages)
        _add_notes(page, findings)
    with page.folded("How the model predicts"):
        _add_predictor(page, model, modelled)
    with page.folded("What was fitted"):
        _add_record(page, model, findings)
        _add_trace(page, model)
    with page.folded("Methods, for a paper"):
        page.add("text", wording.methods(model, findings))
        page.add("text", REFERENCE)
    return page


def _add_effects(
    page: Page, findings: Findings, lineages: dict[str, str] | None
) -> None:
    agreement = design_views.batch_agreement(findings)
    page.add("lead", wording.headline(findings))
    notes = wording.design_warnings(findings)
    notes += design_views.batch_warnings(findings, agreement)
    notes += _notes_of(findings.model)
    advice = [note for note in notes if note.code in _BESIDE_THE_ANSWER]
    page.show_notes([note for note in notes if note not in advice], Scope.EFFECTS)
    page.add("text", " ".join(advice))
    if findings.changes.isna().all():
        return
    if findings.tested:
        effect_views.add_volcano(page, findings)
    else:
        effect_views.add_effects_figure(page, findings)
    page.add("text", wording.meaning(findings))
    _add_naming_advice(page, findings.features, lineages)
    page.add("heading", "The leading features")
    effect_views.add_leading_table(page, findings)
    design_views.add_courses(page, findings)
    design_views.add_batches(page, findings, agreement)
    design_views.add_group_lines(page, findings)
    design_views.add_curves(page, findings)


def _add_details(
    page: Page, findings: Findings, lineages: dict[str, str] | None
) -> None:
    if findings.tested:
        effect_views.add_effects_figure(page, findings)
    data_views.add_abundance(page, findings)
    data_views.add_turnover(page, findings)
    if findings.tested:
        data_views.add_taxa(page, findings, lineages)


def _notes_of(model: Model) -> list[Note]:
    """Return the model's own notes, after what its stored numbers show."""
    notes, trait = all_notes(model), model.fit.placements.trait
    if not model.classes and (note := extreme_values_warning(trait, model.trait_name)):
        notes.insert(0, note)
    if not model.fit.trace.converged:
        text = (
            "EM did not converge, so the loadings may be off. Try the default sampler "
            "and covariance, or a higher min_prevalence."
        )
        notes.insert(0, Note("not-converged", text))
    return notes


def _add_naming_advice(
    page: Page, table: pd.DataFrame, lineages: dict[str, str] | None
) -> None:
    ids = table["feature ID"]
    if lineages is not None:
        if not any(feature in lineages for feature in ids):
            text = "The taxonomy has none of this model's feature IDs."
            page.show_notes([Note("taxonomy-unmatched", text)])
    elif any(map(is_code, ids.head(_MOST_LISTED))):
        page.add(
            "text",
            "Features go by the start of their hash. For names, run plot-loadings on "
            "this model with --i-taxonomy; it needs no new fit.",
        )


def _add_predictor(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    if adapted := adaptation_sentence(model):
        page.add(
            "text",
            f"{adapted} But for the weights, this page is of the training study.",
        )
    if passed_over(model).any():
        panel = list(modelled["name"][modelled["use"] == "modelled"])
        page.add(
            "text",
            f"Predictions use a panel of {plural(len(panel), 'feature')} "
            f"(max_features): {listed(panel, _MOST_LISTED)}. All others count only as "
            "one sum. The effects above cover features outside the panel too.",
        )
    axis_views.add_training_samples(page, model)


def _add_notes(page: Page, findings: Findings) -> None:
    model, effects = findings.model, findings.effects
    if findings.positive is not None:
        page.note(f"“{findings.positive}” is positive because {model.positive_reason}.")
    if steady := model.options.get("reference_features"):
        page.note(f"The reference, taken to be steady, is {listed(steady, 20)}.")
    elif not model.options.get("total_load"):
        page.note(
            "Sequencing shows proportions, not amounts, so when one feature blooms "
            "every other's share falls. Measuring each change against that of the "
            "typical feature removes this, as long as most features are steady."
        )
    if findings.tested:
        page.note(
            f"Of the features with q < {SIGNIFICANT}, about one in twenty is expected "
            "to be a false discovery (Benjamini–Hochberg). They are ranked by the "
            "strength of the evidence, not by size."
        )
    if "any-q-value" in findings.features:
        count = int((findings.features["any-q-value"] < SIGNIFICANT).sum())
        page.note(
            "The test for any difference in abundance among the classes finds "
            f"{plural(count, 'feature')}."
        )
    # Before the mixed model, reads were dropped at random, and only at need.
    if effects.mixed_model and effects.kept < 0.5:
        page.note(
            "Rare features were harder to detect in some samples, because those were "
            "sequenced less deeply or because other taxa took up more of them. Lest "
            "that pass for an effect, both sides are compared at the coarser limit."
        )
    elif not effects.mixed_model and effects.kept < 1:
        page.note(
            f"Read depth follows {model.trait_name}, and could pass for an effect. So "
            f"for effects the deeper samples count as if they had fewer reads: "
            f"{effects.kept:.0%} of them at the least."
        )


def _add_record(page: Page, model: Model, findings: Findings | None) -> None:
    rows = _study_rows(model) | _fit_rows(model) | _design_rows(model, findings)
    record = pd.DataFrame(rows.items(), columns=["Item", "Value"])
    caption = "The model holds no sample IDs, so samples are only counted."
    page.table("fit", caption, record)


def _add_trace(page: Page, model: Model) -> None:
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


def _study_rows(model: Model) -> dict[str, str]:
    values, options = model.fit.placements.trait, model.options
    trait = f"numeric, {values.min():g} to {values.max():g}"
    if model.classes:
        sizes = zip(model.classes, model.fit.support.counts, strict=True)
        trait = "classes: " + ", ".join(f"{name} ({n:.0f})" for name, n in sizes)
    rows = {
        "Trait": f"{model.trait_name}; {trait}",
        "Samples": f"{len(values):,} used. {left_out_sentence(model.left_out)}",
        "Groups": model.groups_name or "none given",
        "Features": _features(model),
        "Table": "relative abundances" if model.features.is_profile else "counts",
    }
    if rank := options.get("rank"):
        rows["Rank"] = f"features are summed to {rank}, in new tables too"
    if codes := options.get("ignore_checks"):
        rows["Ignored checks"] = ", ".join(codes)
    return rows


def _fit_rows(model: Model) -> dict[str, str]:
    fit, options, chosen = model.fit, model.options, model.fit.chosen

    def source(option: str) -> str:
        return " (automatic)" if options.get(option) == "auto" else " (as given)"

    basis = "one indicator for each class"
    if not model.classes:
        basis = f"{chosen['basis']} of degree {chosen['degree']}{source('basis')}"
    iterations = plural(len(fit.trace.objective), "iteration")
    outcome = "converged" if fit.trace.converged else "did not converge"
    acceptance = fit.trace.acceptance[-1]
    return {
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
        f"{(features.prevalence == 0).sum():,} left out, never found"
    )


def _design_rows(model: Model, findings: Findings | None) -> dict[str, str]:
    """Record what only a model with effects can have."""
    if findings is None:
        return {"Effects": "none: they need a new fit"}
    batch, known = model.batch_name or "none given", model.batches
    adjusted = wording.adjustment(model)
    effects = f"of {plural(len(findings.features), 'feature')}, {adjusted}"
    if not findings.tested:
        effects += "; no intervals or q-values"
    rows = {
        "Batches": f"{batch}: {listed(known, 30)}" if known else batch,
        "Covariates": ", ".join(model.covariate_names) or "none given",
        "Effects": effects,
    }
    if findings.effects.time_name is not None:
        rows["Time"] = findings.effects.time_name
    if findings.positive is not None:
        rows["Positive class"] = f"{findings.positive}, because {model.positive_reason}"
    if model.classes:
        equal = model.options.get("priors") == "equal"
        shares = "the site's shares" if model.adaptation else "the training shares"
        rows["Priors"] = "equal for all classes" if equal else shares
    transformed = "" if model.fit.transform is None else "asinh-transformed "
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
