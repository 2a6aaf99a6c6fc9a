"""A prediction, as a sum of what each feature and circumstance adds to it.

The score is the log odds of one class against a rival, or the expected value of a
number. Log odds are linear in u. An expected value is not, so its slope is averaged
over the way from an average sample's u to this one's (Aumann and Shapley's rule).
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..structures import OWN_SITE
from .prediction import Circumstances, Posterior

_NODES = 12


@dataclass(frozen=True)
class Explanation:
    """Each score is its `start`, `batch`, `covariates` and `depth`, and slopes·u."""

    scores: Array  # (n,), as are the next four
    start: Array  # of a sample of this depth whose every term is zero
    batch: Array  # by its usual trait; its bias is already out of the terms
    covariates: Array  # likewise
    depth: Array  # by reading a very deep sample at the training depth
    slopes: Array  # (n, d)


def contrasts(probabilities: Array, positive: int | None) -> Array:
    """Return the class to explain and its rival, (n, 2); else the two likeliest."""
    if positive is not None:
        return np.tile([positive, 1 - positive], (len(probabilities), 1))
    return np.argsort(-probabilities, axis=1, kind="stable")[:, :2]


def explain(posterior: Posterior, pairs: Array | None) -> Explanation:
    """Explain the log odds within `pairs` of classes, or else the expected value."""
    fit, own, seen = posterior.fit, posterior.circumstances, posterior.seen
    support, rows = fit.support, np.arange(len(seen))

    def score(log_weights: Array) -> Array:
        if pairs is None:
            return normalise(log_weights) @ support.values
        return log_weights[rows, pairs[:, 0]] - log_weights[rows, pairs[:, 1]]

    rule = posterior.slopes()
    evidence = np.einsum("nsd,nd->ns", rule, seen)
    usual = np.zeros_like(own.covariates)
    stages = [
        posterior.log_likelihood - evidence + known.log_prior(fit.context, support)
        for known in (
            Circumstances(np.full(len(rows), OWN_SITE), usual),
            Circumstances(own.sites, usual),
            own,
        )
    ]
    start, in_batch, before = map(score, stages)
    scores = score(stages[-1] + evidence)
    if pairs is None:
        slopes = _mean_slopes(stages[-1], evidence, rule, support.values)
        # What the quadrature misses is shared among the axes.
        missed = scores - before - (slopes * seen).sum(axis=1)
        slopes += seen * (missed / ((seen**2).sum(axis=1) + 1e-12))[:, None]
    else:
        slopes = rule[rows, pairs[:, 0]] - rule[rows, pairs[:, 1]]
    depth = (slopes * (seen - posterior.axes)).sum(axis=1)
    return Explanation(
        scores, start, in_batch - start, before - in_batch, depth, slopes
    )


def _mean_slopes(base: Array, evidence: Array, rule: Array, values: Array) -> Array:
    """Average the expected value's gradient in u, which is a covariance."""
    slopes = np.zeros(rule.shape[::2])
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        chances = normalise(base + (node + 1) / 2 * evidence)
        departures = chances * (values - (chances @ values)[:, None])
        slopes += weight / 2 * np.einsum("ns,nsd->nd", departures, rule)
    return slopes
