"""How the training samples fall into groups, batches and inner folds."""

import numpy as np
import scipy.sparse

from ..numerics.arrays import Array
from ..study.design import Design
from ..study.trait import Trait
from .held_out import HeldOutTraits

_BATCH_FOLDS = 5


class Blocking:
    """All that a fit needs to know of the samples, other than their trait.

    Attributes
    ----------
    folds, batch_folds : (n,) the fit that leaves out each sample's group, and its batch
    members : (fits, n) each fit's samples. The last fit has them all.
    sizes : (b,) the number of groups in each batch
    covariates : (n, c) less their batch's mean
    strata : (n, 1) marks the `shallow` stratum of `sampling.depth`; (n, 0) with none
    """

    def __init__(
        self, design: Design, folds: Array, shallow: Array | None = None
    ) -> None:
        self.design, self.folds = design, folds
        batches, groups, n = design.batches, design.groups, len(folds)
        self.sizes = np.bincount(np.unique(np.c_[batches, groups], axis=0)[:, 0])
        members = [folds != k for k in range(folds.max() + 1)]
        # Batches are dealt out by size, to keep their folds even.
        ranks = np.argsort(np.argsort(-self.sizes, kind="stable"))
        dealt = (ranks % _BATCH_FOLDS)[batches]
        self.batch_folds = len(members) + dealt
        if len(self.sizes) > 1:
            members += [~np.isin(groups, groups[dealt == k]) for k in np.unique(dealt)]
        self.members = np.array([*members, np.ones(n, bool)])

        self._shares = 1 / np.bincount(batches)[batches]
        self._averaging = scipy.sparse.csr_matrix((self._shares, (batches, range(n))))
        self.covariates = self.within_batches(design.covariates)
        self.strata = np.empty((n, 0))
        if shallow is not None and shallow.any():
            self.strata = self.within_batches(1.0 * shallow[:, None])
        self._span = np.hstack([self.covariates, self.strata])
        if self._span.size:
            span, lengths, _ = np.linalg.svd(self._span, full_matrices=False)
            self._span = span[:, lengths > 1e-6]

    def batch_means(self, values: Array) -> Array:
        return self._averaging.astype(values.dtype) @ values

    def within_batches(self, values: Array) -> Array:
        return values - self.batch_means(values)[self.design.batches]

    def without_covariates(self, values: Array) -> Array:
        """Take covariates and strata out of values that are within batches."""
        return values - self._span @ (self._span.T @ values)

    def within(self, values: Array) -> Array:
        return self.without_covariates(self.within_batches(values))

    def indicators(self) -> Array:
        return np.eye(len(self.sizes))[self.design.batches]

    def held_out(self, trait: Trait) -> HeldOutTraits:
        """Return the samples on which the folds' fits can be tested.

        Batch and covariates must leave something of such a sample, and the trait must
        vary within some batch of the fit that leaves it out.
        """
        n, contrasts = len(self.folds), self.within(trait.basis)
        kept = 1 - self._shares - (self._span**2).sum(axis=1)
        cells = self.design.batches * n + trait.points
        can_learn = [
            len(set(cells[rows])) > len(set(cells[rows] // n)) for rows in self.members
        ]
        tested = np.array(can_learn)[self.folds] & (kept > 0.05)
        if tested.sum() < 2:  # no contrast is left, and so no signal
            contrasts, kept, tested = 0 * contrasts, np.ones(n), np.ones(n, bool)
        samples = HeldOutTraits(
            trait, np.arange(n), contrasts, kept, self.design.groups
        )
        return samples.take(tested)
