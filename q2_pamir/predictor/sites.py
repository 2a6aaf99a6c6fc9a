"""What batches and covariates add to a score, and what to expect of a new batch.

On the d axes, u = a(batch) + Cz + Gh(y) + e, where e ~ N(0, S) and a ~ N(0, ωS).
The weights come from contrasts within batches, so they score a batch's mean without
optimism. The method page has the formulas, under "Batches and covariates".
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.algebra import settle_penalties
from ..numerics.arrays import Array
from ..study.design import Design
from ..study.trait import Trait
from .held_out import fit_rule
from .records import USUAL_SPREAD, USUAL_TRANSFER, SiteModel
from .regression import InverseRegression
from .terms import with_axes
from .trait_prior import TraitRegression, means_for_shares
from .weights import FoldFits

_FEATURES_WORTH = 2  # in batches, for their estimate of ω


@dataclass(frozen=True)
class Biases:
    centre: Array  # (d,) u at an average site, for an average trait
    of_batches: Array  # (b, p)
    of_covariates: Array  # (c, p)
    spreads: Array  # (b,) what is left unknown of each batch's bias
    transfer: float  # ρ, and the next ω, of a new batch
    spread: float


def fit_biases(regression: InverseRegression) -> Biases | None:
    """Return what batches and covariates do, if there are held-out scores to tell."""
    fits, matrix = regression.fits, regression.matrix
    if fits is None:
        return None
    weights, to_axes = regression.parameters.weights, regression.to_axes
    blocking, basis = fits.training.blocking, fits.trait.basis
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
        worth = [b - 1, _FEATURES_WORTH]
        spread = float(np.average([seen, expected], weights=worth))
        spread = spread * (1 + 1 / b) + USUAL_SPREAD / b
        transfer = _transfer(fits)

    trust = sizes * spread / (1 + sizes * spread)
    centre = trust @ offsets / trust.sum()
    spreads = (1 - trust) * spread
    if not fits.trait.categorical:
        transfer, spread = _all_as_spread(transfer, spread)
    return Biases(
        centre,
        trust[:, None] * with_axes(of_batches, weights, offsets - centre),
        with_axes(of_covariates, weights, slopes),
        spreads,
        transfer,
        spread,
    )


def _all_as_spread(transfer: float, spread: float) -> tuple[float, float]:
    """Turn a low ρ, which would stretch a number's predictions, into a higher ω."""
    return 1, (1 + spread) / transfer - 1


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
    without_batch = fit_rule(scores[samples.rows], samples).strength
    ratio = without_batch / (fits.rule.strength + 1e-12)
    # Only a batch in which the trait varies can teach, or be taught.
    varied = blocking.batch_means(np.abs(blocking.within_batches(fits.trait.basis)))
    others = max(np.sum(varied.max(axis=1) > 1e-6) - 1, 0)
    return float((others * min(ratio, 1) + USUAL_TRANSFER) / (others + 1))


def site_model(
    regression: InverseRegression, biases: Biases | None, expected: TraitRegression
) -> SiteModel:
    """Lay the batches out as sites. With none, `OWN_SITE` is the one cohort."""
    p, d = regression.parameters.weights.shape
    plain = SiteModel.plain(expected.means[0], p, 0, d)
    if biases is None:
        return plain
    b, batched = len(biases.spreads), regression.matrix.training.blocking.design.batched
    rows = np.r_[np.arange(b), b, b] if batched else np.array([1, 0])
    known_spreads = biases.spreads if b > 1 else np.zeros(1)
    return replace(
        plain,
        biases=np.vstack([biases.of_batches, np.zeros(p)])[rows],
        covariate_slopes=biases.of_covariates,
        transfers=np.r_[np.ones(b), biases.transfer][rows],
        spreads=np.r_[known_spreads, biases.spread][rows],
        trait_means=expected.means[rows],
        trait_slopes=expected.slopes,
        trait_variances=expected.variances[rows],
    )


def with_equal_priors(sites: SiteModel, trait: Trait, design: Design) -> SiteModel:
    """Make the priors even at every site, over an even mix of the classes."""
    classes = len(trait.support.counts)
    even, known_part = (
        np.full(classes, 1 / classes),
        design.covariates @ sites.trait_slopes,
    )
    means = means_for_shares(trait.support, known_part, even, trait.balance())
    return replace(
        sites,
        trait_means=np.tile(means, (len(sites.trait_means), 1)),
        trait_variances=np.zeros_like(sites.trait_variances),
    )
