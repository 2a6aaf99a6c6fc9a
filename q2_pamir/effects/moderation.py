"""From estimates and their variances to tests: what the features teach one another."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, stdtr, stdtrit, zeta

from ..numerics.arrays import Array

_MOST_PRIOR_FREEDOM = 50.0
_FOR_TREND = 30  # features
_PRIOR_GROUPS = 20  # that a feature needs for its own sandwich estimate to count half
_REACH = 0.7  # standard errors from the centre at which a feature's say has faded


@dataclass(frozen=True)
class Tests:
    """Contrasts of every feature, each of shape (p, c) or, if shared, (c,)."""

    changes: Array
    errors: Array  # 0 where the design cannot give the contrast at all
    freedom: Array  # 0 where it gives no test
    typical: Array  # the change that was taken off every feature

    @property
    def t(self) -> Array:
        return self.changes / np.where(self.errors > 0, self.errors, np.inf)

    @cached_property
    def p_values(self) -> Array:
        """Return two-sided p-values, which are NaN where there is no test."""
        tails = 2 * stdtr(np.maximum(self.freedom, 1), -np.abs(self.t))
        return np.where(self.freedom > 0, tails, np.nan)

    @cached_property
    def margins(self) -> Array:
        """Return half the width of each 95% interval."""
        rounded = np.maximum(self.freedom, 1)
        if rounded.ndim > 1:  # each feature has its own, and the quantile is slow
            rounded = rounded.round(1)
        distinct, places = np.unique(rounded, return_inverse=True)
        return stdtrit(distinct, 0.975)[places].reshape(rounded.shape) * self.errors

    @classmethod
    def none(cls, p: int, c: int) -> "Tests":
        return cls(np.zeros((p, c)), np.zeros((p, c)), np.zeros(c), np.zeros(c))

    @classmethod
    def joined(cls, parts: list["Tests"]) -> "Tests":
        arrays = (
            [getattr(part, field.name) for part in parts] for field in fields(cls)
        )
        return cls(*(np.concatenate(own, axis=-1) for own in arrays))


def moderate(
    variances: Array,
    freedom: Array | float,
    trend: Array,
    informative: Array | None = None,
    most: Array | float = np.inf,
) -> tuple[Array, Array]:
    """Return posterior variances and their degrees of freedom (Smyth 2004).

    The prior is learnt from the `informative` features. Its log scale is linear in
    the columns of `trend`, (p, k). The `freedom` is shared, or each feature's own,
    and no more than `most` is added to it.
    """
    if informative is None:
        informative = np.ones(len(variances), bool)
    p, half = int(informative.sum()), np.asarray(freedom) / 2
    if p < 2:
        return variances, 2 * half
    known = trend[informative]
    trend = np.clip(trend, known.min(axis=0), known.max(axis=0)) - known.mean(axis=0)
    columns = np.c_[np.ones(len(trend)), trend][:, : None if p >= _FOR_TREND else 1]
    own = half[informative] if half.ndim else half
    logs = np.log(variances[informative]) - digamma(own) + np.log(own)
    fitted = columns @ np.linalg.lstsq(columns[informative], logs, rcond=1e-6)[0]
    # A variance near zero, as a reference has, would rule the moments.
    rest = logs - fitted[informative]
    rest = np.maximum(rest, np.quantile(rest, 0.05))
    # zeta(2, ·) is the trigamma function.
    excess = rest.var(ddof=columns.shape[1]) - np.mean(zeta(2, own))
    prior = min(_MOST_PRIOR_FREEDOM / 2, own.mean() * (p - 1) / 2)
    if excess > zeta(2, prior):
        prior = brentq(lambda a: zeta(2, a) - excess, 1e-3, prior)
    # With few groups, a host's luck can look like a small variance, and the features
    # cannot show how often. So no more is borrowed than the real freedom can check.
    borrowed = np.minimum(prior, np.minimum(half**2, most / 2))
    scales = np.exp(fitted + rest.mean() + digamma(prior) - np.log(prior))
    posterior = (borrowed * scales + half * variances) / (borrowed + half)
    return posterior, 2 * (borrowed + half)


def unequal_variances(
    ratios: Array,
    groups: Array | float,
    trust: Array | float = 1.0,
    votes: Array | None = None,
) -> tuple[float, Array]:
    """Return the factors by which unequal variances widen all errors, and each one.

    The groups that weigh most may also vary most, as with long follow-up, or in a
    small class of patients. The `ratios` of each feature's sandwich estimate (Bell and
    McCaffrey 2002) to its pooled one show that, as far as many `groups` weigh in it.
    They are too noisy to trust below what the features show on average.
    """
    own = 1 + (ratios - 1) * trust * groups / (groups + _PRIOR_GROUPS)
    shared = np.average(ratios, weights=votes)
    return float(np.sqrt(shared)), np.sqrt(np.maximum(own / shared, 1))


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


def skewed_error(t: Array, skewness: Array, freedom: Array | float) -> Array:
    """Return the factor that widens an error in the long tail of a skewed estimate.

    A few carriers that fall into a small class make such a tail. The t statistic is
    turned into a score, which has its variance from the null hypothesis. The cube
    root makes that normal (Wilson and Hilferty 1931), and it is turned back.
    """
    score = t * np.sqrt((freedom + 1) / (freedom + t**2))
    root = np.cbrt(1 + np.maximum(score * skewness, 0) / 2)
    factor = (root**2 + root + 1) / 3
    return np.sqrt(factor**2 + (factor**2 - 1) * t**2 / freedom)


def q_values(p_values: Array) -> Array:
    """Adjust each column for false discoveries (Benjamini and Hochberg 1995).

    NaN is no test, and stays NaN.
    """
    order = np.argsort(p_values, axis=0)
    ranks = np.arange(1, len(p_values) + 1)[:, None]
    count = np.sum(~np.isnan(p_values), axis=0)
    scaled = np.take_along_axis(p_values, order, 0) * count / ranks
    adjusted = np.empty_like(p_values)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[::-1])[::-1], 0)
    return adjusted


def any_of(p_values: Array) -> Array:
    """Return the q-values, (p,), of a change in any column of a row (Simes 1986)."""
    return q_values(np.fmin.reduce(q_values(p_values.T))[:, None])[:, 0]
