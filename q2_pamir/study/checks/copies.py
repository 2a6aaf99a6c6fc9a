"""Columns of metadata that have strayed into the table of counts."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import Note, PAMIRError, examples
from ...numerics.arrays import Array
from ..metadata.columns import is_plain_number
from ..study import Study
from ..tables.counts import CountTable
from .covariates import beyond_chance

_FEWEST_FEATURES = 8  # fewer are a toy, which may well be built from its trait
_SIEVE = 16  # samples that rule out nearly every feature
_FINELY_GRADED = 8  # distinct values, from which a column may be a rounded feature
_LONG_SERIES = 30
_METADATA_NAME = re.compile(
    r"(host.)?(age|bmi|sex|gender|weight|height|ph|temperature|day|week|month|year|time"
    r"|timepoint|visit|group|class|label|status|batch|run|subject|patient|cage|depth)"
    r"([ _.-]\w{1,8})?",
    re.IGNORECASE,
)
_FIX = "Remove metadata from the table, so that it holds only counts of reads."


def refuse_copied_columns(study: Study) -> None:
    """Refuse a feature that repeats a column of the metadata."""
    table = study.table
    if table.shape[1] < _FEWEST_FEATURES:
        return
    columns = [
        ("trait", study.trait.name, study.trait.labels()),
        ("groups column", study.design.groups_name, study.design.group_labels),
        ("batch column", study.design.batch_name, study.design.batch_labels),
    ]
    if study.design.covariate_values is not None:
        columns += [
            ("covariate", name, z) for name, z in study.design.covariate_values.items()
        ]
    for role, name, values in columns:
        if values is None:
            continue
        column = pd.Series(np.asarray(values)).dropna()
        if role.endswith("column"):
            column = column.astype(str)
        if (place := _find_copy(table, column, str(name))) is not None:
            feature = table.feature_ids[place] if table.feature_ids else place
            raise PAMIRError(
                f"The table's feature {feature!r} is the {role} {name!r}, or a "
                f"recoding of it: it follows that column exactly, as no count can. "
                f"{_FIX}"
            )


def stray_column_notes(study: Study) -> list[Note]:
    """Name features that look like metadata which was not given to the fit."""
    table, notes = study.table, []
    names = table.feature_ids or []
    if named := [x for x in names if len(x) < 24 and _METADATA_NAME.fullmatch(x)]:
        notes.append(
            Note(
                "metadata-in-table",
                f"The table has features named like metadata: {examples(named)}. "
                f"{_FIX}",
            )
        )
    few = min(10, table.shape[1] // _FEWEST_FEATURES)
    if 0 < len(table.fractional) <= few:
        cells = table.dense(slice(None), table.fractional)
        odd = ((cells != np.rint(cells)).mean(axis=0) > 0.5) & (np.ptp(cells, 0) > 0)
        found = [names[j] if names else j for j in table.fractional[odd]]
        if found := [name for name in found if name not in named]:
            notes.append(
                Note(
                    "metadata-in-table",
                    f"The table holds whole numbers but for {examples(found)}, which "
                    f"may be metadata. {_FIX}",
                )
            )
    return notes


def _find_copy(table: CountTable, column: pd.Series, name: str) -> int | None:
    """Return a feature that follows `column`, whose index holds the table's rows."""
    column = column.sort_values(kind="stable")
    if (levels := column.nunique()) < 2:
        return None
    rows, values = column.index.to_numpy(), column.to_numpy()
    ordered = is_numeric_dtype(column) and levels > 2
    exact = not ordered or levels < _FINELY_GRADED
    # The ends of each level, so that a small class is among the samples.
    changes = np.flatnonzero(values[1:] != values[:-1])
    changes = changes[:: -(-len(changes) // _SIEVE)]
    spread = np.linspace(0, len(rows) - 1, _SIEVE).astype(int)
    few = np.unique(np.r_[spread, changes, changes + 1])
    sieved = table.dense(rows[few], slice(None))
    places = np.flatnonzero(_follows(sieved, values[few], ordered, exact))
    cells = table.dense(rows, places)
    for k in np.flatnonzero(_follows(cells, values, ordered, exact)):
        # Two frames with no names both number their columns.
        namesake = table.feature_ids and table.feature_ids[places[k]].lower()
        if (namesake == name.lower() and not name.isdigit()) or _is_recoding(
            pd.Series(cells[:, k], rows), column, ordered, table.shape[1]
        ):
            return int(places[k])
    return None


def _is_recoding(
    feature: pd.Series, column: pd.Series, ordered: bool, tried: int
) -> bool:
    """Tell a copy from a taxon that follows `column` by its biology, or by luck."""
    own, levels = _as_numbers(column), column.nunique()
    ways = 2.0 * tried
    if own is not None and np.allclose(feature, own, rtol=1e-6):
        if feature.median() > 10:  # which luck would hardly give
            return True
    elif ordered:
        # A taxon may well rise steadily through a short series, but not in a line.
        graded = feature.value_counts().max() <= len(feature) / 2
        if not (
            graded and (levels >= _LONG_SERIES or feature.corr(column) ** 2 > 0.98)
        ):
            return False
    elif feature.max() > min(levels, 20):  # too large for a code: a perfect marker
        return False
    else:
        ways = tried * float(feature.nunique()) ** min(levels, 99)
    return beyond_chance(feature, ways) and beyond_chance(column, ways)


def _follows(cells: Array, values: Array, ordered: bool, exact: bool) -> Array:
    """Mark features that are a function of the sorted `values`: steady within each
    value if `exact`, and never turning back if `ordered`."""
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    blocks = np.split(cells, starts[1:])
    low = np.array([block.min(axis=0) for block in blocks])
    high = np.array([block.max(axis=0) for block in blocks])
    follows = low.min(axis=0) < high.max(axis=0)
    if exact:
        follows &= (low == high).all(axis=0)
    if ordered:
        rising = (low[1:] >= high[:-1]).all(axis=0)
        follows &= rising | (high[1:] <= low[:-1]).all(axis=0)
    return follows


def _as_numbers(column: pd.Series) -> Array | None:
    if is_numeric_dtype(column) or all(map(is_plain_number, column.unique())):
        return column.to_numpy(float)
    return None
