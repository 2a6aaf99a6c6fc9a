"""The report on which features go with the trait, and which predict it."""

from pathlib import Path

import pandas as pd

from ...inputs.metadata.extremes import extreme_values_warning
from ...model.panel import passed_over
from ...model.record import Model
from ..common.model_notes import adaptation_sentence, warnings_of
from ..common.names import is_code, listed
from ..common.page import Page, plural
from ..common.style import MOST_AXES_DRAWN
from .abundance_view import add_abundance
from .axis_views import add_axis
from .effect_views import add_curves, add_effects
from .feature_table import add_feature_table, feature_table
from .findings import (
    Findings,
    find,
    headline,
    left_out_warning,
    meaning,
    untested_warning,
)
from .fit_details import add_fit_details, add_training_samples
from .margins import add_lead_from_margins

_MOST_LISTED = 100  # of a panel's features


def loadings_page(folder: Path, model: Model, lineages: dict[str, str] | None) -> Page:
    table = feature_table(model, lineages)
    modelled = table[table["gamma-1"].notna()]
    findings = find(model, dict(zip(table["feature ID"], table["name"], strict=True)))
    page = Page(folder, f"Which features predict “{model.trait_name}”?")
    if findings is None:
        add_lead_from_margins(page, model, modelled)
    else:
        page.add("lead", headline(model, findings))
    for warning in _warnings(model, findings):
        page.add("warning", warning)
    if adapted := adaptation_sentence(model):
        page.add("text", f"{adapted} This page still describes the training study.")
    _add_naming_advice(page, table, lineages)

    if findings is None:
        page.add(
            "text",
            "This model was saved by a release that did not estimate effects. Fold "
            "changes, with their intervals and q-values, need a new fit.",
        )
    else:
        page.add("text", meaning(model, findings))
        add_effects(page, model, findings)
        add_abundance(page, model, findings)
        if not model.classes:
            add_curves(page, model, findings)
        page.add("heading", "How the model predicts")
    _add_loadings(page, model, modelled, findings)
    add_training_samples(page, model)
    add_feature_table(page, table, findings)
    add_fit_details(page, model, findings)
    return page


def _warnings(model: Model, findings: Findings | None) -> list[str]:
    warnings = []
    if findings:
        warnings = [
            untested_warning(model, findings),
            left_out_warning(model, findings),
        ]
    if not model.classes:
        trait = model.fit.placements.trait
        warnings.append(extreme_values_warning(trait, model.trait_name))
    if not model.fit.trace.converged:
        warnings.append(
            "EM did not converge, so these estimates may be off. Try the default "
            "sampler and covariance, or a higher min_prevalence."
        )
    warnings.append(" ".join(warnings_of(model)))
    return [warning for warning in warnings if warning]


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


def _add_loadings(
    page: Page, model: Model, modelled: pd.DataFrame, findings: Findings | None
) -> None:
    page.add(
        "text",
        "A loading (Γ) says how a feature's abundance moves with the trait; its weight "
        "(Σ⁻¹Γ) says how much it counts in a prediction, once noise and overlap with "
        "other features are allowed for. Both are relative to the average feature, and "
        "neither shows cause. Check the cross-validation before you read them.",
    )
    if passed_over(model).any():
        panel = list(modelled["name"][modelled["use"] == "modelled"])
        page.add(
            "text",
            f"Predictions use a panel of {plural(len(panel), 'feature')} "
            f"(max_features): {listed(panel, _MOST_LISTED)}. All others count only as "
            "one sum. The effects above cover features outside the panel too.",
        )
    positive = findings.positive if findings else None
    for axis in range(min(len(model.fit.parameters.beta), MOST_AXES_DRAWN)):
        add_axis(page, model, modelled, axis, positive)
