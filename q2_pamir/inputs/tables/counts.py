"""Count tables from DataFrames, arrays and sparse matrices."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from ...core.arithmetic.arrays import Array
from ...errors import PAMIRError, examples
from ..limits import LARGEST_COUNT
from .nesting import refuse_nested_ranks
from .transforms import refuse_transformed

_BLOCK_CELLS = 2**20
_INSPECTED_ROWS = 100


@dataclass(frozen=True)
class CountTable:
    """Checked counts with samples in rows, in the caller's own memory."""

    matrix: Any  # an array or a CSR matrix
    reads: Array  # (n,)
    feature_ids: list[str] | None
    sample_ids: list[str] | None
    is_part: bool = False  # cut from the user's table, as a fold is

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def take(self, rows: Array) -> "CountTable":
        ids = self.sample_ids and [self.sample_ids[row] for row in rows]
        matrix, reads = self.matrix[rows], self.reads[rows]
        return replace(self, matrix=matrix, reads=reads, sample_ids=ids, is_part=True)

    def reads_in(self, features: Array) -> Array:
        """Return each sample's reads in the `features` marked true."""
        weights = features.astype(float)
        return np.concatenate([block @ weights for _, block in _blocks(self.matrix)])

    def presence(self, used: Array) -> Array:
        """Count, for each feature, the `used` samples that have it."""
        totals = np.zeros(self.shape[1], np.int64)
        for rows, block in _blocks(self.matrix):
            if not used[rows].all():
                block = block[used[rows]]
            if scipy.sparse.issparse(block):
                totals += np.bincount(block.indices[block.data > 0], None, len(totals))
            else:
                totals += (block > 0).sum(axis=0)
        return totals


def read_counts(
    table: Any, feature_ids: Any = None, sample_ids: Any = None
) -> CountTable:
    """Check `table`. A DataFrame brings its own IDs."""
    if isinstance(table, pd.DataFrame):
        feature_ids, sample_ids = table.columns, table.index
    feature_ids = None if feature_ids is None else [str(name) for name in feature_ids]
    sample_ids = None if sample_ids is None else [str(name) for name in sample_ids]
    matrix = _as_matrix(table)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise PAMIRError(
            f"The table has shape {matrix.shape}. It needs samples in rows and "
            "features in columns, and at least one of each."
        )
    if repeated := [name for name, n in Counter(feature_ids or []).items() if n > 1]:
        raise PAMIRError(
            f"Feature IDs are repeated: {examples(repeated)}. Sum or rename them."
        )

    reads, fractional = np.empty(matrix.shape[0]), False
    for rows, block in _blocks(matrix):
        values = block.data if scipy.sparse.issparse(block) else block
        if values.size and not 0 <= values.min() <= values.max() <= LARGEST_COUNT:
            _refuse_values(block, rows.start, feature_ids, sample_ids)
        if values.dtype.kind == "f" and not fractional:
            fractional = bool((values != np.rint(values)).any())
        reads[rows] = np.asarray(block.sum(axis=1, dtype=float)).ravel()
    if reads.any():
        sample = _inspected_rows(matrix, reads)
        refuse_nested_ranks(sample, feature_ids or [])
        if reads.max() > 1.01:  # before percentages: logarithms can sum to near 100
            refuse_transformed(sample)
        if fractional:
            _refuse_proportions(reads[reads > 0], sample.data)
    return CountTable(matrix, reads, feature_ids, sample_ids)


def _inspected_rows(matrix: Any, reads: Array) -> Any:
    """Copy a few samples with reads, which show what kind of table this is."""
    rows = np.flatnonzero(reads > 0)
    rows = rows[:: -(-len(rows) // _INSPECTED_ROWS)]
    sample = scipy.sparse.csr_matrix(matrix[rows].astype(float))
    sample.eliminate_zeros()
    return sample


def _as_matrix(table: Any) -> Any:
    if isinstance(table, pd.DataFrame) and table.size and hasattr(table, "sparse"):
        if all(kind.fill_value == 0 for kind in table.dtypes):
            table = table.sparse.to_coo()
    if scipy.sparse.issparse(table):
        matrix = scipy.sparse.csr_matrix(table)
        if not matrix.has_canonical_format:  # a cell may be listed twice
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix
    try:
        matrix = np.asarray(table)
        return matrix if matrix.dtype.kind in "iuf" else matrix.astype(float)
    except (TypeError, ValueError) as error:
        raise PAMIRError(
            f"The table holds something that is not a number ({error}). Remove any "
            "ID or metadata columns, and write absent features as 0."
        ) from None


def _blocks(matrix: Any) -> Iterator[tuple[slice, Any]]:
    """Yield views of a few rows at a time, so that no check copies the table."""
    n, p = matrix.shape
    step = max(1, _BLOCK_CELLS * n // max(matrix.size, 1))
    for start in range(0, n, step):
        rows = slice(start, start + step)
        if scipy.sparse.issparse(matrix):  # slicing it would search and copy
            ends = matrix.indptr[start : start + step + 1]
            cells = slice(ends[0], ends[-1])
            parts = matrix.data[cells], matrix.indices[cells], ends - ends[0]
            yield rows, scipy.sparse.csr_matrix(parts, (len(ends) - 1, p))
        else:
            yield rows, matrix[rows]


def _refuse_values(
    block: Any,
    first_row: int,
    feature_ids: list[str] | None,
    sample_ids: list[str] | None,
) -> None:
    cells = scipy.sparse.coo_matrix(block.astype(float))
    bad = np.flatnonzero(~((cells.data >= 0) & (cells.data <= LARGEST_COUNT)))[0]
    row, column = first_row + int(cells.row[bad]), int(cells.col[bad])
    value = cells.data[bad]
    if not np.isfinite(value):
        cause = "is not finite (NaN or inf). Write absent features as 0"
    elif value < 0:
        cause = "is negative. Use raw counts, not log-transformed or centred values"
    else:
        cause = f"is over the limit of {LARGEST_COUNT:g}. Use raw counts"
    raise PAMIRError(
        f"The count {value:g} of feature "
        f"{feature_ids[column] if feature_ids else column!r} in sample "
        f"{sample_ids[row] if sample_ids else row!r} {cause}."
    )


def _refuse_proportions(reads: Array, values: Array) -> None:
    # Filtering features afterwards leaves totals somewhat under 1 or 100.
    filtered = len(reads) >= 5 and reads.max() >= 90 and np.median(reads) >= 50
    near = reads.max() <= 101 and (filtered or reads.min() >= 99)
    # Shallow estimated counts can come as near, but many of them are whole.
    estimated = (values == np.rint(values)).mean() > 0.3
    if reads.max() <= 1.01:
        kind, total = "proportions", 1
    elif near and (not estimated or np.allclose(reads, 100, atol=0.01)):
        kind, total = "percentages", 100
    else:
        return
    raise PAMIRError(
        f"The table holds {kind} (relative abundances), not counts: its values are "
        f"fractional and no sample sums to more than {total}. PAMIR weighs each "
        "sample by its number of reads. Use the raw counts, or multiply each "
        "sample's proportions by its read depth. MetaPhlAn gives estimated reads "
        "with `-t rel_ab_w_read_stats`."
    )
