"""fit-pamir."""

import json
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ...inputs.options import Options
from ...inputs.tables.features import unused_name
from ...model.panel import column_names
from ...model.record import Model
from ..parameters import FITTING
from ..reading import read_study
from ..signatures import taking


@taking(FITTING)
def fit_pamir(table: BIOMV210Format, **given: Any) -> (Model, pd.DataFrame):  # type: ignore[syntax]
    options, study = Options.among(given), read_study(table, given)
    from ...model.training import train

    model = train(study, options, given["n_jobs"], verbose=True)
    return model, _loadings(model)


def _loadings(model: Model) -> pd.DataFrame:
    from ...model.effects import effects_table

    parameters, columns = model.fit.parameters, {}
    for k in range(parameters.beta.shape[0]):
        columns[f"gamma-{k + 1}"] = parameters.loadings[:, k]
        columns[f"weight-{k + 1}"] = parameters.weights[:, k]
    # Features outside a panel have effects but no loadings, and come after it.
    table = pd.concat(
        [pd.DataFrame(columns, column_names(model)), effects_table(model)], axis=1
    )
    table.index = pd.Index(_as_metadata_ids(list(table.index)), name="feature-id")
    return table


def _as_metadata_ids(names: list[str]) -> list[str]:
    """Quote the IDs that metadata cannot hold: '#7' becomes 'feature "#7"'."""
    ids, taken = list(names), set(names)
    for place, name in enumerate(names):
        if not _is_metadata_id(name):
            ids[place] = unused_name(f"feature {json.dumps(name)}", taken)
            taken.add(ids[place])
    return ids


def _is_metadata_id(name: str) -> bool:
    if name != name.strip() or not name.isprintable() or name[:1] in ("", "#"):
        return False
    if name.lower().endswith(("id", "name")):  # perhaps a reserved header
        try:
            qiime2.Metadata(pd.DataFrame(index=pd.Index([name], name="id")))
        except ValueError:
            return False
    return True
