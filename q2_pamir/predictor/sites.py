"""What batches and covariates add to a score, and what to expect of a new batch.

On the d axes, u = a(batch) + Cz + Gh(y) + e, where e ~ N(0, S) and a ~ N(0, ωS).
The weights come from contrasts within batches, so they score a batch's mean without
optimism. The method page has the formulas, under "Batches and covariates".
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.algebra import settle_penalties
from ..numerics.arrays import Array
from .held_out import fit_rule
from .inner_fits import FoldFits
from .records import USUAL_SPREAD, USUAL_TRANSFER
from .terms import with_axes

_FEATURES_WORTH = 2  # in batches, for their estimate of ω


@dataclass(frozen=True)
class Biases:
    centre: Array  # (d,) u at an average site, for an average trait
    of_batches: Array  # (b, p)
    of_covariates: Array  # (c, p)
    spreads: Array  # (b,) what is left unknown of each batch's bias
    transfer: float  # ρ, and the next ω, of a new batch
    spread: float


def fit_biases(fits: FoldFits, weights: Array, to_axes: Array) -> Biases:
    """`weights`, (p, d), give u from the terms, and `to_axes`, (r, d), from scores."""
    blocking, basis, matrix = (
        fits.training.blocking,
        fits.trait.basis,
        fits.matrices[-1],
    )
    terms, sizes, b = matrix.terms, blocking.sizes, len(blocking.sizes)
    signal = fits.rule.slopes @ to_axes
    metric = np.linalg.inv(to_axes.T @ fits.rule.covariance @ to_axes) / len(signal.T)

    def size(vectors: Array) -> Array:
        """Return each row's square, in units in which that of e averages 1."""
        return ((vectors @ metric) * vectors).sum(axis=1)

    # On the axes, from held-out scores.
    contrasts, covariates = blocking.within_batches(basis), blocking.covariates
    rest: Array = fits.within_batches(blocking.folds) @ to_axes - contrasts @ signal
    products, gram = covariates.T @ rest, covariates.T @ covariates
    penalties = settle_penalties(gram, products @ metric @ products.T)
    ridge = np.linalg.inv(gram + np.diag(penalties))
    slopes = ridge @ products
    mean_trait = blocking.batch_means(basis)
    mean_covariates = blocking.batch_means(blocking.design.covariates)
    offsets: Array = matrix.batch_means @ weights - mean_trait @ signal
    offsets -= mean_covariates @ slopes

    # The same for each feature, to be moved until it agrees with the axes.
    regressor = np.linalg.pinv(blocking.within(basis), 1e-6)
    net = ridge @ (covariates.T - covariates.T @ contrasts @ regressor)
    found = np.vstack([regressor, net]).astype(np.float32) @ terms
    effects, of_covariates = np.split(found, [len(regressor)])
    of_batches = matrix.batch_means - mean_trait @ effects
    of_batches -= mean_covariates @ of_covariates
    of_batches -= np.average(of_batches, 0, sizes)

    transfer, spread = USUAL_TRANSFER, USUAL_SPREAD
    if b > 1:
        seen = _between(size(offsets - np.average(offsets, 0, sizes)), 1, sizes)
        # A few batches show little of ω, but every feature has a bias to show.
        noise = np.einsum("ij,ij->j", terms, terms) / max(len(terms) - b, 1)
        expected = _between(of_batches**2 @ size(weights), noise @ size(weights), sizes)
        spread = ((b - 1) * seen + _FEATURES_WORTH * expected) / (
            b - 1 + _FEATURES_WORTH
        )
        spread = spread * (1 + 1 / b) + USUAL_SPREAD / b
        transfer = _transfer(fits)

    trust = sizes * spread / (1 + sizes * spread)
    centre = trust @ offsets / trust.sum()
    spreads = (1 - trust) * spread
    if not fits.trait.categorical:  # a lower ρ would stretch a number's predictions
        transfer, spread = 1, (1 + spread) / transfer - 1
    return Biases(
        centre,
        trust[:, None] * with_axes(of_batches, weights, offsets - centre),
        with_axes(of_covariates, weights, slopes),
        spreads,
        transfer,
        spread,
    )


def _between(squares: Array, noise: float, sizes: Array) -> float:
    """Return the variance between batches, from their means' squared departures.

    This is the moment estimator of a one-way analysis of variance.
    """
    excess = max(sizes @ squares - (len(sizes) - 1) * noise, 0)
    return float(excess / (sizes.sum() - sizes @ sizes / sizes.sum()))


def _transfer(fits: FoldFits) -> float:
    """Return ρ: the calibration slope without a sample's batch, over that with it."""
    blocking, samples = fits.training.blocking, fits.rule.samples
    scores = blocking.without_covariates(fits.within_batches(blocking.batch_folds))
    ratio = fit_rule(scores[samples.rows], samples).strength / (
        fits.rule.strength + 1e-12
    )
    # Only a batch in which the trait varies can teach, or be taught.
    varied = blocking.batch_means(np.abs(blocking.within_batches(fits.trait.basis)))
    others = max(np.sum(varied.max(axis=1) > 1e-6) - 1, 0)
    return float((others * min(ratio, 1) + USUAL_TRANSFER) / (others + 1))
