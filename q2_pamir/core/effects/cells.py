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
from ..arithmetic.jit import inline, kernel, loop, reduction

f32 = np.float32

LEAST_LOG_SD, MOST_LOG_SD = -2.0, 1.5
_TABULATED = 8  # counts below this
_LEAST_MEAN, _MOST_MEAN = -22.0, 14.0
_WIDTH = 2 * (_TABULATED + 1)
_STEP = 0.25  # of the table, in both m and log σ


@cache
def table() -> Array:
    """Return the integrals by log σ, m and count, (sds, means × `_WIDTH`).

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

    # The chance of a larger count, unless it is lost in the rule's error.
    likely = (chance[..., -1] > 1e-5) | (mean[:, 0] > 2)
    large = likely * np.maximum(1 - chance.sum(axis=2), 0)
    kept = 1 / (1 + 1 / (np.maximum(np.exp(mean), 10) * sd**2))[..., 0]
    # The information is the mean curvature, less the part that zeros hold.
    by_curvature = (chance * (1 - second + first**2)).sum(axis=2) + large * kept
    by_curvature -= (chance * first**2)[..., 0]
    by_squares = (chance * first**2)[..., 1:].sum(axis=2)
    information = np.where(large > 1e-3, by_curvature, by_squares)
    last = np.stack([np.minimum(chance[..., 0], 1), information], axis=-1)
    scores = np.stack([first, second - 1], axis=-1)
    return np.concatenate([scores, last[:, :, None]], 2, dtype=f32).reshape(len(sd), -1)


@loop
def _blend(blended: Any, low: Any, high: Any, share: Any) -> None:
    for k in range(blended.size):
        blended[k] = low[k] + share * (high[k] - low[k])


@loop
def _look_up(found: Any, values: Any, counts: Any, means: Any) -> None:
    """Interpolate a zero's three entries, then the two of each cell's own count."""
    for i in range(counts.size):
        place = clip(means[i], f32(_LEAST_MEAN), f32(_MOST_MEAN)) - f32(_LEAST_MEAN)
        place *= f32(1 / _STEP)
        below = np.int32(place)
        share, row = place - f32(below), np.uint32(below * _WIDTH)
        # A fraction of a read counts as one.
        count = clip(counts[i] + f32(0.5), f32(counts[i] > 0), f32(_TABULATED - 1))
        own = np.uint32(2 * np.int32(count))
        found[0, i] = _between(values, row + np.uint32(_WIDTH - 2), share)
        found[1, i] = _between(values, row + np.uint32(_WIDTH - 1), share)
        found[2, i] = _between(values, row, share)
        found[3, i] = _between(values, row + own, share)
        found[4, i] = _between(values, row + own + np.uint32(1), share)


@inline
def _between(values: Any, place: Any, share: Any) -> Any:
    return values[place] + share * (values[place + np.uint32(_WIDTH)] - values[place])


@loop
def _large_counts(shifts: Any, spreads: Any, counts: Any, means: Any, sd: Any) -> None:
    """Overwrite the two scores of the counts that are beyond the table."""
    one, variance = f32(1), sd * sd
    for i in range(counts.size):
        large = counts[i] >= f32(_TABULATED - 0.5)
        rate = counts[i] if large else one
        kept = variance * rate / (variance * rate + one)
        # A wide prior sees the likelihood's mean, and a narrow one its mode.
        shift = (log(rate - f32(0.5) * kept) - means[i]) * kept / sd
        old_shift, old_spread = shifts[i], spreads[i]
        shifts[i] = shift if large else old_shift
        spreads[i] = shift * shift - kept if large else old_spread


@loop
def _weigh(
    weights: Any, zeros: Any, informations: Any, pulls: Any, trust: Any, law: Any
) -> None:
    sd, presence, absence = law
    for i in range(weights.size):
        zero, pull = presence * zeros[i], pulls[i]
        there = zero / (f32(1) - presence + zero)
        weight = zero * pull * (there * pull - absence * (f32(1) - there))
        weights[i] = (weight + presence * informations[i]) * trust[i] / (sd * sd)


@reduction
def _score(
    residuals: Any,
    counts: Any,
    zeros: Any,
    shifts: Any,
    spreads: Any,
    trust: Any,
    law: Any,
) -> Any:
    """Fill in `residuals`, and sum the scores: m, s for log σ, and o for the odds."""
    sd, presence, absence = law
    m = s = o = mm = ms = mo = ss = so = oo = large = f32(0)
    for i in range(counts.size):
        zero = presence * zeros[i]
        hidden = zero / (f32(1) - presence + zero)  # the chance that a zero is there
        there = f32(1) if counts[i] > f32(0) else hidden
        shift, spread, odds = (
            there * shifts[i] / sd,
            there * spreads[i],
            there - presence,
        )
        residuals[i] = (shift + absence / sd * odds) * trust[i]
        m, s, o = m + shift, s + spread, o + odds
        mm, ms, mo = mm + shift * shift, ms + shift * spread, mo + shift * odds
        ss, so, oo = ss + spread * spread, so + spread * odds, oo + odds * odds
        kept = counts[i] * sd * sd / (counts[i] * sd * sd + f32(2))
        large += kept * kept
    # Light tails would understate the curvature in log σ, and steps would overshoot.
    return m, s, o, mm, ms, mo, ms, max(ss, f32(2) * large), so, mo, so, oo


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
    sums: Any,
) -> None:
    """Fill the last three arrays, for `counts` and `means` with features in rows.

    `values` is the `table`. `residuals` are the score for m, with an absence taken
    as `absences` times σ under the mean. They average zero at any depth, and
    `weights` are how fast that average falls as m rises. Each sample's are
    multiplied by its `trust`. `sums`, (p, 12), hold the gradient of the log
    likelihood in m, log σ and the log odds of presence, then its 3 × 3 curvature.
    """
    blended = np.empty(values.shape[1], f32)
    found = np.empty((5, counts.shape[1]), f32)
    for j in range(counts.shape[0]):
        place = (log_sds[j] - LEAST_LOG_SD) / _STEP
        row = int(place)
        _blend(blended, values[row], values[row + 1], f32(place - row))
        _look_up(found, blended, counts[j], means[j])
        law = f32(np.exp(log_sds[j])), f32(presences[j]), f32(absences[j])
        _large_counts(found[3], found[4], counts[j], means[j], law[0])
        _weigh(weights[j], found[0], found[1], found[2], trust, law)
        totals = _score(
            residuals[j], counts[j], found[0], found[3], found[4], trust, law
        )
        for k in range(12):
            sums[j, k] = totals[k]
