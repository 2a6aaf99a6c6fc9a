"""Arguments that hold a value, or a row, for each sample of a table.

Tables of other libraries are known by their attributes, so that none is imported.
"""

import re
from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError, examples, warn
from ..numerics.arrays import Array
from ..study.metadata.columns import as_text, check_spellings

_PLAIN_TYPES = {"integer", "floating", "mixed-integer-float", "boolean"}
_STRAY_SHARE = 0.05  # of IDs that may differ between two lists of the same samples


def align(
    X: Any,
    n: int,
    *,
    gaps: Collection[str] = (),
    frames: Collection[str] = (),
    **given: Any,
) -> list[Any]:
    """Check each of `given` against the `n` rows of `X`, and return them in turn.

    Each comes back as an array (n,), or as a DataFrame if it is named in `frames`.
    None stays None. Only those named in `gaps` may have missing values.

    Rows are paired by position, as everywhere in scikit-learn, and IDs that show
    this to be wrong are refused. Sorting by them instead would scramble a table
    whose index is only a leftover row number.
    """
    checked = []
    for name, values in given.items():
        if values is not None:
            values = (_frame if name in frames else _column)(name, values, n)
            if name not in gaps:
                _refuse_gaps(name, values)
        checked.append(values)
    indices = {
        name: sample_index(values) for name, values in ({"X": X} | given).items()
    }
    indexed = [(name, ids) for name, ids in indices.items() if ids is not None]
    for first, second in combinations(indexed, 2):
        _check_order(*first, *second)
    return checked


def batch_names(batch: Array, checked_as: str | None = None) -> Array:
    """Spell batches as a metadata file does, so that 1 and 1.0 are both '1'."""
    names = as_text(pd.Series(batch).infer_objects(), [""]).reindex(range(len(batch)))
    if checked_as is not None:
        _refuse_gaps("batch", names)
        check_spellings(names.unique(), checked_as, "Make them the same, or different.")
    return names.to_numpy(object)


def _column(name: str, values: Any, n: int) -> Array:
    column = np.asarray(values)
    if column.shape not in [(n,), (n, 1)]:
        fix = "Samples go in rows: transpose the table if need be."
        if isinstance(values, pd.DataFrame) and len(values) == n:
            fix = "Give one column. If these are covariates, pass them as covariates=."
        elif isinstance(values, pd.Series):
            fix += f" Otherwise pass {name}.reindex(X.index)."
        raise PAMIRError(
            f"{name} has shape {column.shape}, but needs one value for each of the "
            f"table's {n} rows. {fix}",
            code="bad-argument",
        )
    if np.ma.is_masked(values):
        column = np.array(values.tolist(), object)
    elif column.dtype.kind == "U" and isinstance(values, list | tuple):
        if pd.isna(objects := np.array(values, object)).any():  # not the word 'nan'
            column = objects
    column = column.ravel()
    # Nullable columns arrive as objects, which scikit-learn's metrics refuse.
    if column.dtype == object and not pd.isna(column).any():
        if pd.api.types.infer_dtype(column) in _PLAIN_TYPES:
            return np.array(column.tolist())
    return column


def _frame(name: str, values: Any, n: int) -> pd.DataFrame:
    values = as_frame(values)
    if not isinstance(values, pd.Series | pd.DataFrame):
        raise PAMIRError(
            f"{name} must be a DataFrame, so that its columns have names.",
            code="bad-argument",
        )
    if len(values) != n:
        raise PAMIRError(
            f"{name} has {len(values)} rows, but needs one for each of the table's "
            f"{n}. Pass {name}.loc[X.index].",
            code="bad-argument",
        )
    return pd.DataFrame(values)


def _refuse_gaps(name: str, values: Any) -> None:
    cells = pd.DataFrame(values)
    missing = cells.isna() | cells.astype(object).isin([np.inf, -np.inf])
    if len(rows := np.flatnonzero(missing.any(axis=1))):
        raise PAMIRError(
            f"{name} is missing (NaN) or infinite in {len(rows)} rows, first in row "
            f"{rows[0]}. Drop those samples.",
            code="bad-argument",
        )


def _check_order(first: str, ids: pd.Index, second: str, others: pd.Index) -> None:
    if ids.equals(others):
        return
    left, right = [_key(name) for name in ids], [_key(name) for name in others]
    shared = set(left) & set(right)
    rows = [row for row in range(len(left)) if left[row] != right[row]]
    numbered = pd.RangeIndex(len(ids))
    if ids.equals(numbered) or others.equals(numbered):
        # 0, 1, 2, ... says nothing, unless the other side is a shuffle of it.
        alike = len(ids) - len(shared) <= max(1, _STRAY_SHARE * len(ids))
        ours, theirs = (
            [key for key in side if key in shared] for side in (left, right)
        )
        rows = rows if alike and ours != theirs else []
    if moved := [row for row in rows if {left[row], right[row]} & shared]:
        row = moved[0]
        raise PAMIRError(
            f"{second} has the samples of {first} in another order: row {row} is "
            f"{str(others[row])!r} in {second} and {str(ids[row])!r} in {first}. Make "
            f"the IDs match, in type too, and pass {second}.loc[{first}.index] (for "
            "AnnData, X.obs_names; for biom, X.ids()); or "
            "pass an array to pair them by position.",
            code="bad-argument",
        )
    if rows:
        text = (
            f"{first} and {second} are paired by position, though {len(rows)} of "
            f"their sample IDs differ: {examples(ids[rows], 3)} against "
            f"{examples(others[rows], 3)}. Check that they are the same samples."
        )
        warn(Note("paired-by-position", text))


def _key(name: Any) -> tuple[str, ...]:
    """Spell an ID so that 7, 7.0 and '007' agree, as do 'S-1' and 's.1'."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    text = re.sub(r"^(\d+)\.0$", r"\1", text.strip().casefold())
    return tuple(re.findall(r"[^\W\d_]+|[1-9]\d*|0(?!\d)", text)) or (text,)


def unpack(X: Any) -> tuple[Any, Any, Any]:
    """Return counts with samples in rows, and any feature and sample IDs."""
    if isinstance(X, pd.DataFrame | pd.Series):  # where a label can be any attribute
        return X, None, None
    if _is_biom(X):
        return X.matrix_data.T, X.ids("observation"), X.ids()
    if _is_anndata(X):
        if X.X is None:
            raise PAMIRError(
                "The AnnData has no X. Set X to its layer of raw counts.",
                code="bad-argument",
            )
        return X.X[:] if X.isbacked else X.X, X.var_names, X.obs_names
    if names := _column_names(X):
        return np.column_stack([np.asarray(X[name]) for name in names]), names, None
    return X, None, None


def sample_index(values: Any) -> pd.Index | None:
    """Return the sample IDs of a table or a column, if it has any."""
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.index
    if _is_biom(values):
        return pd.Index(values.ids())
    if _is_anndata(values):  # which spells out row numbers when it has no IDs
        rows = pd.RangeIndex(len(values))
        return rows if values.obs_names.equals(rows.astype(str)) else values.obs_names
    return None


def as_frame(values: Any) -> Any:
    """Convert another library's data frame, and leave anything else as it is."""
    if isinstance(values, pd.DataFrame | pd.Series) or not _column_names(values):
        return values
    columns = {}
    for name in _column_names(values):
        column = values[name]
        declared = str(getattr(column, "dtype", "")).startswith(("Categorical", "Enum"))
        columns[name] = (pd.Categorical if declared else pd.Series)(np.asarray(column))
    return pd.DataFrame(columns)


def _is_biom(X: Any) -> bool:
    return hasattr(X, "matrix_data") and hasattr(X, "ids")


def _is_anndata(X: Any) -> bool:
    return hasattr(X, "obs_names") and hasattr(X, "var_names")


def _column_names(X: Any) -> list[str]:
    """Return the names of the columns in an Arrow table or a polars frame."""
    return list(getattr(X, "column_names", None) or getattr(X, "columns", ()))
