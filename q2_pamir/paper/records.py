"""The paper's parameters, as plain data.

Shapes use n samples, p modelled features, d axes, r basis functions, s support
points of the trait, k factors, b batches and c covariates. Log abundances η have
all p coordinates and a free overall level; the paper's W is η minus its last entry.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..numerics.arrays import Array
from ..stored import Axes


@dataclass(frozen=True)
class Settings:
    """The user's choices; None leaves one to the fit."""

    dimensions: int | None = None
    covariance: str = "structured"
    shrinkage: float | None = None
    sampler: str = "cellwise"
    calibrate: bool = True
    seed: int = 0
    max_features: int | None = None
    equal_priors: bool = False


@dataclass(frozen=True)
class Gaussian:
    """A normal prior for η, with covariance factors'factors + diag(variances)."""

    mean: Annotated[Array, Axes("p")]  # or (n, p) where each sample has its own
    factors: Annotated[Array, Axes("* p")]
    variances: Annotated[Array, Axes("p", positive=True)]

    def marginal_variances(self) -> Array:
        return self.variances + (self.factors**2).sum(axis=0)


@dataclass(frozen=True)
class Parameters:
    """The inverse regression η = μ + Γβh(y) + ξ, centred over the features."""

    noise: Gaussian  # μ, and the covariance of ξ away from the reduction
    loadings: Annotated[Array, Axes("p d")]  # Γ
    weights: Annotated[Array, Axes("p d")]  # Σ⁻¹Γ
    beta: Annotated[Array, Axes("d r")]

    def covariance(self) -> Array:
        """Build the paper's Σ, (p-1, p-1), with the last feature as reference.

        The part of the noise that the weights see is replaced by ΓΓ', so that
        Σ⁻¹Γ is exactly the weights. For an unstructured fit that is no change.
        """
        factors = to_ratios(self.noise.factors.T)
        variances = self.noise.variances
        base = factors @ factors.T + np.diag(variances[:-1]) + variances[-1]
        weights, gamma = self.weights[:-1], to_ratios(self.loadings)
        seen = base @ weights
        return base - seen @ np.linalg.pinv(weights.T @ seen) @ seen.T + gamma @ gamma.T


@dataclass(frozen=True)
class Support:
    """The trait values that predictions are a mixture over."""

    values: Annotated[Array, Axes("s", rising=True)]  # for classes, their positions
    counts: Annotated[Array, Axes("s", positive=True)]  # training samples at each
    basis: Annotated[Array, Axes("s r")]  # h(y)

    @property
    def shares(self) -> Array:
        return self.counts / self.counts.sum()

    @property
    def log_odds(self) -> Array:
        return np.log(self.counts / (self.counts.sum() - self.counts))

    def basis_at(self, y: Array) -> Array:
        """Return h(y), (n, r), interpolated between the support's values."""
        return np.column_stack([np.interp(y, self.values, h) for h in self.basis.T])


@dataclass(frozen=True)
class Trace:
    """The course of Monte Carlo EM, one entry an iteration."""

    # The expected log density of η, per cell.
    objective: Annotated[Array, Axes("iterations")]
    acceptance: Annotated[Array, Axes("iterations")]
    converged: bool


def to_ratios(values: Array) -> Array:
    """Take rows, one a feature, to the paper's ratios to the last feature."""
    return values[:-1] - values[-1]
