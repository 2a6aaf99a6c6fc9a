"""The prediction rule, refitted to scores that were computed out of fold.

A fit sees its own samples further apart than it will see new ones, so βh(y)
and the unit variance of the paper's rule are too hopeful. Here the same normal
rule takes its means and covariance from held-out scores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx

from .basis import Trait
from .mixture import LEVELS, cumulative_at, mean_and_variance, normalise
from .model import Array, Calibration

_LOG_TEMPERATURES = np.linspace(-1.2, 0.8, 11)
_LOG_TEMPERATURE_SD = 0.3
_SHALLOWEST = 10
_DEPTH_RATIO = 5
_MOST_THINNINGS = 6
_MOST_THINNED_SAMPLES = 1000
_AXIS_COST = 0.5  # in log likelihood: what one more axis has to gain


@dataclass(frozen=True)
class HeldOutRule:
    """log f(u | y) = slopes·u + intercepts, up to terms free of y."""

    slopes: Array  # (s, d)
    intercepts: Array  # (s,)
    covariance: Array  # (d, d), of u given y

    def log_likelihood(self, scores: Array) -> Array:
        return scores @ self.slopes.T + self.intercepts


def fit_rule(
    scores: Array, directions: Array, trait: Trait, rows: Array | slice = slice(None)
) -> HeldOutRule:
    """Regress held-out `scores` (n, d) on the trait.

    `directions` (r, d) gives the combination of h(y) that each score should
    follow. A score that goes against it out of fold is given almost no say.
    There is no intercept: scores are centred in training, and an estimated one
    would add only noise.
    """
    expected = trait.basis[rows] @ directions
    n, d = scores.shape
    gains = np.linalg.lstsq(expected, scores, rcond=None)[0]
    sizes, axes = np.linalg.eigh((gains + gains.T) / 2)

    residual = scores - expected @ (axes * np.maximum(sizes, 0)) @ axes.T
    covariance = residual.T @ residual / max(n - d - 1, 1)
    covariance += np.eye(d) * (1e-6 * np.mean(scores**2) + 1e-24)
    errors = np.sqrt(((covariance @ axes) * axes).sum(axis=0) / n)
    gains = (axes * errors * _credible_gain(sizes / errors)) @ axes.T

    means = trait.support.basis @ directions @ gains
    slopes = np.linalg.solve(covariance, means.T).T
    return HeldOutRule(slopes, -(slopes * means).sum(axis=1) / 2, covariance)


def _credible_gain(t: Array) -> Array:
    """Shrink gains, given in standard errors, so that noise predicts the shares."""
    # The mean of N(t, 1) given that it is positive, then damped while it is small.
    positive = t + np.sqrt(2 / np.pi) / erfcx(-t / np.sqrt(2))
    return positive**3 / (positive**2 + 1)


def _probabilities(log_likelihood: Array, trait: Trait, rows: Array | slice) -> Array:
    log_prior = np.log(trait.support.counts)
    if trait.categorical:
        return normalise(log_likelihood + log_prior)
    # A new sample will not find its own value in the support.
    points, counts = trait.points[rows], trait.support.counts
    log_weights = log_likelihood + log_prior
    others = np.maximum(1 - 1 / counts[points], 1e-300)
    log_weights[np.arange(len(points)), points] += np.log(others)
    return normalise(log_weights)


def _loss(log_likelihood: Array, trait: Trait, rows: Array | slice) -> float:
    """Return log loss, or its normal equivalent for squared error, summed."""
    probabilities, y = _probabilities(log_likelihood, trait, rows), trait.y[rows]
    if trait.categorical:
        own = probabilities[np.arange(len(y)), trait.points[rows]]
        return float(-np.log(own + 1e-3).sum())
    errors = (probabilities @ trait.support.values - y) / trait.y.std()
    return float(len(y) / 2 * np.log(np.mean(errors**2) + 1e-12))


def held_out_loss(
    scores: Array, trait: Trait, directions: Array | None = None
) -> float:
    """Score a candidate by its held-out `scores`, (n, r), along `directions`."""
    if directions is None:
        directions = np.eye(scores.shape[1])
    scores = scores @ directions
    log_likelihood = fit_rule(scores, directions, trait).log_likelihood(scores)
    return _loss(log_likelihood, trait, slice(None))


def choose_dimensions(
    scores: Array, trait: Trait, directions: Array
) -> tuple[int, float]:
    """Return how many leading `directions` pay their way, and their loss."""
    losses = [
        held_out_loss(scores, trait, directions[:, :d]) + _AXIS_COST * d
        for d in range(1, directions.shape[1] + 1)
    ]
    return int(np.argmin(losses)) + 1, min(losses)


def calibrate(
    counts: Array,
    scores: Array,
    rescore: Callable[[Array, Array], Array],
    directions: Array,
    to_axes: Array,
    trait: Trait,
    groups: Array,
    seed: int,
) -> Calibration:
    """Calibrate at the training depth, and on thinned copies at lower ones.

    `scores` (n, r) are held out; `rescore(counts, rows)` gives the same for new
    counts of those rows. The reduction is scores @ directions @ `to_axes`.
    """
    reads = counts.sum(axis=1, dtype=float)
    depths = _depths(float(np.median(reads)))
    generator = np.random.default_rng(seed)
    rows = np.sort(generator.permutation(len(counts))[:_MOST_THINNED_SAMPLES])
    if trait.categorical and len(rows) < len(counts):  # keep rare classes whole
        rare = trait.support.shares[trait.points] * len(rows) < 20
        rows = np.union1d(rows, np.flatnonzero(rare))

    levels: list[tuple[Any, ...]] = [
        _calibrate_level(scores @ directions, directions, trait, groups, slice(None))
    ]
    thinned = counts[rows]
    for depth in depths[-2::-1]:
        thinned = thin(thinned, depth, generator)
        shallow = rescore(thinned, rows) @ directions
        drift = (shallow - scores[rows] @ directions).mean(axis=0)
        slopes, intercepts, *rest = _calibrate_level(
            shallow - drift, directions, trait, groups, rows
        )
        levels.append((slopes, intercepts - slopes @ drift, *rest))
    parts = [np.array(part) for part in zip(*reversed(levels), strict=True)]
    return Calibration(depths, parts[0] @ np.linalg.inv(to_axes).T, *parts[1:])


def _depths(typical: float) -> Array:
    steps = round(np.log(typical / _SHALLOWEST) / np.log(_DEPTH_RATIO))
    steps = min(max(steps, 0), _MOST_THINNINGS)
    return np.geomspace(typical, _SHALLOWEST, steps + 1)[::-1]


def thin(counts: Array, depth: float, generator: np.random.Generator) -> Array:
    """Keep each read with the chance that leaves about `depth` in its sample."""
    reads = np.maximum(counts.sum(axis=1, dtype=float), 1)
    rows, columns = np.nonzero(counts)
    whole = np.floor(counts[rows, columns] + generator.random(len(rows)))
    thinned = np.zeros_like(counts)
    thinned[rows, columns] = generator.binomial(
        whole.astype(np.int64), np.minimum(depth / reads, 1)[rows]
    )
    return thinned


def _calibrate_level(
    scores: Array, directions: Array, trait: Trait, groups: Array, rows: Array | slice
) -> tuple[Array, Array, Array, float]:
    rule = fit_rule(scores, directions, trait, rows)
    log_likelihood = rule.log_likelihood(scores)
    losses = [
        _loss(np.exp(t) * log_likelihood, trait, rows)
        + (t / _LOG_TEMPERATURE_SD) ** 2 / 2
        for t in _LOG_TEMPERATURES
    ]
    # Averaged, not picked, so that small changes in the data stay small.
    sharpness = np.exp(normalise(-np.array(losses)) @ _LOG_TEMPERATURES)
    masses, ratio = LEVELS, 1.0
    if not trait.categorical:
        y = trait.y[rows]
        probabilities = _probabilities(sharpness * log_likelihood, trait, rows)
        needed = np.abs(2 * cumulative_at(probabilities, trait.support, y) - 1)
        # The conformal margin, for as many independent units as there are groups.
        levels = LEVELS * (1 + 1 / len(np.unique(groups[rows])))
        masses = np.quantile(np.minimum(needed, 1), np.minimum(levels, 1))
        mean, variance = mean_and_variance(probabilities, trait.support.values)
        floor = 1e-6 * trait.y.var()
        ratio = (np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    return sharpness * rule.slopes, sharpness * rule.intercepts, masses, ratio
