"""What batches and covariates add to a score, and what to expect of a new batch.

All is worked out on the d axes, where u = a(batch) + Cz + Gh(y) + e. The weights
come from contrasts within batches, so they score a batch's mean without optimism.
The method page has the formulas, under "Batches and covariates".
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.relevance import settle_penalties
from ..rule.held_out import HeldOutRule
from ..rule.terms import noise_metric, with_axes
from ..structures import TRANSFER_SD, USUAL_SPREAD, USUAL_TRANSFER
from .blocking import Blocking
from .regression import InverseRegression

_DEMAND = 2.0  # the t² that a covariate's effect on the score must pass


@dataclass(frozen=True)
class Biases:
    centre: Array  # (d,) u at an average site, for an average trait
    of_batches: Array  # (b, p)
    of_covariates: Array  # (c, p)
    spreads: Array  # (b,) what is left unknown of each batch's bias
    transfer: float  # ρ, and the next ω, of a new batch
    spread: float


class _Axes:
    """The held-out rule on the axes."""

    def __init__(self, rule: HeldOutRule, to_axes: Array) -> None:
        self.gains = rule.gains @ to_axes
        self.precision = np.linalg.pinv(to_axes.T @ rule.covariance @ to_axes)
        signal = self.gains.T @ self.gains
        self.strength = float(np.sum(self.precision * signal))
        self.metric = noise_metric(signal, self.precision)

    def size(self, vectors: Array) -> Array:
        """Return each row's square, over the noise's, as the rule would feel it."""
        return ((vectors @ self.metric) * vectors).sum(axis=1)


def fit_biases(
    regression: InverseRegression, rule: HeldOutRule, blocking: Blocking
) -> Biases:
    assert regression.scores is not None
    scores, trait, weights = (
        regression.scores,
        regression.trait,
        regression.parameters.weights,
    )
    to_axes = scores.directions @ scores.to_axes
    axes, by_fit = _Axes(rule, to_axes), scores.by_fit @ to_axes
    contrasts, covariates = blocking.within_batches(trait.basis), blocking.covariates
    rest: Array = blocking.own_within(by_fit, blocking.folds) - contrasts @ axes.gains

    products = covariates.T @ rest
    gram, sizes = covariates.T @ covariates, blocking.sizes
    demands = _DEMAND * blocking.design_effects(covariates, rest[:, 0])
    moment = products @ axes.metric @ products.T
    ridge = np.linalg.inv(gram + np.diag(settle_penalties(gram, moment, demands)))
    slopes = ridge @ products
    mean_trait = blocking.batch_means(trait.basis)
    mean_covariates = blocking.batch_means(blocking.design.covariates)
    offsets: Array = blocking.batch_means(by_fit[-1]) - mean_trait @ axes.gains
    offsets -= mean_covariates @ slopes

    # The same for each feature, then moved to agree with the axes.
    terms, p = regression.terms, len(weights)
    of_batches, of_covariates = np.zeros((1, p)), np.zeros((0, p))
    transfer, spread = USUAL_TRANSFER, USUAL_SPREAD
    if len(sizes) > 1 or len(gram):
        regressor = np.linalg.pinv(blocking.within(trait.basis), 1e-6)
        net = ridge @ (covariates.T - covariates.T @ contrasts @ regressor)
        found = np.vstack([regressor, net]).astype(np.float32) @ terms
        effects, of_covariates = np.split(found, [len(regressor)])
        of_batches = regression.batch_means - mean_trait @ effects
        of_batches -= mean_covariates @ of_covariates
        of_batches -= sizes @ of_batches / sizes.sum()
    if len(sizes) > 1:
        noise = np.einsum("ij,ij->j", terms, terms) / max(len(terms) - len(sizes), 1)
        between = sizes @ of_batches**2 - (len(sizes) - 1) * noise
        between /= sizes.sum() - sizes @ sizes / sizes.sum()
        expected = max(float(between @ axes.size(weights)), 0)
        by_fit = by_fit - blocking.design.covariates @ slopes
        transfer, spread = _held_out_batches(by_fit, axes, rule, blocking, expected)

    trust = sizes * spread / (1 + sizes * spread)
    centre = trust @ offsets / trust.sum()
    return Biases(
        centre,
        trust[:, None] * with_axes(of_batches, weights, offsets - centre),
        with_axes(of_covariates, weights, slopes),
        (1 - trust) * spread,
        transfer,
        spread,
    )


def _held_out_batches(
    by_fit: Array, axes: _Axes, rule: HeldOutRule, blocking: Blocking, expected: float
) -> tuple[float, float]:
    """Return ρ and ω from the fits that left batches out.

    `expected` is ω if each feature's bias were independent of the others'. It
    stands in where batches are too few to show their spread.
    """
    trait, sizes, b = rule.labels.trait, blocking.sizes, len(blocking.sizes)

    def regress(fits: Array) -> tuple[float, float, float]:
        """Return the scores' slope on the rule's means, its information, and noise."""
        labels = blocking.labels(trait, fits=fits)
        scores = blocking.without_covariates(blocking.own_within(by_fit, fits))[
            labels.rows
        ]
        means = labels.contrasts @ axes.gains
        information = np.vdot(means @ axes.precision, means) + 1e-12
        slope = np.vdot(means @ axes.precision, scores) / information
        noise = axes.size(scores - slope * means).sum() / labels.kept.sum()
        return slope, information / labels.redundancy / 2, noise + 1e-12

    # Fits to fewer batches have their own scale, so the noises are made to match.
    slope, information, noise = regress(blocking.abroad)
    scale = np.sqrt(regress(blocking.folds)[2] / noise)
    weight = 1 / (1 / (b - 1) + 1 / (information * TRANSFER_SD**2))
    transfer = (weight * slope * scale + USUAL_TRANSFER) / (weight + 1)
    transfer = float(np.clip(transfer, 0, 1))

    trust = 1 / (1 + 1 / (sizes * max(expected, 0.1)))
    explained = transfer * blocking.batch_means(trait.basis) @ axes.gains
    squares, counted = np.zeros(b), np.zeros(b)
    for fit in np.intersect1d(
        blocking.abroad, np.flatnonzero(blocking.can_learn(trait))
    ):
        out = np.isin(range(b), blocking.design.batches[blocking.abroad == fit])
        offsets = scale * blocking.batch_means(by_fit[fit]) - explained
        offsets -= np.average(offsets[~out], axis=0, weights=trust[~out])
        squares[out] = axes.size(offsets[out]) - 1 / sizes[out]
        counted[out] = trust[out] ** 2
    counted *= (b - 1) / b
    spread = max((counted @ squares + 2 * expected) / (counted.sum() + 2), 0)
    # A few batches may be more alike than the next one is, in bias and in signal.
    doubt = TRANSFER_SD**2 / (weight + 1) * axes.strength / axes.gains.shape[1]
    return transfer, float(spread * (1 + 1 / b) + USUAL_SPREAD / b + doubt)
