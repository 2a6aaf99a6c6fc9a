"""A model's loadings and effects, as QIIME 2's FeatureData[Differential]."""

import json

import pandas as pd
import qiime2

from ..model.effects import LATER_COLUMNS, effects_table, named_changes
from ..model.record import Model, column_names
from ..study.tables.features import unused_name


def loadings_of(model: Model) -> pd.DataFrame:
    parameters, columns = model.fit.parameters, {}
    for k in range(parameters.beta.shape[0]):
        columns[f"gamma-{k + 1}"] = parameters.loadings[:, k]
        columns[f"weight-{k + 1}"] = model.fit.weights[:, k]
    # Features outside a panel have effects but no loadings, and come after it.
    loadings = pd.DataFrame(columns, column_names(model))
    return _as_metadata(pd.concat([loadings, _named_effects(model)], axis=1))


def effects_of(model: Model) -> pd.DataFrame:
    """Return the rows of real features, and the columns that have no empty cell."""
    table = _named_effects(model)
    real = table[table.index.isin(model.features.labels())]
    # A feature in every sample has no test of presence, and one in few has none among
    # carriers. Neither shows a change, and the others should keep their columns.
    partial = real.columns[
        real.columns.str.startswith(LATER_COLUMNS) & real.notna().any()
    ]
    no_change = {name: float(name.split("-")[1] == "q") for name in partial}
    return _as_metadata(real.fillna(no_change).dropna(axis=1))


def _named_effects(model: Model) -> pd.DataFrame:
    table = effects_table(model)
    named = named_changes(model)
    names: list[str] = []
    for name in named.columns:
        names.append(unused_name(name, {*table.columns, *names}))
    named.columns = names
    later = table.columns.str.startswith(LATER_COLUMNS)
    return pd.concat([table.loc[:, ~later], named, table.loc[:, later]], axis=1)


def _as_metadata(table: pd.DataFrame) -> pd.DataFrame:
    """Quote the IDs that metadata cannot hold: '#7' becomes 'feature "#7"'."""
    ids, taken = list(table.index), set(table.index)
    for place, name in enumerate(table.index):
        if not _is_metadata_id(name):
            ids[place] = unused_name(f"feature {json.dumps(name)}", taken)
            taken.add(ids[place])
    return table.set_axis(pd.Index(ids, name="feature-id"))


def _is_metadata_id(name: str) -> bool:
    if name != name.strip() or not name.isprintable() or name[:1] in ("", "#"):
        return False
    if name.lower().endswith(("id", "name")):  # perhaps a reserved header
        try:
            qiime2.Metadata(pd.DataFrame(index=pd.Index([name], name="id")))
        except ValueError:
            return False
    return True
