"""How the training samples are arranged: in groups, batches and inner folds."""

import numpy as np
import scipy.sparse

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..rule.labels import HeldOutTraits
from ..sampling.em import starting_values
from ..structures import Design

_MOST_CELLS = 2**21  # from which the likeness within groups is judged


class Blocking:
    """All that a fit needs to know of the samples, other than their trait.

    Attributes
    ----------
    folds, abroad : (n,) the fit that leaves out each sample's group, and its batch
    members : (fits, n) each fit's samples. The last fit has them all.
    sizes : (b,) how many independent samples each batch is worth
    covariates : (n, c) less their batch's mean
    """

    def __init__(self, design: Design, folds: Array, counts: Array) -> None:
        self.design, self.folds = design, folds
        batches, n = design.batches, len(folds)
        sizes, inner = np.bincount(batches), folds.max() + 1
        members = [folds != k for k in range(inner)]
        self.abroad = np.full(n, -1)
        if len(sizes) > 1:  # batches are dealt out by size, to keep the parts even
            parts = 8 if n <= 2000 else 3
            dealt = (np.argsort(np.argsort(-sizes, kind="stable")) % parts)[batches]
            self.abroad = inner + dealt
            members += [
                ~np.isin(design.groups, design.groups[dealt == k])
                for k in range(dealt.max() + 1)
            ]
        self.members = np.array([*members, np.ones(n, bool)])

        # With these weights a batch's mean is uncorrelated with every contrast in
        # it, so a fit to the contrasts scores the mean as it would a new sample.
        related = np.bincount(design.groups)[design.groups] - 1
        weights = 1 / (
            1 + related * (_likeness(counts, design) if related.any() else 0)
        )
        self.sizes = np.bincount(batches, weights)
        self._shares = weights / self.sizes[batches]
        self._averaging = scipy.sparse.csr_matrix((self._shares, (batches, range(n))))
        self.covariates = self.within_batches(design.covariates)
        span, lengths, _ = (
            np.linalg.svd(self.covariates, full_matrices=False)
            if design.covariates.size
            else (self.covariates, np.empty(0), None)
        )
        self._span = span[:, lengths > 1e-6]

    def batch_means(self, values: Array) -> Array:
        return self._averaging.astype(values.dtype) @ values

    def within_batches(self, values: Array) -> Array:
        return values - self.batch_means(values)[self.design.batches]

    def without_covariates(self, values: Array) -> Array:
        """Take the covariates out of values that are already within batches."""
        return values - self._span @ (self._span.T @ values)

    def within(self, values: Array) -> Array:
        return self.without_covariates(self.within_batches(values))

    def own(self, by_fit: Array, fits: Array) -> Array:
        """Pick from (fits, n, …) each sample's value under its entry in `fits`."""
        return by_fit[fits, np.arange(len(fits))]

    def own_within(self, by_fit: Array, fits: Array) -> Array:
        """Do the same with each fit's scores, (fits, n, r), taken within batches."""
        count, n, r = by_fit.shape
        means = self.batch_means(by_fit.transpose(1, 0, 2).reshape(n, -1))
        means = means.reshape(-1, count, r)[self.design.batches, fits]
        return self.own(by_fit, fits) - means

    def indicators(self) -> Array:
        return np.eye(len(self.sizes))[self.design.batches]

    def can_learn(self, trait: Trait) -> Array:
        """Tell for each fit whether the trait varies within any of its batches."""
        batches, found = self.design.batches, []
        for rows in self.members:
            example = np.zeros(len(self.sizes), int)
            example[batches[rows]] = trait.points[rows]
            found.append((example[batches[rows]] != trait.points[rows]).any())
        return np.array(found)

    def labels(
        self, trait: Trait, log_prior: Array | None = None, fits: Array | None = None
    ) -> HeldOutTraits:
        """Return the samples on which `fits`, by default the folds, can be tested."""
        support, n = trait.support, len(self.folds)
        if log_prior is None:
            log_prior = np.tile(np.log(support.counts), (n, 1))
        if not trait.categorical:  # a new sample will not find itself in the support
            others = np.maximum(1 - 1 / support.counts[trait.points], 1e-300)
            log_prior = log_prior.copy()
            log_prior[np.arange(n), trait.points] += np.log(others)
        contrasts = self.within(trait.basis)
        kept = 1 - self._shares - (self._span**2).sum(axis=1)
        tested = self.can_learn(trait)[self.folds if fits is None else fits]
        tested &= kept > 0.05
        if tested.sum() < 2:  # no contrast, and so no gain
            contrasts, kept, tested = 0 * contrasts, np.ones(n), np.ones(n, bool)
        labels = HeldOutTraits(
            trait, np.arange(n), contrasts, kept, self.design.groups, log_prior
        )
        return labels if tested.all() else labels.take(tested)

    def design_effects(self, columns: Array, residual: Array) -> Array:
        """Return by how much groups widen the variance of each column's slope."""
        parts = columns * residual[:, None]
        totals = [np.bincount(self.design.groups, part) for part in parts.T]
        grouped = np.array([np.sum(total**2) for total in totals])
        return np.maximum(grouped / (np.sum(parts**2, axis=0) + 1e-300), 1)


def _likeness(counts: Array, design: Design) -> float:
    """Return the correlation of log counts between two samples of one group."""
    order = np.argsort(design.groups, kind="stable")
    rows = order[: max(_MOST_CELLS // counts.shape[1], 100)]
    values = starting_values(counts[rows])

    def totals(codes: Array) -> tuple[Array, Array]:
        entries = np.ones(len(rows), np.float32), (codes, range(len(rows)))
        return scipy.sparse.csr_matrix(entries) @ values, np.bincount(codes)

    sums, sizes = totals(design.batches[rows])
    values -= (sums / np.maximum(sizes, 1)[:, None])[design.batches[rows]]
    sums, sizes = totals(design.groups[rows])
    squares, pairs = np.vdot(values, values) + 1e-12, max(sizes @ (sizes - 1), 1)
    return float(np.clip((np.vdot(sums, sums) / squares - 1) * len(rows) / pairs, 0, 1))
