"""The prediction rule, refitted to scores that were computed out of fold.

A fit sees its own samples further apart than it will see new ones, so βh(y) and
the unit variance of the paper's rule are too hopeful. Here the rule takes its means
and covariance from held-out scores z, (m, r), which each estimate one basis
function: z | y ~ N(G h(y), S), with G symmetric.

Its tails are heavy, since a label may have been swapped or a sample may be unlike any
other. Each sample has an unknown reliability τ, which multiplies all the evidence on
its trait, and a prediction is the average over τ. At τ = 0 nothing is known of the
label, which bounds how sure a prediction can be. The normal rule has τ = 1.

The method page has the formulas, under "The prediction rule".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, normalise
from ..study.trait import Trait

# The prior of the calibration slope. At 0.6, two even classes have an AUC of 0.8.
_NO_SIGNAL, _USUAL_SLOPE, _LOG_SLOPE_SD = 0.1, 0.6, 0.4
_EDGE = 5.0  # 2 would be the edge of Wigner's semicircle, which shared noise overshoots
_NEGLIGIBLE_EVIDENCE = 2.0  # squared standard errors over all dropped axes, as in AIC

RELIABILITIES = np.array([0, 0.5, 1, 1.5, 2])
NORMAL = 1.0 * (RELIABILITIES == 1)
# The prior of their shares is binomial, so of mean 1, and is worth 16 samples.
_PRIOR = np.array([1, 4, 6, 4, 1])
_STEPS = 30


@dataclass(frozen=True)
class HeldOutTraits:
    """Some of the training samples, with what batch and covariates leave of h(y)."""

    trait: Trait  # of all samples
    rows: Array  # (m,) these samples' places among them
    contrasts: Array  # (m, r) h(y), less what batch and covariates explain
    kept: Array  # (m,) the share of a sample's noise that is left with it
    groups: Array  # (m,)

    def take(self, places: Array) -> "HeldOutTraits":
        return HeldOutTraits(
            self.trait,
            self.rows[places],
            self.contrasts[places],
            self.kept[places],
            self.groups[places],
        )

    @cached_property
    def regressor(self) -> Array:
        """Return the (r, m) matrix that regresses scores on the contrasts."""
        gram = self.contrasts.T @ self.contrasts
        return np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), self.contrasts.T)

    @cached_property
    def units(self) -> float:
        """Return how many independent samples would give a slope as precisely.

        A group's samples are taken to be alike or independent, whichever is worse.
        """
        totals = np.array([np.bincount(self.groups, row) for row in self.regressor])
        variance = max(np.sum(self.regressor**2), np.sum(totals**2))
        return len(totals) / variance if variance > 1e-12 else 1e-6


@dataclass(frozen=True)
class HeldOutRule:
    """z | y ~ N(G h(y), S), and the samples that it was fitted to."""

    slopes: Array  # G, (r, r)
    covariance: Array  # S, (r, r)
    samples: HeldOutTraits
    scores: Array  # (m, r), as they would be with no batch and no covariates

    @property
    def strength(self) -> float:
        """Return the calibration slope, in units of the scores' noise."""
        return float(np.trace(self.slopes) / np.sqrt(np.trace(self.covariance)))

    def linear_form(self, to_axes: Array) -> tuple[Array, Array]:
        """Return slopes, (s, d), and intercepts, (s,), of log f(u | y) in u.

        Here u = z @ `to_axes`, and terms that are free of y are left out.
        """
        means = self.samples.trait.support.basis @ self.slopes @ to_axes
        slopes = np.linalg.solve(to_axes.T @ self.covariance @ to_axes, means.T).T
        return slopes, -(slopes * means).sum(axis=1) / 2

    def log_likelihood(self, to_axes: Array) -> Array:
        """Return log f(u | y) of the held-out samples, (m, s)."""
        slopes, intercepts = self.linear_form(to_axes)
        return self.scores @ to_axes @ slopes.T + intercepts

    def loss(self, to_axes: Array) -> float:
        """Return the mean squared error of the expected h(y)."""
        trait, rows = self.samples.trait, self.samples.rows
        judged = trait.compared_basis()
        chances = normalise(self.log_likelihood(to_axes) + np.log(trait.support.counts))
        errors = chances @ judged - judged[trait.points[rows]]
        return float(np.mean(errors**2) + 1e-12)

    def count_dimensions(self, directions: Array) -> int:
        """Return how many leading `directions` hold all but a trace of the signal."""
        signal = ((self.slopes @ directions) ** 2).sum(axis=0)
        noise = ((self.covariance @ directions) * directions).sum(axis=0)
        dropped = np.cumsum((len(self.scores) / 2 * signal / noise)[::-1])
        return max(int((dropped > _NEGLIGIBLE_EVIDENCE).sum()), 1)


def fit_rule(scores: Array, samples: HeldOutTraits) -> HeldOutRule:
    """Fit the rule to `scores` from which batch and covariates have been taken."""
    (m, r), contrasts = scores.shape, samples.contrasts
    raw: Array = samples.regressor @ scores
    raw = (raw + raw.T) / 2
    residual: Array = scores - contrasts @ _positive_part(raw)
    covariance = residual.T @ residual / max(samples.kept.sum() - (r + 1) / 2, 1)
    covariance += np.eye(r) * (1e-6 * np.mean(scores**2) + 1e-24)
    covariance = _towards_sphere(covariance, (r - 1) / m)

    # Each pair of samples meets twice, once for each being held out: hence the 2.
    variance, unit = 2 / samples.units, np.sqrt(np.trace(covariance))
    total = unit * _posterior_slope(np.trace(raw) / unit, np.sqrt(variance))
    # With the true Σ⁻¹Γ as weights, G would be a multiple of S.
    slopes = covariance * total / unit**2
    if r > 1:
        slopes += _beyond_chance(raw - slopes, variance * covariance)
        slopes = _positive_part(slopes)
        slopes *= total / (np.trace(slopes) + 1e-300)
    covariance *= _widening(variance, m)
    residual = (scores - contrasts @ slopes) / np.sqrt(samples.kept)[:, None]
    fitted = samples.trait.basis[samples.rows] @ slopes
    return HeldOutRule(slopes, covariance, samples, fitted + residual)


def _widening(variance: float, samples: int) -> float:
    """Allow that a slope which rests on few groups may be their own peculiarity."""
    return (1 + max(variance - 2 / samples, 0)) ** 2


def _positive_part(symmetric: Array) -> Array:
    sizes, axes = np.linalg.eigh(symmetric)
    return (axes * np.maximum(sizes, 0)) @ axes.T


def _towards_sphere(covariance: Array, share: float) -> Array:
    """With many classes, S has more entries than the samples can fix."""
    sphere = np.eye(len(covariance)) * np.diag(covariance).mean()
    return covariance + min(share, 1) * (sphere - covariance)


def _beyond_chance(estimate: Array, noise: Array) -> Array:
    """Shrink the eigenvalues of a symmetric `estimate`, which chance alone spreads."""
    sizes, axes = np.linalg.eigh(estimate)
    edges = _EDGE * (np.sqrt(len(sizes)) - 1) ** 2 * ((noise @ axes) * axes).sum(axis=0)
    return (axes * np.sign(sizes) * np.sqrt(np.maximum(sizes**2 - edges, 0))) @ axes.T


def _posterior_slope(estimate: float, error: float) -> float:
    """Return the posterior mean of the calibration slope.

    Either the trait leaves no mark, or the slope is log-normal around the usual one.
    So noise predicts the shares, and a small study does not follow its own luck.
    """
    reach = min(6 * error, 5)
    grid = np.linspace(max(estimate - reach, 0), max(estimate, 0) + reach, 65)
    step, grid = grid[1] - grid[0], (grid[1:] + grid[:-1]) / 2
    scores = np.log(grid / _USUAL_SLOPE) / _LOG_SLOPE_SD
    masses = (1 - _NO_SIGNAL) * step / (grid * _LOG_SLOPE_SD * np.sqrt(2 * np.pi))
    log_prior = np.r_[np.log(_NO_SIGNAL), np.log(masses) - scores**2 / 2]
    grid = np.r_[0, grid]
    return normalise(log_prior - ((grid - estimate) / error) ** 2 / 2) @ grid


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
    evidence: Array, shares: Array, points: Array, groups: Array
) -> Array:
    """Return the probabilities of τ, by EM on held-out samples with traits `points`.

    Beside the prior, a group counts once for each class that it holds, since a subject
    that does not respond is wrong in all its samples of a class.
    """
    units = len(np.unique(np.c_[groups, points], axis=0))
    likelihoods = by_reliability(evidence, shares)[:, np.arange(len(points)), points].T
    found = _PRIOR / _PRIOR.sum()
    for _ in range(_STEPS):
        seen = found * (1 / (likelihoods @ found) @ likelihoods) / len(points)
        found = (units * seen + _PRIOR) / (units + _PRIOR.sum())
    return found
