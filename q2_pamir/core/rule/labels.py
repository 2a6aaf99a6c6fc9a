"""The trait of held-out samples, as their scores are judged against it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..basis import Trait


@dataclass(frozen=True)
class HeldOutTraits:
    """Some of the training samples, with what batch and covariates leave of h(y)."""

    trait: Trait  # of all samples
    rows: Array  # (m,) these samples' places among them
    contrasts: Array  # (m, r) h(y), less what batch and covariates explain
    kept: Array  # (m,) the share of a sample's noise that is left with it
    groups: Array  # (m,)
    log_prior: Array  # (m, s) log p(y | batch, covariates), without the sample

    def take(self, places: Array) -> "HeldOutTraits":
        parts = "rows", "contrasts", "kept", "groups", "log_prior"
        return replace(self, **{part: getattr(self, part)[places] for part in parts})

    @cached_property
    def basis(self) -> Array:
        return self.trait.basis[self.rows]

    @cached_property
    def points(self) -> Array:
        return self.trait.points[self.rows]

    @cached_property
    def regressor(self) -> Array:
        """Return the (r, m) matrix that regresses scores on the contrasts."""
        gram = self.contrasts.T @ self.contrasts
        return np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), self.contrasts.T)

    @cached_property
    def variance_factors(self) -> Array:
        """Return the covariance of that regression for unit noise, (2, r, r).

        In the first, samples are independent. In the second, a group's are alike.
        """
        totals = np.array([np.bincount(self.groups, row) for row in self.regressor])
        return np.array([self.regressor @ self.regressor.T, totals @ totals.T])

    @cached_property
    def redundancy(self) -> float:
        """Return how many samples are worth one independent sample."""
        alone, grouped = np.trace(self.variance_factors, axis1=1, axis2=2)
        return max(float(grouped / max(alone, 1e-300)), 1)

    def probabilities(self, log_likelihood: Array) -> Array:
        return normalise(log_likelihood + self.log_prior)

    def loss(self, log_likelihood: Array) -> Array:
        """Return log loss, or its normal equivalent for squared error, in total.

        `log_likelihood` is (…, m, s), and there is a loss for each leading index.
        """
        probabilities, trait = self.probabilities(log_likelihood), self.trait
        if trait.categorical:
            own = probabilities[..., np.arange(len(self.rows)), self.points]
            return -np.log(own + 1e-3).sum(axis=-1)
        values = trait.support.values / trait.y.std()
        if trait.kind == "rank-spline":  # judge on the scale that no outlier rules
            values = trait.support.basis[:, 0]
        errors = np.mean((probabilities @ values - values[self.points]) ** 2, axis=-1)
        return len(self.rows) / 2 * np.log(errors + 1e-12)
