"""The table of every feature in the loadings report."""

import numpy as np
import pandas as pd

from ...effects.records import NO_LIMIT
from ...model.effects import effect_names, effects_table
from ...model.record import Model, column_names, passed_over
from ...numerics.arrays import Array
from ..common.names import readable_names
from ..common.page import Page
from .findings import Findings

# In the page itself, which these keep to a few megabytes.
_MOST_CELLS, _MOST_ROWS = 120_000, 12_000
_MOST_SAVED = 400_000  # cells in the download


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
    page: Page, table: pd.DataFrame, findings: Findings | None, signs: Array
) -> None:
    """`signs` turn each axis to point as the effects do."""
    shown = table.set_index("feature ID", drop=False)
    caption = (
        "Click a heading to sort. A loading's 95% interval is gamma ± margin, and "
        "prevalence is the share of training samples with the feature."
    )
    if findings is not None:
        shown = _effects_first(shown, findings)
        caption += (
            " An effect's interval runs from lower to upper; an open end is empty "
            f"here, and ±{NO_LIMIT:g} or beyond in the download."
        )
    axes = np.flatnonzero(signs < 0) + 1
    if turned := [f"{name}-{k}" for k in axes for name in ("gamma", "weight")]:
        shown[turned] *= -1
        shown = shown.rename(columns={name: f"−{name}" for name in turned})
        caption += (
            " Columns marked − are turned to point as the effects do; the download "
            "has the stored signs."
        )
    if len(shown) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS:,} of {len(table):,} rows are here."
        shown = shown.head(_MOST_ROWS)
    if shown.size > _MOST_CELLS:
        searched = shown.columns.isin(["use", "feature ID", "lineage"])
        room = _MOST_CELLS // len(shown) - searched.sum()
        shown = shown.loc[:, searched | (np.arange(shown.shape[1]) < room)]
        caption += " The download has every row, to four digits"
        if findings is not None and table.size > _MOST_SAVED:
            change, _, _, q = findings.columns
            kept = table.columns.str.startswith((change, q, "any-"))
            table = table.loc[:, kept | (table.dtypes == "object")]
            caption += ", with each contrast's effect; extract-effects gives the rest"
        caption += "."
        table = table.apply(shortened)
    page.add("heading", "All features")
    page.table("features", caption, table, shown.apply(_rounded), searchable=True)


def shortened(column: pd.Series) -> pd.Series:
    return (
        column.map("{:.4g}".format).astype(float) if column.dtype == float else column
    )


def _rounded(column: pd.Series) -> pd.Series:
    """Keep the digits that the page shows or sorts by."""
    if "-value" in column.name:
        return shortened(column)
    return column.round(4) if column.dtype == float else column


def _effects_first(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Order rows as the page ranks them, and begin with what the volcano plot shows."""
    ranked = findings.features.set_index("feature ID")
    change, _, _, q = findings.columns
    first = [change, q] if findings.by_share else findings.columns
    if "class" in ranked:
        first = ["class", change, q]
        table = table.join(ranked[first])
    starts = "any-", "log2-", "lower", "upper", "q-value", "bend-", "share-", "between-"
    effects = [name for name in table if name.startswith(starts)]
    effects.sort(key=lambda name: name != "any-q-value")
    order = list(dict.fromkeys(["name", *first, *effects, *table]))
    ranks = table.index.map(pd.Series(range(len(ranked)), ranked.index))
    shown = table.iloc[np.argsort(ranks.to_numpy(), kind="stable")][order]
    ends = [name for name in effects if name.startswith(("lower", "upper"))]
    return shown.assign(**shown[ends].mask(shown[ends].abs() >= NO_LIMIT))
