"""Generalised least squares with a random intercept for each group.

As in a split-plot analysis of variance, a contrast can be estimated within groups,
between them, or from both. In each case its error comes from how groups differ in
that same contrast. So cages count once, pairs get a paired test, and subjects may
each have a slope of their own. Without groups, it is ordinary regression.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from ..numerics.algebra import span
from ..numerics.arrays import Array
from .results import BETWEEN, POOLED, WITHIN

# A group with this share of the mean group's part in an estimate counts half towards
# its variance. One with no part, as in a batch of one class, says nothing of it.
HALF_COUNTED = 0.05
_LEAST_UNUSED = 4  # degrees of freedom


@dataclass(frozen=True)
class Nuisance:
    """All that a regression allows for besides the trait."""

    groups: Array  # (n,) from 0
    batches: Array  # (n,) from 0
    covariates: Array  # (n, c) of about unit size

    @cached_property
    def members(self) -> scipy.sparse.csr_matrix:
        return members_of(self.groups)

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
    effective_groups: float  # as many equal groups would share the estimate so
    lost: float  # the degrees of freedom that the fit takes from the groups
    fit_of_one: Array  # (groups,) what an estimate of 1 takes from the residuals
    asymmetry: Array  # (groups,) turns cubed residuals into the estimate's skewness

    def residuals(self, values: Array) -> Array:
        return self.scores @ values - self.fitted @ (self.projection @ values)

    def skewness(self, residuals: Array) -> Array:
        """Return that of the estimate, if the `residuals` fell on groups by chance."""
        squares = residuals * residuals
        total = squares.sum(axis=0, dtype=float) + 1e-20
        return self.asymmetry @ (squares * residuals) / total**1.5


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
        self.kind, self.groups, self.correlation = kind, groups, correlation
        self.precisions = np.ones(n) if precisions is None else precisions
        self._roots = np.sqrt(self.precisions)
        self._estimators: dict[bytes, Estimator] = {}
        self.members = design.members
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
        if self.members.shape[0] == len(values):  # each sample is a group
            return (self._rest + self._mean[:, None]) * values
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

    def nuisance_fit(self, values: Array) -> Array:
        """Return the fit of `values`, (n, k), without the trait or any weights."""
        basis = self.nuisance.astype(values.dtype)
        fitted = basis @ (basis.T @ values)
        return (
            fitted + group_means(values, self.groups) if self.kind == WITHIN else fitted
        )

    def unused(self, values: Array, estimator: Estimator) -> list[Array]:
        """Return mean squares of `values`, (n, p), that an error does not draw on.

        Across groups that is the spread within them. Within groups it is the spread
        of their means, and what each one's own contrast leaves of the rest.
        """
        sizes = np.bincount(self.groups).astype(np.float32)
        means = self.members @ values / sizes[:, None]
        within = values - means[self.groups]
        squares = np.einsum("ij,ij->j", within, within)
        if self.kind != WITHIN:
            return [squares / len(values)]
        if len(values) - 2 * len(sizes) < self.nuisance.shape[1] + _LEAST_UNUSED:
            return [means.var(axis=0)]
        basis = span(np.hstack([self.nuisance, self.trait]) / self._roots[:, None])
        basis = basis.astype(np.float32)
        within -= basis @ (basis.T @ within)
        own = estimator.scores @ within
        lengths = np.ravel(estimator.scores.power(2).sum(axis=1)) + 1e-12
        squares = np.einsum("ij,ij->j", within, within) - (1 / lengths) @ own**2
        return [means.var(axis=0), np.maximum(squares, 0) / len(values)]

    def estimators(self, contrasts: Array) -> dict[int, Estimator]:
        """Return those of the `contrasts` that can be estimated, by their place."""
        found = {}
        for k, contrast in enumerate(contrasts):
            if self.can_estimate(contrast):
                if (key := contrast.tobytes()) not in self._estimators:
                    self._estimators[key] = self.estimator(contrast)
                found[k] = self._estimators[key]
        return found

    def estimator(self, contrast: Array) -> Estimator:
        whitened = self.trait @ (contrast @ self._inverse)
        parts = self.members @ whitened**2
        scales = (parts + HALF_COUNTED * parts.mean()) ** -0.5
        scores = (whitened * scales[self.groups])[:, None]
        basis = np.hstack([self.nuisance, self.trait])
        fitted, counted = self.members @ (scores * basis), parts * scales**2

        total, freedom = _moments(counted, fitted)
        weighted = _moments(parts, fitted / scales[:, None])[0]

        weights = self._transposed(whitened[:, None])[:, 0]
        sides = np.sign(self.members @ weights) * (self.kind != WITHIN)
        lean = sides @ (parts / parts.sum()) ** 1.5
        entries = self._transposed(scores)[:, 0].astype(np.float32)
        # Few groups cannot show their correlation, so their samples may move as one.
        together = (self.members @ weights) ** 2 - self.members @ weights**2
        together = np.maximum(together, 0)
        by_group = self.members.copy()
        by_group.data = entries[by_group.indices]
        return Estimator(
            weights,
            by_group,
            fitted.astype(np.float32),
            self._transposed(basis).T.astype(np.float32),
            freedom if total > 1e-6 else 0.0,
            parts.sum() / total,
            (parts.sum() / weighted / scales**2).astype(np.float32),
            float(effective_number(parts + together)),
            counted.sum() - total,
            (parts * scales / parts.sum()).astype(np.float32),
            (sides * lean * np.sqrt(counted.sum())).astype(np.float32),
        )


def _moments(variances: Array, fitted: Array) -> tuple[float, float]:
    """Return the mean and the degrees of freedom of a sum of squared residuals."""
    leverages = np.sum(fitted**2, axis=1)
    mean = max(variances.sum() - leverages.sum(), 1e-18)
    spread = variances @ (variances - 2 * leverages) + np.sum((fitted.T @ fitted) ** 2)
    return mean, mean**2 / max(spread, 1e-36)


def effective_number(parts: Array) -> Array:
    """Return how many equal parts are as concentrated as each column's (Kish 1965)."""
    squares = np.sum(parts**2, axis=0, dtype=float)
    return np.sum(parts, axis=0) ** 2 / (squares + 1e-300)


def members_of(codes: Array) -> scipy.sparse.csr_matrix:
    """Return the matrix that sums the samples of each group or batch."""
    ends = np.r_[0, np.bincount(codes).cumsum()]
    entries = np.ones(len(codes), np.float32), np.argsort(codes, kind="stable"), ends
    return scipy.sparse.csr_matrix(entries, shape=(len(ends) - 1, len(codes)))


def group_means(values: Array, groups: Array) -> Array:
    """Give each sample its group's mean of `values`, (n,) or (n, k)."""
    sizes = np.bincount(groups).astype(np.float32)
    return ((members_of(groups) @ values).T / sizes).T[groups]
