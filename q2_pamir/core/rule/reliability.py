"""The heavy tails of the rule: not every sample's score is equally reliable.

A label may have been swapped, or a sample may be unlike any other. So each sample
has an unknown reliability τ, which multiplies all the evidence on its trait: the log
likelihood of the normal rule, and what its batch and covariates say. A prediction is
the average over τ. At τ = 0 nothing is known of the label, which bounds how sure a
prediction can be. The normal rule is the case in which τ is 1.
"""

import numpy as np

from ..arithmetic.arrays import Array, normalise

RELIABILITIES = np.array([0, 0.5, 1, 1.5, 2])
NORMAL = 1.0 * (RELIABILITIES == 1)
# The prior of their shares is binomial, so of mean 1, and is worth 16 samples.
_PRIOR = np.array([1, 4, 6, 4, 1])
_STEPS = 30


def by_reliability(evidence: Array, shares: Array) -> Array:
    """Return f(u | y, τ) / f(u | τ), (τ, n, s), from the log `evidence` at τ = 1.

    `shares` is the distribution of the trait in training.
    """
    tempered = RELIABILITIES[:, None, None] * evidence + np.log(shares)
    return normalise(tempered) / shares + 1e-300


def heavy_tailed(evidence: Array, shares: Array, reliabilities: Array) -> Array:
    """Return log f(u | y), (n, s), where τ has the probabilities `reliabilities`."""
    return np.log(
        (reliabilities.T[..., None] * by_reliability(evidence, shares)).sum(0)
    )


def through_tails(
    gradient: Array, evidence: Array, shares: Array, reliabilities: Array
) -> Array:
    """Turn a `gradient` in the result of `heavy_tailed` into one in `evidence`."""
    ratios = by_reliability(evidence, shares)
    parts = reliabilities.T[..., None] * ratios
    parts = parts / parts.sum(axis=0) * gradient
    parts -= ratios * shares * parts.sum(axis=2, keepdims=True)
    return (RELIABILITIES[:, None, None] * parts).sum(axis=0)


def learn_reliabilities(
    evidence: Array, shares: Array, points: Array, units: float
) -> Array:
    """Return the probabilities of τ, by EM on held-out samples with traits `points`.

    The samples count as `units` independent ones beside the prior.
    """
    likelihoods = by_reliability(evidence, shares)[:, np.arange(len(points)), points].T
    found = _PRIOR / _PRIOR.sum()
    for _ in range(_STEPS):
        seen = found * (1 / (likelihoods @ found) @ likelihoods) / len(points)
        found = (units * seen + _PRIOR) / (units + _PRIOR.sum())
    return found
