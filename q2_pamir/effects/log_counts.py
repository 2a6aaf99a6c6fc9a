"""A logarithm that is defined at zero, and how far it follows true abundance.

Keep each of x reads with chance t. The feature is then still seen with chance
d = 1 − (1 − t)ˣ, and the integral of d over log t is the transformed count z. It
is 0 at x = 0 and log(xt) + 0.58 for a large count, much like log(1 + xt). Two facts
hold for Poisson counts, whatever the abundances' distribution:

- with t inverse to depth, the mean of z does not depend on depth;
- when abundance rises by a small log fold change, that mean rises by the mean of d
  times as much. So a slope of z over the mean of d is a log fold change, as with a
  censored regression (Greene 1981).

Where counts under a floor were dropped, "seen" means that the floor is still reached,
and both facts hold as they stand.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import ndtr

from ..numerics.arrays import Array
from ..numerics.jit import kernel
from ..numerics.workers import Workers, blocks
from ..study.tables.detection import chance_seen

_STEP, _SIZE = 1 / 8, 225  # of the table, in both log x and log t
_LEAST_LOG_COUNT, _LEAST_LOG_CHANCE = -4.0, -_STEP * (_SIZE - 1)
# Of z / d as a feature fades. It is 1 for single reads; a lone host that is full of
# the feature would raise it, and the fold change with it.
_MOST_RATIO = 1.5
_UNSEEN = -80.0  # stands for the log of zero
_MOST_FEATURES = 100  # from which size factors are learnt
_MOST_STEPS, _TOLERANCE = 60, 0.005
_UNDER_FLOOR = 1 - np.exp(-1)  # reads; this best undoes the rounding to 0 and 1
_PRIOR_SAMPLES = 3  # of unit variance, which stop one feature from taking all weight


@dataclass(frozen=True)
class LogCounts:
    values: Array  # z, (n, p)
    sensitivities: Array  # d, (n, p)
    one_read: Array  # (p,) the z of a single read at the median depth
    mean_counts: Array  # (p,)
    kept: Array  # (n,) the share of each sample's reads that counted
    # (p,) the sensitivity of every contrast, once z has been straightened.
    scale: Array | None = None

    def take(self, samples: Array, features: Array) -> "LogCounts":
        cells = np.ix_(samples, features)
        return LogCounts(
            self.values[cells],
            self.sensitivities[cells],
            self.one_read[features],
            self.mean_counts[features],
            self.kept[samples],
        )

    @cached_property
    def seen(self) -> Array:
        """Return each feature's mean sensitivity, which is about its prevalence."""
        least = self.one_read / 2 / len(self.values)
        return np.maximum(self.sensitivities.mean(axis=0), least)


def log_counts(
    counts: Array,
    depths: Array,
    kept: Array,
    reach: int,
    workers: Workers,
    floor: int = 1,
) -> LogCounts:
    """Transform `counts`, (n, p), whose samples have these log `depths`.

    No more than the share `kept` of a sample's reads counts towards being seen.
    The log holds down to `reach` standard deviations under a feature's usual count.
    """
    n, p = counts.shape
    values, sensitivities = np.zeros((2, n, p), np.float32)
    found = LogCounts(values, sensitivities, np.empty(p), np.empty(p), kept)
    depths = (depths - np.median(depths)).astype(np.float32)
    limits = np.log(kept).astype(np.float32)

    def fill(features: slice) -> None:
        block = counts[:, features]
        logs = _logs(block, floor)
        moments = _moments(logs, depths + np.float32(np.log(floor)))
        chances = -_log_pseudocounts(moments, reach)
        outputs = found.values, found.sensitivities, features.start
        _look_up(_table(floor), logs, chances, depths, limits, *outputs)
        found.one_read[features] = np.exp(chances)
        found.mean_counts[features] = block.mean(axis=0, dtype=np.float32)

    workers.run(fill, blocks(p, n, 2**17), "Estimating effects")
    return found


def at_equal_depth(counts: Array, kept: Array, floor: int) -> tuple[Array, Array]:
    """Return z and d for `counts`, (n, p), with t the share `kept` of each sample.

    So d is the chance that a feature is present at that depth, and z / d is its mean
    log count if it is.
    """
    values, chances = np.zeros((2, *counts.shape), np.float32)
    logs = _logs(counts, floor)
    limits = np.log(kept).astype(np.float32)
    alike = np.zeros(counts.shape[1], np.float32)
    _look_up(_table(floor), logs, alike, -limits, limits, values, chances, 0)
    return values, chances


def thinning_variances(chances: Array, kept: Array, weights: Array) -> Array:
    """Return the variance that a real thinning would add to weights · `chances`, (p,).

    Thinning in expectation hides that noise. In a feature of a few reads, lucky zeros
    on the shallow side would then look certain. That takes a strong thinning, so the
    variance is added only as far as reads were lost.
    """
    lost = (weights**2 * (1 - kept) ** 2).astype(np.float32)
    return np.maximum(
        lost @ chances - np.einsum("i,ij,ij->j", lost, chances, chances), 0
    )


def _logs(counts: Array, floor: int) -> Array:
    """Return log counts, with `_UNSEEN` for those that do not show."""
    counts = np.ascontiguousarray(counts, np.float32)
    return np.log(np.where(counts > floor - 1, counts, np.float32(np.exp(_UNSEEN))))


@kernel
def _moments(logs: Any, depths: Any) -> Any:
    """Return each feature's carriers, and the sums of their log shares and squares."""
    sums = np.zeros((3, logs.shape[1]))
    for i in range(logs.shape[0]):
        for j in range(logs.shape[1]):
            seen = logs[i, j] > _UNSEEN + 1
            share = (logs[i, j] - depths[i]) * seen
            sums[0, j] += seen
            sums[1, j] += share
            sums[2, j] += share * share
    return sums


def _log_pseudocounts(moments: Array, reach: int) -> Array:
    """Return each feature's log(1 / t), which is at least that of one read."""
    carriers, sums, squares = moments
    means = sums / np.maximum(carriers, 1)
    squares = squares - carriers * means**2
    spread = np.sqrt((np.maximum(squares, 0) + 3) / (carriers + 2))
    return np.maximum(means - reach * spread, 0).astype(np.float32)


@cache
def _table(floor: int) -> Array:
    """Return z and d by log x and log t, (sizes, sizes, 2)."""
    counts = np.exp(_LEAST_LOG_COUNT + _STEP * np.arange(_SIZE))[:, None]
    chances = np.exp(_LEAST_LOG_CHANCE + _STEP * np.arange(_SIZE))
    # Counts near the floor lie between two rows, so the lower row has it too.
    seen = chance_seen(
        np.maximum(counts, floor) if floor > 1 else counts, chances, floor
    )
    integral = _STEP * (seen.cumsum(axis=1) - (seen + seen[:, :1]) / 2) + seen[:, :1]
    return np.stack([integral, seen], axis=-1).astype(np.float32)


@kernel
def _look_up(
    table: Any,
    logs: Any,
    chances: Any,
    depths: Any,
    limits: Any,
    values: Any,
    sensitivities: Any,
    first: int,
) -> None:
    top = _SIZE - 1.001
    for i in range(logs.shape[0]):
        for j in range(logs.shape[1]):
            if logs[i, j] < _UNSEEN + 1:
                continue
            wanted = chances[j] - depths[i]
            chance = min(wanted, limits[i])
            down = min(max((logs[i, j] - _LEAST_LOG_COUNT) / _STEP, 0.0), top)
            across = min(max((chance - _LEAST_LOG_CHANCE) / _STEP, 0.0), top)
            a, b = int(down), int(across)
            down, across = down - a, across - b
            z0 = table[a, b, 0] + down * (table[a + 1, b, 0] - table[a, b, 0])
            d0 = table[a, b, 1] + down * (table[a + 1, b, 1] - table[a, b, 1])
            b += 1
            z1 = table[a, b, 0] + down * (table[a + 1, b, 0] - table[a, b, 0])
            d1 = table[a, b, 1] + down * (table[a + 1, b, 1] - table[a, b, 1])
            d = d0 + across * (d1 - d0)
            # A sample too shallow for its t goes on along the tangent.
            beyond = wanted - chance
            values[i, first + j] = z0 + across * (z1 - z0) + beyond * d
            sensitivities[i, first + j] = d + beyond * (d1 - d0) / _STEP


def sensitivity_between(logs: LogCounts, weights: Array, classes: Array) -> Array:
    """Return the change in z for each unit of log abundance, in a contrast of classes.

    `weights` are the samples' in that contrast. From the lowest class's mean to the
    highest's, z / d is taken as linear in z. That is exact both for a feature that
    is always counted, and for one that is seldom seen more than once.
    """
    sides = (classes == np.unique(classes[classes >= 0])[:, None]) * (
        np.abs(weights) + 1e-12
    )
    sides = (sides / sides.sum(axis=1, keepdims=True)).astype(np.float32)
    half_a_read = np.outer(np.sum(sides**2, axis=1), logs.one_read / 2)
    z = np.maximum(sides @ logs.values, half_a_read)
    ratios = z / np.maximum(sides @ logs.sensitivities, half_a_read)
    order = np.argsort(z, axis=0)[[0, -1]]
    (low, high), ratios = (np.take_along_axis(x, order, 0) for x in (z, ratios))
    low = np.minimum(low, high * (1 - 1e-6))
    at_zero = np.clip(
        (ratios[0] * high - ratios[1] * low) / (high - low), 0, _MOST_RATIO
    )
    return 1 / (
        at_zero * np.log(high / low) / (high - low) + (ratios[1] - at_zero) / high
    )


def sensitivity_along(logs: LogCounts, weights: Array, x: Array) -> Array:
    """Return the same for the slope on `x` that has these `weights`, both (n,).

    A least-squares slope is a weighted mean of local slopes (Yitzhaki 1996).
    """
    order = np.argsort(x, kind="stable")
    gaps = np.maximum(-weights[order].cumsum()[:-1] * np.diff(x[order]), 0)
    shares = np.empty(len(x))
    shares[order] = np.r_[gaps, 0] + np.r_[0, gaps] + 1e-12
    ties = np.unique(x.round(9), return_inverse=True)[1]
    shares = (np.bincount(ties, shares) / np.bincount(ties))[ties] / shares.sum()
    means = shares.astype(np.float32) @ logs.sensitivities
    return np.maximum(means, logs.one_read / 2 / len(x))


def straightened(logs: LogCounts, x: Array, changes: Array) -> LogCounts:
    """Take out the curve that zeros give z where log abundance is a straight line.

    `changes`, (p,), are the lines' slopes on `x`. Along one, the mean of z is its
    slope times the integral of d.
    """
    points, ties, sizes = np.unique(x, return_inverse=True, return_counts=True)
    averaging = csr_matrix((1 / sizes[ties], (ties, range(len(x)))), dtype=np.float32)
    excess = averaging @ logs.sensitivities - logs.seen.astype(np.float32)
    steps = (excess[1:] + excess[:-1]) * np.diff(points / 2)[:, None].astype(np.float32)
    curves = np.vstack([0 * excess[:1], steps.cumsum(axis=0)])
    curves *= changes.astype(np.float32)
    return replace(logs, values=logs.values - curves[ties], scale=logs.seen)


def commonest(counts: Array, most: int) -> Array:
    """Return the columns that most samples have, with ties going to more reads."""
    keys = counts.sum(axis=0, dtype=float), np.count_nonzero(counts, axis=0)
    return np.lexsort(keys)[::-1][:most]


def log_size_factors(counts: Array, regressors: Array, floor: int = 1) -> Array:
    """Return how deeply each sample was read, as the common features see it.

    Log counts are fitted by EM as size factor + feature mean + effect of `regressors`,
    (n, r), + normal noise, and the median feature gets no effect. A zero is censored
    just under the `floor` (Tobin 1958), so that a sample in which most features are
    too faint to show is not taken for a deep one.
    """
    counts = counts[:, commonest(counts, _MOST_FEATURES)]
    n, zeros = len(counts), np.nonzero(counts <= floor - 1)
    logs = np.log(np.maximum(counts, floor / 2), dtype=float)
    columns = np.column_stack([np.ones(n), regressors - regressors.mean(axis=0)])
    solver, factors = np.linalg.pinv(columns), logs.mean(axis=1)
    information = np.ones_like(logs)  # that a cell holds, against an observed one
    for _ in range(_MOST_STEPS):
        coefficients = solver @ (logs - factors[:, None])
        residuals = logs - factors[:, None] - columns @ coefficients
        squares = np.einsum("ij,ij->j", residuals, residuals) + _PRIOR_SAMPLES
        variances = squares / (information.sum(axis=0) + _PRIOR_SAMPLES)

        # A zero becomes the mean of its normal distribution below the limit.
        fitted, sd = (logs - residuals)[zeros], np.sqrt(variances)[zeros[1]]
        limit = np.clip((np.log(floor - _UNDER_FLOOR) - fitted) / sd, -20, 20)
        mills = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi) / ndtr(limit)
        residuals[zeros], logs[zeros] = -sd * mills, fitted - sd * mills
        information[zeros] = mills * (limit + mills)

        step = residuals @ (1 / variances) / np.sum(1 / variances)
        factors += step
        if np.abs(step).max() < _TOLERANCE:
            break
    return factors + columns[:, 1:] @ np.median(coefficients[1:], axis=1)
