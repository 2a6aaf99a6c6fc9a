"""95% intervals for scores and their differences, by a jackknife over groups."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..numerics.arrays import Array
from .scores import (
    PAIRS,
    WITHIN_BATCHES,
    count_pairs,
    mean_scores,
    repeats_of,
    weighted_scores,
    within_scores,
)

FEWEST_GROUPS = 4
_MOST_BLOCKS = 100  # more groups than this are left out several at a time
# An interval that reaches further than this factor each way tells a reader nothing.
_WIDEST_FACTOR, _WIDEST_FOR_LOG_LOSS = 100, 3
_BALANCED = ("AUC", "AUC" + WITHIN_BATCHES, "balanced accuracy")
_SHARES = (*_BALANCED, PAIRS, "error rate", "90% coverage")
# In cross-validation a sample also trains the models that score the others, which
# resampling fixed predictions cannot see. That doubles the variance on pure noise
# and adds little under a strong signal. benchmarks/intervals.py checks this factor.
_SHARED_TRAINING = 1.3


@dataclass(frozen=True)
class ScoreInterval:
    value: float
    lower: float = np.nan
    upper: float = np.nan

    def less(self, amount: float) -> "ScoreInterval":
        return ScoreInterval(*(end - amount for end in astuple(self)))


class Jackknife:
    """Each method's scores on all samples, and with each group left out in turn.

    `frame` is indexed by sample ID. A group leaves every repeat and method at once,
    so differences between methods are paired. Any `overall_units` stand in for the
    groups, in the scores that compare across batches.
    """

    def __init__(self, frame: pd.DataFrame, overall_units: Array | None = None) -> None:
        groups = groups_of(frame)
        overall_units = groups if overall_units is None else overall_units
        self.methods: list[str] = list(frame["method"].unique())
        self.units: dict[str, int] = {}  # how many stand behind each measure
        self._fewest: dict[str, int] = {}  # of those, how many hold the rarest class
        self._replicates: dict[tuple[str, str], Array] = {}
        for scorer, units in (weighted_scores, overall_units), (within_scores, groups):
            codes, names = pd.factorize(units)
            blocks = np.random.RandomState(0).permutation(len(names)) % _MOST_BLOCKS
            left_out = np.arange(-1, blocks.max() + 1)[:, None]  # the first leaves none
            by_class = pd.Series(codes).groupby(frame["observed"].to_numpy())
            fewest = by_class.nunique().min()
            for method, rows in frame.assign(block=blocks[codes]).groupby("method"):
                repeats = [
                    scorer(part, 1.0 * (part["block"].to_numpy() != left_out))
                    for part in repeats_of(rows)
                ]
                for name, values in mean_scores(repeats).items():
                    self._replicates[method, name] = values
                    self.units[name], self._fewest[name] = len(names), fewest
        own = frame[frame["method"] == self.methods[0]]
        self.paired = own[count_pairs(own)[1] > 0]  # the rows that are in some pair
        if PAIRS in self.units:
            self.units[PAIRS] = self.paired["group"].nunique()
        refitted = "fold" in frame and frame.groupby(["repeat", "fold"]).ngroups > 1
        self.widening = _SHARED_TRAINING if refitted else 1.0

    def estimate(self, method: str, measure: str) -> ScoreInterval:
        """Return a score with its interval, which keeps to the score's range."""
        values = self._replicates[method, measure]
        value, reach = values[0], self._half_width(values, measure)
        if np.isnan(reach):
            return ScoreInterval(value)
        if measure in _SHARES:
            guessing = method == "guess" or (method == "background" and value == 0.5)
            if reach == 0 and not guessing:  # all alike, which few groups can be
                size = self.units[measure]
                if measure in _BALANCED:
                    size = 2 * self._fewest[measure]
                return wilson(value, 1.96**2 / size)
            return wilson(value, reach**2 / max(value * (1 - value), 1e-12))
        loss = 1 - value if measure.startswith("R²") else value
        reach /= max(loss, 1e-300)
        widest = _WIDEST_FOR_LOG_LOSS if measure == "log loss" else _WIDEST_FACTOR
        if reach > np.log(widest):  # a few samples or groups decide the score
            return ScoreInterval(value)
        factor = np.exp(reach)
        if measure.startswith("R²"):
            return ScoreInterval(value, 1 - loss * factor, 1 - loss / factor)
        return ScoreInterval(value, loss / factor, loss * factor)

    def difference(self, method: str, rival: str, measure: str) -> ScoreInterval:
        """Return `method`'s score less `rival`'s, with its interval."""
        own, other = self.estimate(method, measure), self._replicates[rival, measure]
        # Against a score that is fixed, as a guess's is, the method's interval serves.
        if np.ptp(other) < 1e-9 and other[0] <= 0.5 + 1e-9 and measure != "log loss":
            return own.less(other[0])
        replicates = self._replicates[method, measure]
        if measure == PAIRS:  # often near 1, where a jackknife sees too little spread
            rivals = self.estimate(rival, measure)
            return _newcombe(own, rivals, _correlation(replicates[1:], other[1:]))
        values = replicates - other
        reach = self._half_width(values, measure)
        return ScoreInterval(values[0], values[0] - reach, values[0] + reach)

    def _half_width(self, values: Array, measure: str) -> float:
        """Return the standard error times Student's quantile."""
        if self.units[measure] < FEWEST_GROUPS or not np.isfinite(values).all():
            return np.nan
        squares = (values[1:] - values[1:].mean()) ** 2
        blocks, total = len(squares), squares.sum()
        if total <= (1e-12 * max(np.abs(values).max(), measure in _SHARES)) ** 2:
            return 0.0
        # Satterthwaite: a variance that rests on a few groups, such as those of a
        # rare class, has few degrees of freedom.
        freedom = 2 / max(blocks * (squares / total).var(), 2 / (blocks - 1))
        if measure == PAIRS:  # a few wrong pairs are already in Wilson's interval
            freedom = min(self.units[PAIRS], blocks) - 1
        error = self.widening * np.sqrt(total * (blocks - 1) / blocks)
        return error * stats.t.ppf(0.975, max(freedom, FEWEST_GROUPS - 1))


def groups_of(frame: pd.DataFrame) -> Array:
    """Return each row's group or, where there are none, its sample."""
    if "group" in frame and (frame["group"] != "").any():
        return frame["group"].to_numpy()
    return frame.index.to_numpy()


def wilson(share: float, ratio: float) -> ScoreInterval:
    """Return Wilson's interval; `ratio` is z² over the effective sample size."""
    centre = share + ratio / 2
    reach = np.sqrt(max(ratio * share * (1 - share), 0) + ratio**2 / 4)
    ends = np.clip(np.array([centre - reach, centre + reach]) / (1 + ratio), 0, 1)
    return ScoreInterval(share, *ends)


def share_of(outcomes: Array, units: Array, widening: float = 1) -> ScoreInterval:
    """Return the mean of `outcomes`, each 0 to 1, allowing for shared `units`."""
    if not len(outcomes):
        return ScoreInterval(np.nan)
    share, count = outcomes.mean(), len(set(units))
    if count < FEWEST_GROUPS:
        return ScoreInterval(share)
    quantile = widening * stats.t.ppf(0.975, count - 1)
    return wilson(share, quantile**2 / effective_size(outcomes, units))


def effective_size(outcomes: Array, units: Array) -> float:
    """Count independent samples, from how alike the outcomes are within units."""
    share, codes = outcomes.mean(), pd.factorize(units)[0]
    sizes, n = np.bincount(codes), len(outcomes)
    least = n**2 / (sizes**2).sum()  # if each unit has one outcome (Kish)
    squares = ((np.bincount(codes, outcomes) - share * sizes) ** 2).sum()
    if len(sizes) < FEWEST_GROUPS or squares == 0:
        return least
    variance = squares / n**2 * len(sizes) / (len(sizes) - 1)
    return float(np.clip(share * (1 - share) / variance, least, n))


def _newcombe(
    one: ScoreInterval, other: ScoreInterval, correlation: float
) -> ScoreInterval:
    """Subtract paired shares by their own intervals (Newcombe 1998, method 10)."""

    def reach(a: float, b: float) -> float:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0))

    gap = one.value - other.value
    down = reach(one.value - one.lower, other.upper - other.value)
    up = reach(one.upper - one.value, other.value - other.lower)
    return ScoreInterval(gap, gap - down, gap + up)


def _correlation(a: Array, b: Array) -> float:
    if min(np.ptp(a), np.ptp(b)) < 1e-12:
        return 0.0
    return np.corrcoef(a, b)[0, 1]
