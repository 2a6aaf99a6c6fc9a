"""The table of every feature in the loadings report."""

import numpy as np
import pandas as pd

from ...core.effect_records import NO_LIMIT
from ...model.effects import effect_names, effects_table
from ...model.panel import column_names, passed_over
from ...model.record import Model
from ..common.names import readable_names
from ..common.page import Page
from .findings import Findings

_MOST_CELLS = 150_000  # in the page itself, which keeps it to a few megabytes


def feature_table(model: Model, lineages: dict[str, str] | None) -> pd.DataFrame:
    """List the model's columns, strongest first, then the features left out."""
    features, fit = model.features, model.fit
    labels, others = features.labels(), np.flatnonzero(~features.modelled)
    ids = column_names(model) + [labels[j] for j in others]
    remainder = int(features.pooled.any())
    prevalence = [
        *features.prevalence[features.modelled],
        *[np.nan] * remainder,
        *features.prevalence[others],
    ]
    unused = np.select(
        [passed_over(model), features.pooled],
        ["pooled: not in the panel", "pooled: rare"],
        "left out: no reads",
    )
    use = ["modelled"] * int(features.modelled.sum()) + ["remainder"] * remainder
    use += unused[others].tolist()
    # With a panel, the effects have a remainder of their own: the rare features.
    if fit.effects is not None and (last := effect_names(model)[-1]) not in ids:
        ids, prevalence = [*ids, last], [*prevalence, np.nan]
        use.append("remainder of the effects")

    columns = {"name": pd.Series(readable_names(ids, lineages))}
    for k in range(fit.parameters.beta.shape[0]):
        columns[f"gamma-{k + 1}"] = pd.Series(fit.parameters.loadings[:, k])
        columns[f"margin-{k + 1}"] = pd.Series(fit.loading_margins[:, k])
        columns[f"weight-{k + 1}"] = pd.Series(fit.parameters.weights[:, k])
        if fit.effects is not None and not fit.effects.freedom.any():
            columns[f"margin-{k + 1}"] = pd.Series(dtype=float)
    table = pd.DataFrame(
        columns | {"prevalence": prevalence, "use": use, "feature ID": ids},
        range(len(ids)),
    )
    if lineages is not None:
        table["lineage"] = [lineages.get(feature) for feature in ids]
    if fit.effects is not None:
        table = table.join(effects_table(model), on="feature ID")
        if not model.classes:
            bends = pd.Series(fit.effects.bend_q_values, effect_names(model))
            tested = fit.effects.freedom.all()
            table["bend-q-value"] = table["feature ID"].map(bends) if tested else np.nan
    return table.sort_values("gamma-1", key=lambda gamma: -gamma.abs(), kind="stable")


def add_feature_table(
    page: Page, table: pd.DataFrame, findings: Findings | None
) -> None:
    shown = table
    caption = (
        "Click a heading to sort. A loading's 95% interval is gamma ± margin, and "
        "prevalence is the share of training samples with the feature."
    )
    if findings is not None:
        shown = _effects_first(table, findings)
        caption += (
            " An effect's interval runs from lower to upper; an open end is empty "
            f"here, and ±{NO_LIMIT:g} or beyond in the download."
        )
    if len(shown) > (most := _MOST_CELLS // shown.shape[1]):
        caption += f" The first {most:,} of {len(table):,} rows are here, and the "
        caption += "download has all."
        shown = shown.head(most)
    shown = shown.apply(_rounded)
    page.add("heading", "All features")
    page.table("features", caption, table, shown, searchable=True)


def _rounded(column: pd.Series) -> pd.Series:
    """Keep the digits that the page shows or sorts by."""
    if column.dtype != float:
        return column
    if "q-value" in column.name:
        return column.map(lambda q: float(f"{q:.4g}"))
    return column.round(4)


def _effects_first(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    ranked = findings.features["feature ID"]
    ranks = table["feature ID"].map(pd.Series(range(len(ranked)), ranked))
    starts = "log2-fold-change", "lower", "upper", "q-value", "bend-q-value"
    first = ["name", *(name for name in table if name.startswith(starts))]
    order = ranks.sort_values(kind="stable").index
    shown = table.loc[order, first + [name for name in table if name not in first]]
    for name in first:
        if name.startswith(("lower", "upper")):
            shown[name] = shown[name].mask(shown[name].abs() >= NO_LIMIT)
    return shown
