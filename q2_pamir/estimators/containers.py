"""Tables from other libraries, known by their attributes so that none is imported."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import PAMIRError


def unpack(X: Any) -> tuple[Any, Any, Any]:
    """Return counts with samples in rows, and any feature and sample IDs."""
    if isinstance(X, pd.DataFrame | pd.Series):  # where a label can be any attribute
        return X, None, None
    if _is_biom(X):
        return X.matrix_data.T, X.ids("observation"), X.ids()
    if _is_anndata(X):
        if X.X is None:
            raise PAMIRError("The AnnData has no X. Set X to its layer of raw counts.")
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
