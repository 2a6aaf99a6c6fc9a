"""What a fit consists of, as plain data.

Shapes use n samples, p modelled features, d axes, r basis functions, s support
points of the trait, k factors, b batches and c covariates. Log abundances η have
all p coordinates and a free overall level; the paper's W is η minus its last entry.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arithmetic.arrays import Array
from .effect_records import Abundance, Effects, Evidence, Leaders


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
class Design:
    """What is known of the training samples besides their trait."""

    groups: Array  # (n,) from 0; samples that share one are not independent
    batches: Array  # (n,) from 0; samples that share one share a measurement bias
    covariates: Array  # (n, c) centred, of about unit spread, with gaps filled
    batched: bool = False  # whether batches were named, even if there is only one


@dataclass(frozen=True)
class Gaussian:
    """A normal prior for η, with covariance factors'factors + diag(variances)."""

    mean: Array  # (p,), or (n, p) where each sample has its own
    factors: Array  # (k, p)
    variances: Array  # (p,)

    def marginal_variances(self) -> Array:
        return self.variances + (self.factors**2).sum(axis=0)


@dataclass(frozen=True)
class Parameters:
    """The inverse regression η = μ + Γβh(y) + ξ, centred over the features."""

    noise: Gaussian  # μ, and the covariance of ξ away from the reduction
    loadings: Array  # Γ, (p, d)
    weights: Array  # Σ⁻¹Γ, (p, d)
    beta: Array  # (d, r)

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

    values: Array  # (s,) rising; for classes, their positions
    counts: Array  # (s,) training samples at each
    basis: Array  # h(y), (s, r)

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
class Calibration:
    """The rule learnt out of fold, at each of several read depths."""

    ceiling: Array  # (1,) the most reads for which it is known to hold
    depths: Array  # (levels,) rising
    slopes: Array  # (levels, s, d): log f(u | y) is slopes·u + intercepts
    intercepts: Array  # (levels, s)
    masses: Array  # (levels, 101): central mass that covers 0%, 1%, … 100%
    variance_ratios: Array  # (levels,) squared error over predicted variance
    reliabilities: Array  # (levels, 5) probabilities of τ; see `rule.reliability`


@dataclass(frozen=True)
class RobustTransform:
    """The constants of the robust terms; see `rule.terms`."""

    medians: Array  # (p,)
    centres: Array  # (p,)
    scale: Array  # (1,)
    linear: Array  # (1,) the share of each term that is left linear


@dataclass(frozen=True)
class SiteModel:
    """What a sample's batch, covariates and depth do to its prediction.

    There are b + 2 sites: each known batch, then `ANY_SITE`, which is what to expect
    of a new one, then `OWN_SITE`, which is where a sample is unless its batch is
    known. The trait's prior has m means: the log odds of each class, or the one
    normal score of a number.
    """

    biases: Array  # (b + 2, p) in each feature's term
    covariate_slopes: Array  # (c, p) likewise
    transfers: Array  # (b + 2,) ρ, the share of the signal that holds at the site
    spreads: Array  # (b + 2,) ω, the variance of its unknown bias, over that of u
    trait_means: Array  # (b + 2, m)
    trait_slopes: Array  # (c, m)
    trait_variances: Array  # (b + 2,) of those log odds, or of the score itself
    drifts: Array  # (levels, d) where u is centred, at each calibrated depth
    attenuations: Array  # (levels,) how much of a bias shows in u there

    @classmethod
    def plain(cls, means: Array, p: int, levels: int, d: int) -> "SiteModel":
        """Return the sites of one cohort with no covariates."""
        numeric = float(len(means) == 1)
        return cls(
            np.zeros((2, p)),
            np.zeros((0, p)),
            np.array([USUAL_TRANSFER, 1]),
            np.array([USUAL_SPREAD, 0]),
            np.tile(means, (2, 1)),
            np.zeros((0, len(means))),
            np.full(2, numeric),
            np.zeros((levels, d)),
            np.ones(levels),
        )


ANY_SITE, OWN_SITE = -2, -1
# What to expect of a new site where the training samples cannot tell. Both are on
# the cautious side of what the benchmark's collections of cohorts show.
USUAL_TRANSFER, USUAL_SPREAD = 0.8, 0.5


@dataclass(frozen=True)
class Trace:
    """The course of Monte Carlo EM, one entry an iteration."""

    objective: Array  # the expected log density of η, per cell
    acceptance: Array
    converged: bool


@dataclass(frozen=True)
class Placements:
    """The training samples on the reduction, in order of the trait."""

    trait: Array  # (n,)
    axes: Array  # (n, d)
    held_out_axes: Array  # (n, d), each sample scored by a fit without it; or (0, d)


@dataclass(frozen=True)
class Typicality:
    """The training population, over t leading features, the rest, and unknown ones."""

    features: Array  # (t,) places in the training table
    centre: Array  # (t + 2,) of the square roots of shares
    scales: Array  # (t + 2,)
    axes: Array  # (t + 2, a) along which the scaled roots vary most
    depths: Array  # (levels,) rising
    quantiles: Array  # (levels, q) of held-out samples' strangeness at each


@dataclass(frozen=True)
class Fit:
    """All that prediction and the reports need."""

    parameters: Parameters
    prior: Gaussian  # for the η of a sample whose trait is unknown
    support: Support
    calibration: Calibration | None
    loading_margins: Array  # (p, d), half-widths of 95% intervals for Γ
    placements: Placements
    trace: Trace
    sampler: str
    seed: int
    chosen: dict[str, Any]
    site_model: SiteModel
    transform: RobustTransform | None  # None if u is linear in η
    integrated: bool  # whether E(η | x) is integrated, and not sampled
    effects: Effects | None = None
    abundance: Abundance | None = None
    typicality: Typicality | None = None
    evidence: Evidence | None = None
    leaders: Leaders | None = None


def to_ratios(values: Array) -> Array:
    """Take rows, one a feature, to the paper's ratios to the last feature."""
    return values[:-1] - values[-1]
