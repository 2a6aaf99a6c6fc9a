"""What features learn from one another: variances, the typical change, q-values."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from ..arithmetic.arrays import Array

_MOST_PRIOR_FREEDOM = 50.0
_FOR_TREND = 30  # features
_REACH = 0.7  # standard errors from the centre at which a feature's say has faded


def moderate(
    variances: Array, freedom: float, trend: Array, informative: Array
) -> tuple[Array, float]:
    """Return posterior variances and their degrees of freedom (Smyth 2004).

    The prior is learnt from the `informative` features. Its log scale is linear in
    the columns of `trend`, (p, k).
    """
    p, half = int(informative.sum()), freedom / 2
    if p < 2:
        return variances, freedom
    known = trend[informative]
    trend = np.clip(trend, known.min(axis=0), known.max(axis=0)) - known.mean(axis=0)
    columns = np.c_[np.ones(len(trend)), trend][:, : None if p >= _FOR_TREND else 1]
    logs = np.log(variances[informative]) - digamma(half) + np.log(half)
    fitted = columns @ np.linalg.lstsq(columns[informative], logs, rcond=1e-6)[0]
    # A variance near zero, as a reference has, would rule the moments.
    rest = logs - fitted[informative]
    rest = np.maximum(rest, np.quantile(rest, 0.05))
    excess = rest.var(ddof=columns.shape[1]) - polygamma(1, half)
    prior = min(_MOST_PRIOR_FREEDOM / 2, half * (p - 1) / 2)
    if excess > polygamma(1, prior):
        prior = brentq(lambda a: polygamma(1, a) - excess, 1e-3, prior)
    scales = np.exp(fitted + rest.mean() + digamma(prior) - np.log(prior))
    return (prior * scales + half * variances) / (prior + half), 2 * (prior + half)


def typical_change(estimates: Array, errors: Array) -> tuple[float, float]:
    """Return the mode of the estimates, and its standard error.

    The mode stays put if many move one way. It is found by mean shift from their
    median, with each feature's error as its bandwidth.
    """
    # No feature may outweigh the rest by being nearly free of noise.
    errors = np.maximum(errors, np.quantile(errors, 0.25))
    order, third = np.argsort(estimates), len(errors) // 3
    mass = np.cumsum(1 / errors[order])
    centre = np.interp(mass[-1] / 2, mass - 0.5 / errors[order], estimates[order])
    least_reach = _REACH + 4 / np.sqrt(len(errors))  # few features need more of a say
    for _ in range(20):
        z = (estimates - centre) / errors
        # Where all features move, as in a large study, a third still have a say.
        reach = max(least_reach, 1.5 * np.partition(np.abs(z), third)[third])
        weights = np.exp(-((z / reach) ** 2) / 2) / errors**2
        centre = weights @ estimates / weights.sum()
    return float(centre), float(weights.sum() ** -0.5)


def skewed_error(t: Array, skewness: Array) -> Array:
    """Return the factor that widens an error in the long tail of a skewed estimate.

    A few carriers that fall into a small class make such a tail. The cube root
    makes it normal (Wilson and Hilferty 1931).
    """
    reach = np.maximum(t * skewness, 1e-6)
    return reach / 6 / (np.cbrt(1 + reach / 2) - 1)


def q_values(p_values: Array) -> Array:
    """Adjust each column for false discoveries (Benjamini and Hochberg 1995)."""
    order = np.argsort(-p_values, axis=0)
    ranks = np.arange(len(p_values), 0, -1)[:, None]
    scaled = np.take_along_axis(p_values, order, 0) * len(p_values) / ranks
    adjusted = np.empty_like(p_values)
    np.put_along_axis(adjusted, order, np.minimum.accumulate(scaled, axis=0), 0)
    return adjusted


def any_of(p_values: Array) -> Array:
    """Return the q-values, (p,), of a change in any column of a row (Simes 1986)."""
    return q_values(q_values(p_values.T).min(axis=0)[:, None])[:, 0]
