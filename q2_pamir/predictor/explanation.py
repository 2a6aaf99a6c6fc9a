"""A prediction, as a sum of what each feature and circumstance adds to it.

The score is the log odds of one class against a rival, or the expected value of a
number. Neither is linear in u, so its slope is averaged over the way from an average
sample's u to this one's (Aumann and Shapley's rule).
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, normalise
from .held_out import through_tails
from .prediction import Circumstances, Posterior
from .records import OWN_SITE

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
    support, rule, reliabilities = (
        fit.support,
        posterior.slopes(),
        posterior.reliabilities,
    )
    sides = np.eye(len(support.values))
    signs = None if pairs is None else sides[pairs[:, 0]] - sides[pairs[:, 1]]

    def score(normal: Array, known: Circumstances) -> tuple[Array, Array]:
        """Return the score, and its gradient in each log f(u | y)."""
        log_weights = known.log_posterior(fit, normal, reliabilities)
        if signs is not None:
            return (signs * log_weights).sum(axis=1), signs
        chances = normalise(log_weights)
        mean = chances @ support.values
        return mean, chances * (support.values - mean[:, None])

    evidence = np.einsum("nsd,nd->ns", rule, seen)
    base, usual = posterior.normal - evidence, np.zeros_like(own.covariates)
    start = score(base, Circumstances(np.full(len(seen), OWN_SITE), usual))[0]
    in_batch = score(base, Circumstances(own.sites, usual))[0]
    before, scores = score(base, own)[0], score(posterior.normal, own)[0]

    slopes, added = np.zeros(seen.shape), own.split_prior(fit)[1]
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        normal = base + (node + 1) / 2 * evidence
        gradient = through_tails(
            score(normal, own)[1], normal + added, support.shares, reliabilities
        )
        slopes += weight / 2 * np.einsum("ns,nsd->nd", gradient, rule)
    # What the quadrature misses is shared among the axes.
    missed = scores - before - (slopes * seen).sum(axis=1)
    slopes += seen * (missed / ((seen**2).sum(axis=1) + 1e-12))[:, None]
    depth = (slopes * (seen - posterior.axes)).sum(axis=1)
    return Explanation(
        scores, start, in_batch - start, before - in_batch, depth, slopes
    )
