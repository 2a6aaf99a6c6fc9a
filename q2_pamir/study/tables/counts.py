"""Count tables from DataFrames, arrays and sparse matrices."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from ...errors import Note, PAMIRError, examples
from ...numerics.arrays import Array
from .detection import as_counts

_BLOCK_CELLS = 2**20
_INSPECTED_ROWS = 100
_LARGEST_VALUE = 1e30  # sums of such values are still finite


@dataclass(frozen=True)
class CountTable:
    """Checked counts with samples in rows, in the caller's own memory if may be.

    A profile is held as counts that have its shares and detection limits. Its `reads`
    are then no real reads, and must not be shown as such.
    """

    matrix: Any  # an array or a CSR matrix
    reads: Array  # (n,)
    feature_ids: list[str] | None
    sample_ids: list[str] | None
    # The features as the user gave them, before any were summed or set aside.
    given_ids: list[str] | None
    given_width: int
    is_part: bool = False  # cut from the user's table, as a fold is
    # The features that have a value which is not a whole number.
    fractional: Array = field(default_factory=lambda: np.empty(0, int))
    is_profile: bool = False
    type_is_forced: bool = False  # table_type overruled what the values suggest
    rank: str | None = None  # to which the features were summed
    # Its values before they were rescaled or summed, until a review has seen them.
    source: "CountTable | None" = None
    notes: list[Note] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def take(self, rows: Array) -> "CountTable":
        ids = self.sample_ids and [self.sample_ids[row] for row in rows]
        matrix, reads = self.matrix[rows], self.reads[rows]
        source = None if self.source is None else self.source.take(rows)
        return replace(
            self,
            matrix=matrix,
            reads=reads,
            sample_ids=ids,
            is_part=True,
            source=source,
        )

    def dense(self, rows: Array | slice, features: Array | slice) -> Array:
        """Copy a small part of the table: a few rows, or a few features."""
        if isinstance(features, slice):
            part = self.matrix[rows][:, features]
        else:
            part = self.matrix[:, features][rows]
        return (part.toarray() if scipy.sparse.issparse(part) else part).astype(float)

    def most_abundant(self, count: int) -> Array:
        """Return the features with the largest mean share of reads, largest first."""
        weights = 1 / np.maximum(self.reads, 1)
        shares = sum(block.T @ weights[rows] for rows, block in _blocks(self.matrix))
        return np.argsort(-np.asarray(shares), kind="stable")[:count]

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

    def inspected(self) -> Any:
        """Copy a few samples with reads, as CSR rows, to see what the table is."""
        rows = np.flatnonzero(self.reads > 0)
        part = self.matrix[rows[:: len(rows) // (_INSPECTED_ROWS + 1) + 1]]
        if scipy.sparse.issparse(part):
            sample = part.astype(float)
            sample.eliminate_zeros()
            return sample
        cells = np.flatnonzero(part != 0)  # several times as fast as scipy's conversion
        ends = np.searchsorted(cells, part.shape[1] * np.arange(len(part) + 1))
        parts = part.ravel()[cells].astype(float), cells % part.shape[1], ends
        return scipy.sparse.csr_matrix(parts, part.shape)

    def noting(self, *notes: Note) -> "CountTable":
        return replace(self, notes=[*self.notes, *notes])

    def with_features(self, matrix: Any, ids: list[str] | None) -> "CountTable":
        reads, fractional = _scan(matrix, ids, self.sample_ids)
        return replace(
            self, matrix=matrix, reads=reads, feature_ids=ids, fractional=fractional
        )

    def keeping(self, kept: Array) -> "CountTable":
        """Return the table of the named features that are marked true."""
        places = np.flatnonzero(kept)
        ids = self.feature_ids or []
        return self.with_features(self.matrix[:, places], [ids[j] for j in places])

    def as_profile(self) -> "CountTable":
        counts = self.with_features(as_counts(self.matrix), self.feature_ids)
        return replace(counts, is_profile=True)


def read_counts(
    table: Any, feature_ids: Any = None, sample_ids: Any = None
) -> CountTable:
    """Check the values of `table`, and take them as counts. Nothing is guessed.

    A DataFrame brings its own IDs.
    """
    if isinstance(table, pd.DataFrame):
        feature_ids, sample_ids = table.columns, table.index
    features = None if feature_ids is None else list(map(str, feature_ids))
    samples = None if sample_ids is None else list(map(str, sample_ids))
    matrix = _as_matrix(table)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise PAMIRError(
            f"The table has shape {matrix.shape}. It needs samples in rows and "
            "features in columns, and at least one of each.",
            code="table-shape",
        )
    if features and len(set(features)) < len(features):
        repeated = [name for name, n in Counter(features).items() if n > 1]
        raise PAMIRError(
            f"Feature IDs are repeated: {examples(repeated)}. Sum or rename them.",
            code="repeated-ids",
        )
    reads, fractional = _scan(matrix, features, samples)
    return CountTable(
        matrix,
        reads,
        features,
        samples,
        given_ids=features,
        given_width=matrix.shape[1],
        fractional=fractional,
    )


def _scan(
    matrix: Any, feature_ids: list[str] | None, sample_ids: list[str] | None
) -> tuple[Array, Array]:
    """Check the values. Return each sample's total, and the fractional features."""
    reads, fractions = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    for rows, block in _blocks(matrix):
        values = block.data if scipy.sparse.issparse(block) else block
        if values.size and not 0 <= values.min() <= values.max() <= _LARGEST_VALUE:
            _refuse_values(block, rows.start, feature_ids, sample_ids)
        if values.dtype.kind == "f" and (values != np.rint(values)).any():
            fractions += _sums(block != np.rint(block), 0)
        reads[rows] = _sums(block, 1)
    return reads, np.flatnonzero(fractions)


def _sums(block: Any, axis: int) -> Array:
    return np.asarray(block.sum(axis=axis, dtype=float)).ravel()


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
            "ID or metadata columns, and write absent features as 0.",
            code="not-a-number",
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
    bad = np.flatnonzero(~((cells.data >= 0) & (cells.data <= _LARGEST_VALUE)))[0]
    row, column = first_row + int(cells.row[bad]), int(cells.col[bad])
    value = cells.data[bad]
    cell = (
        f"The value {value:g} of feature "
        f"{feature_ids[column] if feature_ids else column!r} in sample "
        f"{sample_ids[row] if sample_ids else row!r}"
    )
    if not np.isfinite(value):
        raise PAMIRError(
            f"{cell} is not finite (NaN or inf). Write absent features as 0.",
            code="not-a-number",
        )
    if value < 0:
        raise PAMIRError(
            f"{cell} is negative. Use raw counts or relative abundances, not "
            "log-transformed or centred values.",
            code="negative-value",
        )
    raise PAMIRError(
        f"{cell} is over the limit of {_LARGEST_VALUE:g}. Use raw counts.",
        code="too-large",
    )
