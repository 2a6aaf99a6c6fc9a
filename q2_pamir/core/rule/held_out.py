"""The normal prediction rule, refitted to scores that were computed out of fold.

A fit sees its own samples further apart than it will see new ones, so βh(y)
and the unit variance of the paper's rule are too hopeful. Here the rule takes
its means and covariance from held-out scores z, (n, r), which each estimate one
basis function: z | y ~ N(G h(y), S), with G symmetric.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from ..arithmetic.arrays import Array, normalise
from ..basis import Trait

Rows = Array | slice
ALL = slice(None)
_NEGLIGIBLE_EVIDENCE = 3.0  # squared standard errors, over all dropped axes


@dataclass(frozen=True)
class HeldOut:
    """Scores, one for each basis function, from fits without the sample."""

    scores: Array  # (n, r)
    rescore: Callable[[Array, Array], Array]  # the same for (new counts, rows)
    directions: Array  # (r, d), orthonormal
    to_axes: Array  # (d, d): the reduction is scores @ directions @ to_axes
    most_sharpness: float = np.inf  # a cap on the inverse temperature


@dataclass(frozen=True)
class HeldOutRule:
    """log f(u | y) = slopes·u + intercepts, up to terms free of y."""

    slopes: Array  # (s, d)
    intercepts: Array  # (s,)
    covariance: Array  # (d, d), of u given y

    def log_likelihood(self, u: Array) -> Array:
        return u @ self.slopes.T + self.intercepts


def fit_gains(
    scores: Array, trait: Trait, rows: Rows = ALL
) -> tuple[Array, Array, Array]:
    """Return G as eigenvalues and their vectors, and S.

    There is no intercept: scores are centred in training, and an estimated one
    would add only noise. Both G and S are shrunk, or with many classes they
    would fit the held-out scores' own noise.
    """
    (n, r), basis = scores.shape, trait.basis[rows]
    gains = np.linalg.lstsq(basis, scores, rcond=None)[0]
    sizes, axes = np.linalg.eigh((gains + gains.T) / 2)

    residual = scores - basis @ (axes * np.maximum(sizes, 0)) @ axes.T
    covariance = residual.T @ residual / max(n - (r + 3) / 2, 1)
    covariance += np.eye(r) * (1e-6 * np.mean(scores**2) + 1e-24)
    typical = np.trace(covariance) / r
    covariance += min(3 * (r - 1) / n, 1) * (typical * np.eye(r) - covariance)

    # Each pair of samples counts twice, once as the one held out: hence the 2.
    errors = np.sqrt(
        2 * trait.redundancy * ((covariance @ axes) * axes).sum(axis=0) / n
    )
    # Noise alone spreads the eigenvalues over a band. Those inside share one
    # value, and those outside are less extreme than they look.
    bulk, edge = np.median(sizes), np.sqrt(2) * (np.sqrt(r) - 1) * np.median(errors)
    beyond = np.sqrt(np.maximum((sizes - bulk) ** 2 - edge**2, 0))
    shrunk = bulk + np.sign(sizes - bulk) * beyond
    inside = beyond == 0
    errors[inside] /= np.sqrt(inside.sum())
    return errors * _credible_gain(shrunk / errors), axes, covariance


def _credible_gain(t: Array) -> Array:
    """Shrink gains, given in standard errors, so that noise predicts the shares."""
    # The mean of N(t, 1) given that it is positive, then damped while it is small.
    positive = t + np.sqrt(2 / np.pi) / erfcx(-t / np.sqrt(2))
    return positive**3 / (positive**2 + 0.5)


def fit_rule(
    scores: Array, directions: Array, trait: Trait, rows: Rows = ALL
) -> HeldOutRule:
    """Return the rule for u = scores @ `directions`, which are (r, d)."""
    sizes, axes, covariance = fit_gains(scores, trait, rows)
    means = trait.support.basis @ (axes * sizes) @ axes.T @ directions
    covariance = directions.T @ covariance @ directions
    slopes = np.linalg.solve(covariance, means.T).T
    return HeldOutRule(slopes, -(slopes * means).sum(axis=1) / 2, covariance)


def choose_dimensions(scores: Array, trait: Trait, directions: Array) -> int:
    """Return how many leading `directions` hold all but a trace of the signal."""
    sizes, axes, covariance = fit_gains(scores, trait)
    signal = ((sizes[:, None] * (axes.T @ directions)) ** 2).sum(axis=0)
    noise = ((covariance @ directions) * directions).sum(axis=0)
    dropped = np.cumsum((len(scores) / 2 * signal / noise)[::-1])
    return max(int((dropped > _NEGLIGIBLE_EVIDENCE).sum()), 1)


def held_out_probabilities(log_likelihood: Array, trait: Trait, rows: Rows) -> Array:
    log_weights = log_likelihood + np.log(trait.support.counts)
    if not trait.categorical:  # a new sample will not find itself in the support
        points = trait.points[rows]
        others = np.maximum(1 - 1 / trait.support.counts[points], 1e-300)
        log_weights[np.arange(len(points)), points] += np.log(others)
    return normalise(log_weights)


def loss(log_likelihood: Array, trait: Trait, rows: Rows = ALL) -> float:
    """Return log loss, or its normal equivalent for squared error, in total."""
    probabilities = held_out_probabilities(log_likelihood, trait, rows)
    if trait.categorical:
        own = probabilities[np.arange(len(probabilities)), trait.points[rows]]
        return float(-np.log(own + 1e-3).sum() / trait.redundancy)
    values = trait.support.values / trait.y.std()
    if trait.kind == "rank-spline":  # judge on the scale that no outlier rules
        values = trait.support.basis[:, 0]
    errors = probabilities @ values - values[trait.points[rows]]
    return float(
        len(errors) / 2 * np.log(np.mean(errors**2) + 1e-12) / trait.redundancy
    )


def held_out_loss(scores: Array, trait: Trait, directions: Array) -> float:
    """Judge a candidate by its held-out `scores` along `directions`."""
    rule = fit_rule(scores, directions, trait)
    return loss(rule.log_likelihood(scores @ directions), trait)
