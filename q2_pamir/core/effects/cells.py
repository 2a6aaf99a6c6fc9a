"""One count's likelihood, with its log abundance integrated out.

Given the sample's level, a feature is either absent, or its count is Poisson
with a log rate drawn from N(m, σ²). That integral depends on three numbers, so
it is tabulated for small counts. For larger ones it is as good as normal.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..arithmetic.arrays import Array
from ..arithmetic.fastmath import clip, log
from ..arithmetic.jit import inline, kernel

LEAST_LOG_SD, MOST_LOG_SD = -2.0, 1.5
_TABULATED = 8  # counts below this
_LEAST_MEAN, _MOST_MEAN = -22.0, 14.0
_STEP = 0.25  # of the table, in both m and log σ


@cache
def table() -> Array:
    """Return the integrals by log σ, m and count, (sds, means, counts + 1, 2).

    For each count: σ times the score for m, and the score for log σ. In the last
    place: the chance of a zero, and σ² times the information on m in other counts.
    """
    sd = np.exp(np.arange(LEAST_LOG_SD, MOST_LOG_SD + 2 * _STEP, _STEP))[:, None, None]
    mean = np.arange(_LEAST_MEAN, _MOST_MEAN + 2 * _STEP, _STEP)[:, None]
    count = np.arange(_TABULATED)
    mode = np.minimum(mean + count * sd**2, 8.0)
    for _ in range(15):
        slope = count - np.exp(mode) - (mode - mean) / sd**2
        mode += slope / (np.exp(mode) + sd**-2)
    # The trapezoid rule, on nodes that spread out to reach the long left tail.
    nodes = np.linspace(-3, 2.5, 23)[:, None, None, None]
    width = (np.exp(mode) + sd**-2) ** -0.5
    log_rate = mode + width * np.sinh(nodes)
    z = (log_rate - mean) / sd
    log_mass = count * log_rate - np.exp(log_rate) - z**2 / 2
    top = log_mass.max(axis=0)
    mass = np.exp(log_mass - top) * np.cosh(nodes)
    total = mass.sum(axis=0)
    first, second = (mass * z).sum(axis=0) / total, (mass * z * z).sum(axis=0) / total
    scale = np.exp(top - gammaln(count + 1)) * width / sd / np.sqrt(2 * np.pi)
    chance = total * scale * (nodes[1, 0] - nodes[0, 0])
    # Where zeros rule, z is nearly its prior, and the Poisson form is the exact one.
    rate = np.exp(log_rate)
    faint = np.exp(mode) * sd**2 < 0.1
    pull = mass * (count - rate) * sd
    first = np.where(faint, pull.sum(axis=0) / total, first)
    second = np.where(faint, (pull * z).sum(axis=0) / total + 1, second)

    large = np.maximum(1 - chance.sum(axis=2), 0) * (chance[..., -1] > 1e-5)
    large = np.where(mean[:, 0] > 2, np.maximum(1 - chance.sum(axis=2), 0), large)
    kept = 1 / (1 + 1 / (np.maximum(np.exp(mean), 10) * sd**2))[..., 0]
    # The information is the mean curvature, less the part that zeros hold.
    by_curvature = (chance * (1 - second + first**2)).sum(axis=2) + large * kept
    by_curvature -= (chance * first**2)[..., 0]
    by_squares = (chance * first**2)[..., 1:].sum(axis=2)
    information = np.where(large > 1e-3, by_curvature, by_squares)
    last = np.stack([np.minimum(chance[..., 0], 1), information], axis=-1)
    scores = np.stack([first, second - 1], axis=-1)
    return np.concatenate([scores, last[:, :, None]], axis=2).astype(np.float32)


@inline
def _between(values: Any, row: Any, up: Any, at: Any, on: Any, x: Any, k: Any) -> Any:
    low, high = values[row, at, x, k], values[row + 1, at, x, k]
    low += on * (values[row, at + 1, x, k] - low)
    high += on * (values[row + 1, at + 1, x, k] - high)
    return low + up * (high - low)


@kernel
def score_cells(
    values: Any,
    counts: Any,
    means: Any,
    trust: Any,
    log_sds: Any,
    presences: Any,
    absences: Any,
    residuals: Any,
    weights: Any,
    scores: Any,
    products: Any,
) -> None:
    """Fill the last four arrays, for `counts` and `means` with features in rows.

    `values` is the `table`. `residuals` have mean zero at any depth, and `weights`
    are how fast that mean falls as m rises. `scores`, (p, 3), are the gradient of
    the log likelihood in m, log σ and the log odds of presence, and `products`,
    (p, 3, 3), estimate its curvature.
    """
    f32 = np.float32
    one = f32(1)
    for j in range(counts.shape[0]):
        place = (log_sds[j] - LEAST_LOG_SD) / _STEP
        row = np.uint32(place)
        up, sd, presence = f32(place - row), f32(np.exp(log_sds[j])), f32(presences[j])
        variance, inverse, absence = sd * sd, one / sd, f32(absences[j])
        m = s = o = mm = ms = mo = ss = so = oo = least = f32(0)
        for i in range(counts.shape[1]):
            count, mean = counts[j, i], means[j, i]
            column = clip(mean, f32(_LEAST_MEAN), f32(_MOST_MEAN)) - f32(_LEAST_MEAN)
            column *= f32(1 / _STEP)
            at = np.uint32(column)
            on = column - f32(at)
            zero = presence * _between(values, row, up, at, on, _TABULATED, 0)
            pull = _between(values, row, up, at, on, 0, 0)
            hidden = zero / (one - presence + zero)  # the chance that a zero is there
            weight = presence * _between(values, row, up, at, on, _TABULATED, 1)
            weight += zero * pull * (hidden * pull - absence * (one - hidden))
            there = one
            if count <= 0:
                there = hidden
                shift = hidden * pull
                spread = hidden * _between(values, row, up, at, on, 0, 1)
            elif count < _TABULATED - 0.5:
                x = np.uint32(max(count + f32(0.5), one))
                shift = _between(values, row, up, at, on, x, 0)
                spread = _between(values, row, up, at, on, x, 1)
            else:
                kept = variance / (variance + one / (count - f32(0.5)))
                shift = (log(count - f32(0.5)) - mean) * kept * inverse
                spread = shift * shift - kept
                least += kept * kept
            odds = there - presence
            residuals[j, i] = (shift + absence * odds) * inverse * trust[i]
            weights[j, i] = weight * inverse * inverse * trust[i]
            shift *= inverse
            m, s, o = m + shift, s + spread, o + odds
            mm, ms, mo = mm + shift * shift, ms + shift * spread, mo + shift * odds
            ss, so, oo = ss + spread * spread, so + spread * odds, oo + odds * odds
        scores[j, 0], scores[j, 1], scores[j, 2] = m, s, o
        out = products[j]
        out[0, 0], out[1, 1], out[2, 2] = mm, max(ss, f32(2) * least), oo
        out[0, 1] = out[1, 0] = ms
        out[0, 2] = out[2, 0] = mo
        out[1, 2] = out[2, 1] = so
