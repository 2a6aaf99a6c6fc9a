"""The samples' design, arranged for many regressions that share it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arithmetic.arrays import Array
from ..structures import Design

BATCH_PRECISION = 1 / 2.0**2  # of a feature's bias in one batch, in natural logs
COVARIATE_PRECISION = 1.0
_EFFECT_PRECISION = 1 / 2.0**2  # weak: it keeps an absent class's effect finite
MOST_WIDENING = 5.0  # of that prior's variance, where many effects are large


@dataclass(frozen=True)
class Layout:
    """A design whose samples are in order of batch."""

    design: Design

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.design.batches)

    @cached_property
    def batches(self) -> list[slice]:
        ends = self.sizes.cumsum()
        return [slice(*pair) for pair in zip(ends - self.sizes, ends, strict=True)]

    @cached_property
    def members(self) -> scipy.sparse.csr_matrix:
        """Mark each group's samples, (groups, n)."""
        n = len(self.design.groups)
        ones = np.ones(n, np.float32)
        return scipy.sparse.csr_matrix((ones, (self.design.groups, np.arange(n))))

    @property
    def grouped(self) -> bool:
        return bool(self.members.shape[0] < self.members.shape[1])

    @cached_property
    def covariates(self) -> Array:
        """Return an orthonormal basis of the covariates within batches."""
        return span(self.within(self.design.covariates))

    def batch_means(self, values: Array) -> Array:
        """Give each sample its batch's mean, for `values` of shape (k, n)."""
        sums = np.add.reduceat(values, self.sizes.cumsum() - self.sizes, axis=-1)
        return self.spread(sums / self.sizes.astype(values.dtype))

    def spread(self, by_batch: Array) -> Array:
        """Give each sample its batch's value, in a shape that broadcasts."""
        if len(self.sizes) == 1:
            return by_batch
        values = np.empty((len(by_batch), self.sizes.sum()), by_batch.dtype)
        for batch, samples in enumerate(self.batches):  # quicker than np.repeat
            values[:, samples] = by_batch[:, batch, None]
        return values

    def within(self, columns: Array) -> Array:
        """Centre `columns`, (n, k), in each batch."""
        return columns - self.batch_means(columns.T).T

    def adjusted(self, rows: Array) -> Array:
        """Take out of `rows`, (k, n), all that batches and covariates explain."""
        rows = rows - self.batch_means(rows)
        if self.covariates.size:
            basis = self.covariates.astype(rows.dtype)
            rows -= (rows @ basis) @ basis.T
        return rows

    def group_sums(self, rows: Array) -> Array:
        """Sum `rows`, (k, n), over each group's samples."""
        return (self.members @ rows.T).T if self.grouped else rows


def span(columns: Array) -> Array:
    """Return an orthonormal basis of columns of about unit size, less rounding."""
    if not columns.size:
        return columns
    basis, sizes, _ = scipy.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-5]


@dataclass(frozen=True)
class Terms:
    """The functions of the trait that a regression takes."""

    values: Array  # (n, r), centred in each batch: no effect comes from between them
    precision: Array  # (r, r), of the prior on their coefficients


def trait_terms(basis: Array, layout: Layout) -> Terms:
    """Make terms whose prior treats each distinct value of the trait alike."""
    distinct = np.unique(basis, axis=0)
    distinct -= distinct.mean(axis=0)
    r = basis.shape[1]
    spread = distinct.T @ distinct * r / len(distinct) + 1e-6 * np.eye(r)
    return Terms(layout.within(basis), _EFFECT_PRECISION * spread)
