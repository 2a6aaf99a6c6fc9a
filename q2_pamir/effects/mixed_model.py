"""The moderated t-test of every feature, from a linear mixed model of log counts.

Features learn from one another their variances, the typical change, and q-values.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma, stdtr, stdtrit

from ..numerics.arrays import Array
from .log_counts import LogCounts, sensitivity_along, sensitivity_between
from .results import BETWEEN, POOLED, WITHIN
from .strata import Estimator, Nuisance, Stratum, group_means

_PILOT_FEATURES = 500  # from which the samples' weights and correlation are learnt
_PRIOR_FEATURES = 20  # of ordinary noise, that each sample's weight starts from
_CLEAR = 4.0  # a t beyond which an effect is no part of a sample's noise
_LEAST_FREEDOM = 1.5  # one difference between groups says too little of their spread
_LEAST_VARIANCE = 0.003  # so that copies of one sample do not look like certainty
_MOST_PRIOR_FREEDOM = 50.0
_FOR_TREND = 30  # features
_REACH = 0.7  # standard errors from the centre at which a feature's say has faded


@dataclass(frozen=True)
class Tests:
    """Contrasts in natural logs, each of shape (p, c) or (c,)."""

    changes: Array
    errors: Array  # 0 where the design cannot give the contrast at all
    freedom: Array  # 0 where it gives no test
    typical: Array  # the change that was taken off every feature

    @property
    def t(self) -> Array:
        return self.changes / np.where(self.errors > 0, self.errors, np.inf)

    @property
    def p_values(self) -> Array:
        tails = 2 * stdtr(np.maximum(self.freedom, 1), -np.abs(self.t))
        return np.where(self.freedom > 0, tails, 1)

    @property
    def margins(self) -> Array:
        """Return half the width of each 95% interval."""
        return stdtrit(np.maximum(self.freedom, 1), 0.975) * self.errors

    def of(self, contrast: int) -> "Tests":
        return Tests(*(field[..., [contrast]] for field in vars(self).values()))

    @classmethod
    def none(cls, p: int, c: int) -> "Tests":
        return cls(np.zeros((p, c)), np.zeros((p, c)), np.zeros(c), np.zeros(c))

    @classmethod
    def joined(cls, parts: list["Tests"]) -> "Tests":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(field, axis=-1) for field in fields))


@dataclass(frozen=True)
class MixedModel:
    """z = μ + b(batch) + Bz + θh(y) + group + noise, for each feature's log count z."""

    logs: LogCounts
    design: Nuisance
    regressors: Array  # h(y), (n, r)
    classes: Array | None  # (n,) unless the trait is a number
    relative: bool  # whether changes are against the typical feature

    def part(self, samples: Array, features: Array) -> "MixedModel":
        return replace(
            self,
            logs=self.logs.take(samples, features),
            design=self.design.take(samples),
            regressors=self.regressors[samples],
            classes=None if self.classes is None else self.classes[samples],
        )

    def test(self, contrasts: Array, kind: str) -> Tests:
        """Estimate and test each row of `contrasts`, (c, r), in one kind of stratum."""
        stratum, nothing = self.stratum(kind), Tests.none(len(self.logs.seen), 1)
        return Tests.joined(
            [
                self._test(stratum, row) if stratum.can_estimate(row) else nothing
                for row in contrasts
            ]
        )

    def _test(self, stratum: Stratum, contrast: Array) -> Tests:
        estimator = stratum.estimator(contrast)
        residuals = self._less_shared(
            estimator.residuals(self.logs.values), self.logs.seen
        )
        squares = residuals * residuals
        total = squares.sum(axis=0, dtype=float) + 1e-20
        cubes = np.multiply(residuals, squares, out=residuals)
        skewness = estimator.asymmetry @ cubes / total**1.5

        freedom = max(estimator.freedom, 1)
        least = (
            _LEAST_VARIANCE * self.logs.seen * (estimator.weights @ estimator.weights)
        )
        trend = np.log([self.logs.seen, self.logs.mean_counts + 1e-3]).T
        pooled, present = total * estimator.variance + least, self.logs.values.any(0)
        variances, total_freedom = moderate(pooled, freedom, trend, present)
        variances *= self._unequal(estimator.sandwich @ squares + least, pooled)
        scale = self._sensitivity(stratum, estimator, contrast)
        changes = estimator.weights.astype(np.float32) @ self.logs.values / scale
        errors = np.sqrt(variances) / scale
        typical, doubt = typical_change(changes, errors) if self.relative else (0.0, 0)
        changes, errors = changes - typical, np.hypot(errors, doubt)
        errors *= skewed_error(changes / errors, skewness)
        total_freedom *= estimator.freedom >= _LEAST_FREEDOM
        return Tests(
            changes[:, None], errors[:, None], np.r_[total_freedom], np.r_[typical]
        )

    def _unequal(self, sandwich: Array, pooled: Array) -> Array:
        """Return the factor by which unequal variances enlarge the `pooled` one.

        The groups that weigh most may also vary most, as with long follow-up, or in
        a small class of patients. A feature's own sandwich estimate (Bell and
        McCaffrey 2002) shows that, if most groups carry it. It is too noisy to
        trust below what the features show on average.
        """
        ratios, seen = sandwich / pooled, np.minimum(self.logs.seen, 1)
        carried = 1 - (1 - seen) ** (
            len(self.regressors) / (self.design.groups.max() + 1)
        )
        return np.maximum(
            1 + (ratios - 1) * carried, np.average(ratios, weights=seen**2)
        )

    def _sensitivity(
        self, stratum: Stratum, estimator: Estimator, contrast: Array
    ) -> Array:
        if self.logs.scale is not None:
            return self.logs.scale
        if self.classes is not None and stratum.kind != BETWEEN:
            return sensitivity_between(self.logs, estimator.weights, self.classes)
        x = self.regressors @ contrast
        means = group_means(x, self.design.groups)
        x = {POOLED: x, WITHIN: x - means, BETWEEN: means}[stratum.kind]
        return sensitivity_along(self.logs, estimator.weights, x)

    def stratum(self, kind: str) -> Stratum:
        """Weigh each sample by its noise in the common features (Ritchie et al. 2006).

        Weights that ignore the trait leave the test exact, so only clear effects
        are taken out of the noise. Features share one correlation within groups.
        """
        n, groups = len(self.regressors), self.design.groups
        plain = Stratum(
            kind if kind == WITHIN else POOLED, self.design, self.regressors
        )
        pilot, seen = self.logs.values[:, self.pilot], self.logs.seen[self.pilot]
        noise = self._less_shared(plain.whiten(pilot), seen)
        noise -= plain.nuisance @ (plain.nuisance.T @ noise)
        effects = plain.trait.T @ noise
        rest: Array = noise - plain.trait @ effects
        room, spread = plain.room(), np.sum(rest**2, axis=0) + 1e-12
        spare = max(room.sum() - len(effects), 1)
        clear = np.sum(effects**2, axis=0) > _CLEAR**2 * len(effects) * spread / spare
        noise[:, clear] = rest[:, clear]

        votes = np.minimum(seen, 1) ** 2  # a rare feature's noise is mostly its zeros
        squares = noise**2 @ (votes / (np.sum(noise**2, axis=0) + 1e-12)) * room.sum()
        variances = squares / np.maximum(room, 1e-6) + _PRIOR_FEATURES
        variances = np.where(
            room > 0.01, variances / (votes.sum() + _PRIOR_FEATURES), 1
        )

        sizes, correlation = np.bincount(groups), 0.0
        if kind != WITHIN and (pairs := sizes @ (sizes - 1)):
            products = np.sum((plain.members @ rest) ** 2, axis=0) / spread - 1
            correlation = np.clip(votes @ products / votes.sum() * n / pairs, 0, 0.95)
        return Stratum(kind, self.design, self.regressors, 1 / variances, correlation)

    def _less_shared(self, residuals: Array, seen: Array) -> Array:
        """Centre over the features, as in a centred log-ratio, but by precision."""
        if not self.relative:
            return residuals
        squares = np.einsum("ij,ij->j", residuals, residuals)
        weights = seen / (squares / np.median(squares / seen + 1e-12) + seen)
        shared = residuals @ (weights / (weights @ seen)).astype(residuals.dtype)
        fitted = np.outer(shared, seen.astype(residuals.dtype))
        return np.subtract(residuals, fitted, out=fitted)

    @cached_property
    def pilot(self) -> Array:
        return np.argsort(-self.logs.seen, kind="stable")[:_PILOT_FEATURES]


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
