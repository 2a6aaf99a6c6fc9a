"""The normal prediction rule, refitted to scores that were computed out of fold.

A fit sees its own samples further apart than it will see new ones, so βh(y)
and the unit variance of the paper's rule are too hopeful. Here the rule takes
its means and covariance from held-out scores z, (m, r), which each estimate one
basis function: z | y ~ N(G h(y), S), with G symmetric. The method page derives
each formula, under "The held-out rule".
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array, normalise
from .labels import HeldOutTraits

# The prior of a gain. Two even classes with the usual one have an AUC of 0.8.
_NO_MARK, _USUAL_GAIN, _LOG_GAIN_SD = 0.1, 0.6, 0.4
_NEGLIGIBLE_EVIDENCE = 3.0  # squared standard errors, over all dropped axes
_EDGE = 5.0  # 2 would be the edge of Wigner's semicircle, which shared noise overshoots


@dataclass(frozen=True)
class HeldOutRule:
    """z | y ~ N(G h(y), S), and the samples that it was fitted to."""

    gains: Array  # G, (r, r)
    covariance: Array  # S, (r, r)
    labels: HeldOutTraits
    scores: Array  # (m, r), as they would be with no batch and no covariates

    def linear_form(self, directions: Array) -> tuple[Array, Array]:
        """Return slopes, (s, d), and intercepts, (s,), of log f(u | y) in u.

        Here u = z @ `directions`, and terms that are free of y are left out.
        """
        means = self.labels.trait.support.basis @ self.gains @ directions
        slopes = np.linalg.solve(directions.T @ self.covariance @ directions, means.T).T
        return slopes, -(slopes * means).sum(axis=1) / 2

    def log_likelihood(self, directions: Array) -> Array:
        """Return log f(u | y) of the held-out samples, (m, s)."""
        slopes, intercepts = self.linear_form(directions)
        return self.scores @ directions @ slopes.T + intercepts

    def loss(self, directions: Array) -> float:
        return float(self.labels.loss(self.log_likelihood(directions)))

    def count_dimensions(self, directions: Array) -> int:
        """Return how many leading `directions` hold all but a trace of the signal."""
        # Shrinkage lends an empty axis some gain, and chance lends it some slope.
        both = np.array([self.gains, self.labels.regressor @ self.scores])
        signal = ((both @ directions) ** 2).sum(axis=1).min(axis=0)
        noise = ((self.covariance @ directions) * directions).sum(axis=0)
        dropped = np.cumsum((len(self.scores) / 2 * signal / noise)[::-1])
        return max(int((dropped > _NEGLIGIBLE_EVIDENCE).sum()), 1)


def fit_rule(scores: Array, labels: HeldOutTraits) -> HeldOutRule:
    """Fit the rule to `scores` from which batch and covariates have been taken."""
    m, r = scores.shape
    raw: Array = labels.regressor @ scores
    raw = (raw + raw.T) / 2
    sizes, axes = np.linalg.eigh(raw)
    residual = scores - labels.contrasts @ (axes * np.maximum(sizes, 0)) @ axes.T
    covariance = residual.T @ residual / max(labels.kept.sum() - (r + 1) / 2, 1)
    covariance += np.eye(r) * (1e-6 * np.mean(scores**2) + 1e-24)
    # With many classes, S has more entries than the samples can fix.
    typical = np.trace(covariance) / r
    covariance += min((r - 1) / m, 1) * (typical * np.eye(r) - covariance)

    def along(axes: Array) -> tuple[Array, Array]:
        """Return the scores' noise on each axis, and a gain's variance over that."""
        # Each pair of samples counts twice, once as the one held out: hence the 2.
        factors = 2 * ((labels.variance_factors @ axes) * axes).sum(axis=1).max(axis=0)
        return ((covariance @ axes) * axes).sum(axis=0), np.maximum(factors, 0)

    # The trace of G is the one figure that picking axes cannot flatter.
    noise, factors = along(axes)
    unit = np.sqrt(noise.sum())
    error = max(np.sqrt(factors @ noise) / unit, 1e-6)
    total = unit * _credible_gain(sizes.sum() / unit, error)
    # G is a multiple of S if all axes matter alike. Keep only clear departures.
    gains = covariance * total / np.trace(covariance)
    if r > 1:
        sizes, axes = np.linalg.eigh(raw - gains)
        noise, factors = along(axes)
        excess = sizes**2 - _EDGE * (np.sqrt(r) - 1) ** 2 * factors * noise
        gains += (axes * np.sign(sizes) * np.sqrt(np.maximum(excess, 0))) @ axes.T
    sizes, axes = np.linalg.eigh(gains)
    sizes = np.maximum(sizes, 0)
    sizes *= total / (sizes.sum() + 1e-300)
    gains = (axes * sizes) @ axes.T

    # A gain that rests on few groups or contrasts may be their own peculiarity.
    noise, factors = along(axes)
    factors = np.maximum(factors - 2 / m, 0)
    covariance += (axes * (2 * factors * (noise + sizes**2))) @ axes.T
    residual = (scores - labels.contrasts @ gains) / np.sqrt(labels.kept)[:, None]
    return HeldOutRule(gains, covariance, labels, labels.basis @ gains + residual)


def _credible_gain(estimate: float, error: float) -> float:
    """Return the posterior mean of a gain, in units of the scores' noise.

    Either the trait leaves no mark, or the gain is log-normal around the usual one.
    So noise predicts the shares, and a small study does not follow its own luck.
    """
    reach = min(6 * error, 5)
    gains = np.linspace(max(estimate - reach, 0), max(estimate, 0) + reach, 65)
    step, gains = gains[1] - gains[0], (gains[1:] + gains[:-1]) / 2
    scores = np.log(gains / _USUAL_GAIN) / _LOG_GAIN_SD
    masses = (1 - _NO_MARK) * step / (gains * _LOG_GAIN_SD * np.sqrt(2 * np.pi))
    log_prior = np.r_[np.log(_NO_MARK), np.log(masses) - scores**2 / 2]
    gains = np.r_[0, gains]
    return normalise(log_prior - ((gains - estimate) / error) ** 2 / 2) @ gains
