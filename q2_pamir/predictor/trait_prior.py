"""p(y | batch, covariates): what is expected of a sample before its counts are seen.

Each class has a logistic regression against the rest. A numeric trait has a linear
regression of its normal score, which tilts the training distribution.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

from ..numerics.algebra import DEMAND, STEPS, relevant_penalties
from ..numerics.arrays import Array, normalise
from ..paper.records import Support
from ..study.trait import Trait
from .terms import project
from .training_set import Blocking

_LEAST_PENALTY = 0.1  # keeps log odds finite where a column separates the classes


def normal_scores(support: Support) -> Array:
    """Return each support point's normal score, standardised over the samples."""
    shares = support.shares
    scores = ndtri(np.cumsum(shares) - shares / 2)
    scores -= shares @ scores
    return scores / np.sqrt(shares @ scores**2)


def given_covariates(
    means: Array, variances: Array, slopes: Array, covariates: Array
) -> tuple[Array, Array]:
    """Add to the sites' `means` and `variances` what `covariates`, with gaps, say."""
    # A covariate that is missing could have had any of its usual values.
    unknown = (np.isnan(covariates) * np.mean(slopes**2, axis=1)).sum(axis=1)
    return means + project(np.nan_to_num(covariates), slopes), variances + unknown


def log_prior(support: Support, means: Array, variances: Array) -> Array:
    """Return log p(y), (n, s), up to a constant for each sample.

    `means` is (n, m) and `variances` (n,), as in `SiteModel`.
    """
    variances = variances[:, None]
    if means.shape[1] > 1:  # the usual probit approximation to a logistic-normal
        return -np.logaddexp(0, -means / np.sqrt(1 + np.pi * variances / 8))
    scores = normal_scores(support)
    return np.log(support.counts) + (scores**2 - (scores - means) ** 2 / variances) / 2


def means_for_shares(
    support: Support, known_part: Array, shares: Array, weights: Array | None = None
) -> Array:
    """Return the log odds at which some samples' priors average the class `shares`.

    `known_part`, (n, m), is what their covariates add.
    """
    means = goal = np.log(shares / (1 - shares))
    for _ in range(50):
        priors = log_prior(support, means + known_part, np.zeros(len(known_part)))
        found = np.average(normalise(priors), 0, weights)
        means = means + goal - np.log(found / (1 - found))
    return means


@dataclass(frozen=True)
class TraitRegression:
    means: Array  # (b + 1, m): each batch, then a new one
    variances: Array  # (b + 1,)
    slopes: Array  # (c, m)
    held_out: Array  # (n, s) each sample's log prior, from the others


@dataclass(frozen=True)
class _Regression:
    coefficients: Array  # (1 + b + c,) the intercept, then batches, then covariates
    held_out: Array  # (n,) each sample's fitted value without it
    between: float  # the variance between batches
    within: float  # and, for a number, within them


def regress_trait(trait: Trait, blocking: Blocking) -> TraitRegression:
    support, b = trait.support, len(blocking.sizes)
    if b == 1 and not blocking.design.covariates.size:
        return _from_shares(trait)
    if not trait.categorical:
        parts = [_regress(normal_scores(support)[trait.points], blocking, False)]
    elif len(support.counts) == 2:
        second = _regress(1.0 * trait.points, blocking, True)
        first = replace(
            second, coefficients=-second.coefficients, held_out=-second.held_out
        )
        parts = [first, second]
    else:
        parts = [_regress(column, blocking, True) for column in trait.regressors().T]

    coefficients = np.column_stack([part.coefficients for part in parts])
    intercept, of_batches, slopes = np.split(coefficients, [1, 1 + b])
    within = np.mean([part.within for part in parts])
    variances = np.full(b + 1, within)
    if b > 1:
        variances[-1] += np.mean([part.between for part in parts]) * (1 + 1 / b)
    held_out = np.column_stack([part.held_out for part in parts])
    return TraitRegression(
        np.vstack([intercept + of_batches, intercept]),
        variances,
        slopes,
        log_prior(support, held_out, np.full(len(trait), within)),
    )


def _from_shares(trait: Trait) -> TraitRegression:
    """Return the prior of one cohort with no covariates."""
    support = trait.support
    means, variance = (support.log_odds, 0.0) if trait.categorical else ([0.0], 1.0)
    return TraitRegression(
        np.tile(means, (2, 1)),
        np.full(2, variance),
        np.zeros((0, len(means))),
        np.broadcast_to(np.log(support.counts), (len(trait), len(support.counts))),
    )


def _regress(response: Array, blocking: Blocking, logistic: bool) -> _Regression:
    """Fit by Newton's method, and learn the penalties along the way.

    No library's solver learns a penalty for each block of columns.
    """
    (n, c), b = blocking.covariates.shape, len(blocking.sizes)
    columns = np.hstack(
        [np.ones((n, 1)), blocking.indicators(), blocking.design.covariates]
    )
    blocks = np.r_[0, np.ones(b, int), np.arange(c) + 2]
    demands = np.r_[0, np.ones(b), np.full(c, DEMAND)]
    least = np.minimum(blocks, 1) * _LEAST_PENALTY
    penalties, fitted, noise = 10 * least, np.zeros(n), 1.0
    for step in range(STEPS):
        expected = expit(fitted) if logistic else fitted
        weights = (
            expected * (1 - expected) + 1e-6 if logistic else np.full(n, 1 / noise)
        )
        gradient = (response - expected) / noise
        gram = (columns.T * weights) @ columns
        totals = columns.T @ (weights * fitted + gradient)
        if step > 3:  # by now the quadratic approximation holds
            moment = np.outer(totals, totals)
            penalties = relevant_penalties(gram, moment, penalties, blocks, demands)
            penalties = np.maximum(penalties, least)
        covariance = np.linalg.inv(gram + np.diag(penalties))
        coefficients = covariance @ totals
        fitted = columns @ coefficients
        if not logistic:
            freedom = max(n - np.sum(covariance * gram), 1)
            noise = max(np.sum((response - fitted) ** 2) / freedom, 1e-3)

    spreads = ((columns @ covariance) * columns).sum(axis=1)
    gradient = (response - (expit(fitted) if logistic else fitted)) / noise
    held_out = fitted - spreads * gradient / np.maximum(1 - spreads * weights, 0.05)
    within = 0.0 if logistic else max(np.mean((response - held_out) ** 2), 1e-3)
    return _Regression(coefficients, held_out, 1 / penalties[1], within)
