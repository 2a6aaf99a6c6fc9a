"""Generalised least squares with a random intercept for each group.

As in a split-plot analysis of variance, a contrast can be estimated within groups,
between them, or from both. In each case its error comes from how groups differ in
that same contrast. So cages count once, pairs get a paired test, and subjects may
each have a slope of their own. Without groups, it is ordinary regression.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..numerics.algebra import span
from ..numerics.arrays import Array
from .results import BETWEEN, POOLED, WITHIN

# A group with this share of the mean group's part in an estimate counts half towards
# its variance. One with no part, as in a batch of one class, says nothing of it.
_HALF_COUNTED = 0.05


@dataclass(frozen=True)
class Nuisance:
    """All that a regression allows for besides the trait."""

    groups: Array  # (n,) from 0
    batches: Array  # (n,) from 0
    covariates: Array  # (n, c) of about unit size

    def take(self, rows: Array) -> "Nuisance":
        groups = np.unique(self.groups[rows], return_inverse=True)[1]
        batches = np.unique(self.batches[rows], return_inverse=True)[1]
        return Nuisance(groups, batches, self.covariates[rows])


@dataclass(frozen=True)
class Estimator:
    """A contrast, and each group's residual in it, as linear functions of the data."""

    weights: Array  # (n,) the estimate is weights · z
    scores: scipy.sparse.csr_matrix  # (groups, n), each scaled to one variance
    fitted: Array  # (groups, k) what the fit takes from those scores, given
    projection: Array  # (k, n) these functions of the data
    freedom: float  # of the residuals' variance (Satterthwaite 1946)
    variance: float  # of the estimate, over the residuals' sum of squares
    sandwich: Array  # (groups,) the same, if each group has a variance of its own
    sandwich_freedom: float
    asymmetry: Array  # (groups,) turns cubed residuals into the estimate's skewness

    def residuals(self, values: Array) -> Array:
        return self.scores @ values - self.fitted @ (self.projection @ values)


class Stratum:
    """One regression of any responses on `regressors`, batches and covariates.

    Samples have these `precisions`, and `correlation` within groups.
    """

    def __init__(
        self,
        kind: str,
        design: Nuisance,
        regressors: Array,
        precisions: Array | None = None,
        correlation: float = 0.0,
    ) -> None:
        n, groups = len(regressors), design.groups
        self.kind, self.groups = kind, groups
        self._roots = np.ones(n) if precisions is None else np.sqrt(precisions)
        self.members = scipy.sparse.csr_matrix((np.ones(n), (groups, np.arange(n))))
        # Whitening keeps `_rest` of each sample, and adds `_mean` of its group's mean.
        shared = np.ones(n) if kind == POOLED else self._roots
        sizes = (self.members @ shared**2)[groups]
        kept = (1 + sizes * correlation / (1 - correlation)) ** -0.5
        self._unit, self._rest = shared / np.sqrt(sizes), float(kind != BETWEEN)
        self._mean = kept * (kind != WITHIN) - self._rest

        batches = design.batches[:, None] == np.arange(design.batches.max() + 1)
        self.nuisance = span(self.whiten(np.hstack([batches, design.covariates])))
        whitened = self.whiten(regressors)
        adjusted: Array = whitened - self.nuisance @ (self.nuisance.T @ whitened)
        self.trait = span(adjusted)
        self._inverse = np.linalg.pinv(self.trait.T @ adjusted)
        # The part of any contrast that batches, covariates or groups hide.
        seen = self._inverse @ (self.trait.T @ adjusted)
        self.hidden = np.eye(len(seen)) - seen

    def whiten(self, values: Array) -> Array:
        """Make the noise in `values`, (n, k), independent and of one variance."""
        return self._mix(values * self._roots[:, None])

    def _transposed(self, values: Array) -> Array:
        return self._mix(values) * self._roots[:, None]

    def _mix(self, values: Array) -> Array:
        unit = self._unit[:, None]
        means = (self.members @ (unit * values))[self.groups] * unit
        return self._rest * values + self._mean[:, None] * means

    def room(self) -> Array:
        """Return the share of each sample's variance left beside the nuisance."""
        own = self._rest + self._mean * self._unit**2
        return own - np.sum(self.nuisance**2, axis=1)

    def slopes(self, values: Array) -> Array:
        """Return the regressors' coefficients, (r, k)."""
        return self._inverse @ (self.trait.T @ self.whiten(values))

    def can_estimate(self, contrast: Array) -> bool:
        return bool(contrast.any() and np.abs(contrast @ self.hidden).max() < 1e-6)

    def estimator(self, contrast: Array) -> Estimator:
        whitened = self.trait @ (contrast @ self._inverse)
        parts = self.members @ whitened**2
        scales = (parts + _HALF_COUNTED * parts.mean()) ** -0.5
        scores = (whitened * scales[self.groups])[:, None]
        basis = np.hstack([self.nuisance, self.trait])
        fitted, counted = self.members @ (scores * basis), parts * scales**2

        total, freedom = _moments(counted, fitted)
        weighted, sandwich_freedom = _moments(parts, fitted / scales[:, None])

        weights = self._transposed(whitened[:, None])[:, 0]
        sides = np.sign(self.members @ weights) * (self.kind != WITHIN)
        lean = sides @ (parts / parts.sum()) ** 1.5
        entries = self._transposed(scores)[:, 0].astype(np.float32)
        return Estimator(
            weights,
            scipy.sparse.csr_matrix((entries, (self.groups, np.arange(len(weights))))),
            fitted.astype(np.float32),
            self._transposed(basis).T.astype(np.float32),
            freedom if total > 1e-6 else 0.0,
            parts.sum() / total,
            (parts.sum() / weighted / scales**2).astype(np.float32),
            sandwich_freedom,
            (sides * lean * np.sqrt(counted.sum())).astype(np.float32),
        )


def _moments(variances: Array, fitted: Array) -> tuple[float, float]:
    """Return the mean and the degrees of freedom of a sum of squared residuals."""
    leverages = np.sum(fitted**2, axis=1)
    mean = max(variances.sum() - leverages.sum(), 1e-18)
    spread = variances @ (variances - 2 * leverages) + np.sum((fitted.T @ fitted) ** 2)
    return mean, mean**2 / max(spread, 1e-36)


def group_means(values: Array, groups: Array) -> Array:
    """Give each sample its group's mean of `values`, (n,)."""
    return (np.bincount(groups, values) / np.bincount(groups))[groups]
