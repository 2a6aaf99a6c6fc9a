"""What a fitted predictor consists of, as plain data.

Shapes are as in `paper.records`.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from ..numerics.arrays import Array
from ..paper.records import Gaussian, Parameters, Support, Trace
from ..stored import Axes
from ..study.tables.detection import Detection


@dataclass(frozen=True)
class Calibration:
    """The rule learnt out of fold, at each of several read depths."""

    # The most reads for which it is known to hold.
    ceiling: Annotated[Array, Axes("1", positive=True)]
    depths: Annotated[Array, Axes("levels", positive=True, rising=True)]
    # log f(u | y) is slopes·u + intercepts.
    slopes: Annotated[Array, Axes("levels s d")]
    intercepts: Annotated[Array, Axes("levels s")]
    # Central mass that covers 0%, 1%, … 100%.
    masses: Annotated[Array, Axes("levels 101")]
    # Squared error over predicted variance.
    variance_ratios: Annotated[Array, Axes("levels", positive=True)]
    # Probabilities of τ; see `held_out.py`.
    reliabilities: Annotated[Array, Axes("levels 5", nonnegative=True)]


@dataclass(frozen=True)
class RobustTransform:
    """The constants of the robust terms; see `terms.py`."""

    medians: Annotated[Array, Axes("p")]
    centres: Annotated[Array, Axes("p")]
    scale: Annotated[Array, Axes("1")]
    linear: Annotated[Array, Axes("1")]  # the share of each term that is left linear


@dataclass(frozen=True)
class SiteModel:
    """What a sample's batch, covariates and depth do to its prediction.

    There are b + 2 sites: each known batch, then `ANY_SITE`, which is what to expect
    of a new one, then `OWN_SITE`, which is where a sample is unless its batch is
    known. The trait's prior has m means: the log odds of each class, or the one
    normal score of a number.
    """

    biases: Annotated[Array, Axes("sites p")]  # in each feature's term
    covariate_slopes: Annotated[Array, Axes("covariates p")]  # likewise
    # ρ, the share of the signal that holds at the site.
    transfers: Annotated[Array, Axes("sites", nonnegative=True)]
    # ω, the variance of its unknown bias, over that of u.
    spreads: Annotated[Array, Axes("sites", nonnegative=True)]
    trait_means: Annotated[Array, Axes("sites means")]
    trait_slopes: Annotated[Array, Axes("covariates means")]
    # Of those log odds, or of the score itself.
    trait_variances: Annotated[Array, Axes("sites", nonnegative=True)]
    # Where u is centred, at each calibrated depth.
    drifts: Annotated[Array, Axes("levels d")]
    # How much of a bias shows in u there.
    attenuations: Annotated[Array, Axes("levels")]
    # Of the classes at the site adapted to, over its own hosts' covariates.
    own_shares: Annotated[Array | None, Axes("s", positive=True)] = None
    # What a user's case_share adds to the log of each class's probability.
    tilt: Annotated[Array | None, Axes("s")] = None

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

    @property
    def of_classes(self) -> bool:
        return self.trait_means.shape[1] > 1

    def with_own_site(self, **own: Any) -> "SiteModel":
        """Drop the known batches. `OWN_SITE` is `ANY_SITE`, but for what is given."""
        sites = {}
        for name in (
            "biases",
            "transfers",
            "spreads",
            "trait_means",
            "trait_variances",
        ):
            usual = getattr(self, name)[ANY_SITE]
            sites[name] = np.array([usual, own.get(name, usual)])
        return replace(self, **sites, own_shares=own.get("own_shares"))


ANY_SITE, OWN_SITE = -2, -1
# What to expect of a new site where the training samples cannot tell. Both are on
# the cautious side of what the benchmark's collections of cohorts show.
USUAL_TRANSFER, USUAL_SPREAD = 0.8, 0.5


@dataclass(frozen=True)
class Placements:
    """The training samples on the reduction, in order of the trait."""

    trait: Annotated[Array, Axes("n")]
    axes: Annotated[Array, Axes("n d")]
    # Each sample scored by a fit without it; or (0, d).
    held_out_axes: Annotated[Array, Axes("* d")]


@dataclass(frozen=True)
class Typicality:
    """The training population, over t leading features, the rest, and unknown ones."""

    features: Annotated[Array, Axes("*")]  # places in the training table
    centre: Annotated[Array, Axes("shares")]  # of the square roots of shares
    scales: Annotated[Array, Axes("shares", positive=True)]
    axes: Annotated[Array, Axes("shares *")]  # along which the scaled roots vary most
    depths: Annotated[Array, Axes("depths", positive=True, rising=True)]
    # Of held-out samples' strangeness at each.
    quantiles: Annotated[Array, Axes("depths *", rising=True)]
    # A few numbers for each sample whose trait was learnt from, in no telling order.
    fingerprints: Annotated[Array | None, Axes("* *")] = None


@dataclass(frozen=True)
class SiteUpdate:
    """What one site's known traits put in place of the trained weights and rule."""

    weights: Annotated[Array, Axes("p d")]
    calibration: Calibration
    share: float  # of the variance of the site's scores, that its own traits taught


@dataclass(frozen=True)
class Fit:
    """All that prediction needs, and the Γ loadings."""

    parameters: Parameters
    prior: Gaussian  # for the η of a sample whose trait is unknown
    support: Support
    calibration: Calibration | None
    loading_margins: Annotated[Array, Axes("p d")]  # half-widths of 95% intervals for Γ
    placements: Placements
    trace: Trace
    sampler: str
    seed: int
    chosen: dict[str, Any]
    site_model: SiteModel
    transform: RobustTransform | None  # None if u is linear in η
    integrated: bool  # whether E(η | x) is integrated, and not sampled
    typicality: Typicality | None = None
    detection: Detection = field(default_factory=Detection)
    update: SiteUpdate | None = None
    site_typicality: Typicality | None = None  # of the site adapted to

    @property
    def weights(self) -> Array:
        """Return the weights that predict, (p, d). Γ and Σ go with the trained ones."""
        return (self.update or self.parameters).weights

    def signal_shares(self) -> Array:
        """Return each feature's share of the trained separation, (p,), as Γ'W = I."""
        parameters = self.parameters
        signals = np.sum(parameters.beta**2, axis=1) + 1e-300
        return (parameters.loadings * parameters.weights) @ signals / signals.sum()

    def updated(self) -> "Fit":
        """Return the fit as it predicts."""
        if self.update is None:
            return self
        parameters = replace(self.parameters, weights=self.update.weights)
        calibration = self.update.calibration
        return replace(self, parameters=parameters, calibration=calibration)
