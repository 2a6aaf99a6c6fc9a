"""The report on which features go with the trait, and which predict it."""

from pathlib import Path

import pandas as pd

from ...effects.records import SIGNIFICANT
from ...model.effects import positive_class
from ...model.record import Model, passed_over
from ...study.metadata.covariates import extreme_values_warning
from ..common.model_notes import adaptation_sentence, warnings_of
from ..common.names import is_code, listed
from ..common.page import Page, plural
from ..common.style import MOST_AXES_DRAWN
from .abundance_view import add_abundance
from .axis_views import add_axis, describe_axis, drawn_signs
from .batch_views import add_batches, agreement, batch_estimates, one_batch_warning
from .course_views import add_curves, add_group_lines
from .effect_views import add_effects_figure, add_leading_table
from .feature_table import add_feature_table, feature_table
from .findings import (
    Findings,
    contrast_text,
    find,
    left_out_warning,
    meaning,
    untested_warning,
)
from .fit_details import add_fit_details, add_training_samples
from .headline import headline
from .margins import add_lead_from_margins
from .taxon_view import add_taxa
from .turnover import add_turnover, find_turnover
from .volcano import add_volcano

_MOST_LISTED = 100  # of a panel's features
# Notes are stored as text. Those with these words change no effect.
_ON_PREDICTIONS = "for a new batch", "for a new group", "too sure", "site adapted to"


def loadings_page(folder: Path, model: Model, lineages: dict[str, str] | None) -> Page:
    table = feature_table(model, lineages)
    modelled = table[table["gamma-1"].notna()]
    findings = find(model, dict(zip(table["feature ID"], table["name"], strict=True)))
    title = f"Which features go with “{model.trait_name}”?"
    if findings is None:
        page = Page(folder, title, f"axis 1 runs {describe_axis(model, 0)[0]}")
        add_lead_from_margins(page, model, modelled)
        _add_warnings(page, model, [])
        page.add(
            "text",
            "This model was saved by a release that did not estimate effects. Fold "
            "changes, with their intervals and q-values, need a new fit.",
        )
        _add_naming_advice(page, table, lineages)
    else:
        page = Page(folder, title, contrast_text(model, findings))
        _add_effects(page, model, findings, table, lineages)
    _add_loadings(page, model, modelled)
    add_feature_table(page, table, findings, drawn_signs(model))
    if findings is not None and findings.changes.notna().any():
        with page.folded("The leading features in the data"):
            add_abundance(page, model, findings)
            add_turnover(page, model, findings, find_turnover(model, findings))
            if findings.tested:
                add_taxa(page, model, findings, lineages)
    with page.folded("How the model predicts"):
        _add_predictor(page, model, modelled)
    if findings is not None:
        _add_notes(page, model, findings)
    with page.folded("What was fitted"):
        add_fit_details(page, model, findings)
    return page


def _add_effects(
    page: Page,
    model: Model,
    findings: Findings,
    table: pd.DataFrame,
    lineages: dict[str, str] | None,
) -> None:
    turnover = find_turnover(model, findings)
    by_batch = batch_estimates(model, findings)
    summary = agreement(findings, by_batch)
    page.add("lead", headline(model, findings, turnover))
    own = untested_warning(model, findings), left_out_warning(model, findings)
    _add_warnings(page, model, [*own, one_batch_warning(model, summary)])
    if findings.changes.isna().all():
        return
    if findings.tested:
        add_volcano(page, model, findings, turnover)
    page.add("text", meaning(model, findings))
    _add_naming_advice(page, table, lineages)
    page.add("heading", "The clearest effects" if findings.tested else "")
    add_effects_figure(page, model, findings)
    add_leading_table(page, model, findings)
    add_batches(page, model, by_batch, summary)
    add_group_lines(page, model, findings)
    if not model.classes:
        add_curves(page, model, findings)


def _add_warnings(page: Page, model: Model, own: list[str]) -> None:
    if not model.classes:
        own.append(
            extreme_values_warning(model.fit.placements.trait, model.trait_name) or ""
        )
    if model.fit.evidence is None:  # then EM gave the answer too
        own.append(_convergence_warning(model))
    notes = [note for note in warnings_of(model) if not _is_on_predictions(note)]
    for warning in [*own, " ".join(notes)]:
        page.add("warning", warning)


def _convergence_warning(model: Model) -> str:
    return (not model.fit.trace.converged) * (
        "EM did not converge, so these estimates may be off. Try the default sampler "
        "and covariance, or a higher min_prevalence."
    )


def _is_on_predictions(note: str) -> bool:
    return any(words in note for words in _ON_PREDICTIONS)


def _add_naming_advice(
    page: Page, table: pd.DataFrame, lineages: dict[str, str] | None
) -> None:
    ids = table["feature ID"]
    if lineages is not None:
        if not any(feature in lineages for feature in ids):
            page.add("warning", "The taxonomy has none of this model's feature IDs.")
    elif any(map(is_code, ids.head(_MOST_LISTED))):
        page.add(
            "text",
            "Features go by the start of their hash. For names, run plot-loadings on "
            "this model with --i-taxonomy; it needs no new fit.",
        )


def _add_loadings(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    if model.fit.evidence is not None:
        page.add("warning", _convergence_warning(model))
    for axis in range(min(len(model.fit.parameters.beta), MOST_AXES_DRAWN)):
        add_axis(page, model, modelled, axis)


def _add_predictor(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    page.add("warning", " ".join(filter(_is_on_predictions, warnings_of(model))))
    if adapted := adaptation_sentence(model):
        page.add("text", f"{adapted} This page still describes the training study.")
    if passed_over(model).any():
        panel = list(modelled["name"][modelled["use"] == "modelled"])
        page.add(
            "text",
            f"Predictions use a panel of {plural(len(panel), 'feature')} "
            f"(max_features): {listed(panel, _MOST_LISTED)}. All others count only as "
            "one sum. The effects above cover features outside the panel too.",
        )
    add_training_samples(page, model)


def _add_notes(page: Page, model: Model, findings: Findings) -> None:
    if findings.positive is not None:
        why = positive_class(model)[1]
        page.note(f"“{findings.positive}” is positive because {why}.")
    if steady := model.options.get("reference_features"):
        page.note(f"The reference, taken to be steady, is {listed(steady, 20)}.")
    elif not model.options.get("total_load"):
        page.note(
            "Reads show proportions, not amounts, so when one feature blooms every "
            "other's share falls. Measuring each change against that of the typical "
            "feature removes this, as long as most features are steady."
        )
    if findings.tested:
        page.note(
            f"Of the features with q < {SIGNIFICANT}, about one in twenty is expected "
            "to be a false discovery (Benjamini–Hochberg). They are ranked by the "
            "smallest change that their interval allows."
        )
    kept = findings.effects.kept[0]
    # Before there was `evidence`, reads were dropped at random, and only at need.
    if model.fit.evidence is not None and kept < 0.5:
        page.note(
            "Most features were read less deeply in some samples, because those had "
            "fewer reads or because other taxa took them up. Lest that pass for an "
            "effect, rare features are compared at the depth of the shallower side."
        )
    elif model.fit.evidence is None and kept < 1:
        page.note(
            f"Read depth follows {model.trait_name}, and could pass for an effect. So "
            f"for effects the deeper samples count as if they had fewer reads: "
            f"{kept:.0%} of them at the least."
        )
