"""p(y | batch, covariates): what is expected of a sample before its counts are seen.

Each class has a logistic regression against the rest. A numeric trait has a linear
regression of its normal score, which tilts the training distribution.
"""

import numpy as np
from scipy.special import ndtri

from ..arithmetic.arrays import Array, normalise
from ..structures import Support
from .terms import project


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
