"""What a fitted predictor consists of, as plain data.

Shapes are as in `paper.records`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..effects.records import Abundance, Effects, Evidence, Leaders
from ..numerics.arrays import Array
from ..paper.records import Gaussian, Parameters, Support, Trace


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
