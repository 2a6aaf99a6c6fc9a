"""95% intervals for scores and their differences, by a jackknife over groups."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arithmetic.arrays import Array
from ..storage.validation import Validation
from .ranking import repeats_of
from .scores import weighted_scores

FEWEST_GROUPS = 4
_MOST_BLOCKS = 100  # more groups than this are left out several at a time
_WIDEST_FACTOR = 100
_BALANCED = ("AUC", "balanced accuracy")
_SHARES = (*_BALANCED, "error rate", "90% coverage")
# In cross-validation a sample also trains the models that score the others, which
# resampling fixed predictions cannot see. That doubles the variance on pure noise
# and adds little under a strong signal. benchmarks/intervals.py checks this factor.
_SHARED_TRAINING = 1.3


@dataclass(frozen=True)
class ScoreInterval:
    value: float
    lower: float = np.nan
    upper: float = np.nan


class Jackknife:
    """Each method's scores on all samples, and with each group left out in turn.

    `frame` is indexed by sample ID. A group leaves every repeat and method at once,
    so differences between methods are paired.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        units = frame.index
        if "group" in frame and (frame["group"] != "").any():
            units = frame["group"]
        codes, names = pd.factorize(units)
        self.groups = len(names)
        blocks = np.random.RandomState(0).permutation(self.groups) % _MOST_BLOCKS
        left_out = np.arange(-1, blocks.max() + 1)[:, None]  # the first leaves none
        self.scores: dict[str, pd.DataFrame] = {}
        frame = frame.assign(block=blocks[codes])
        for method, rows in frame.groupby("method", sort=False):
            repeats = [
                weighted_scores(part, 1.0 * (part["block"].to_numpy() != left_out))
                for part in repeats_of(rows)
            ]
            self.scores[method] = pd.concat(repeats).groupby(level=0).mean()
        refitted = "fold" in frame and frame.groupby(["repeat", "fold"]).ngroups > 1
        self.widening = _SHARED_TRAINING if refitted else 1.0
        self._fewest = self.groups  # of the groups that hold any one class
        if "lower" not in frame:
            by_class = pd.Series(codes).groupby(frame["observed"].to_numpy())
            self._fewest = by_class.nunique().min()

    def estimate(self, method: str, measure: str) -> ScoreInterval:
        """Return a score with its interval, which keeps to the score's range."""
        values = self.scores[method][measure].to_numpy()
        value, (error, quantile) = values[0], self._error(values)
        if np.isnan(error):
            return ScoreInterval(value)
        if measure in _SHARES:
            if error == 0 and method != "guess":  # all alike, which few groups can be
                balanced = measure in _BALANCED
                size = 2 * self._fewest if balanced else self.groups
                return _wilson(value, 1.96**2 / size)
            spread = max(value * (1 - value), 1e-12)
            return _wilson(value, (quantile * error) ** 2 / spread)
        loss = 1 - value if measure == "R²" else value
        reach = quantile * error / max(loss, 1e-300)
        if reach > np.log(_WIDEST_FACTOR):  # one sample or group decides the score
            return ScoreInterval(value)
        factor = np.exp(reach)
        if measure == "R²":
            return ScoreInterval(value, 1 - loss * factor, 1 - loss / factor)
        return ScoreInterval(value, loss / factor, loss * factor)

    def difference(self, method: str, rival: str, measure: str) -> ScoreInterval:
        """Return `method`'s score less `rival`'s, with its interval."""
        own, other = self.estimate(method, measure), self.estimate(rival, measure)
        # Guessing is fixed at chance, so there the score's own interval serves.
        if np.isnan(own.lower) or (rival == "guess" and measure in (*_BALANCED, "R²")):
            return ScoreInterval(*(np.array(astuple(own)) - other.value))
        values = (self.scores[method][measure] - self.scores[rival][measure]).to_numpy()
        margin = np.prod(self._error(values))
        return ScoreInterval(values[0], values[0] - margin, values[0] + margin)

    def _error(self, values: Array) -> tuple[float, float]:
        """Return the standard error, and Student's quantile to multiply it by."""
        if self.groups < FEWEST_GROUPS or not np.isfinite(values).all():
            return np.nan, np.nan
        squares = (values[1:] - values[1:].mean()) ** 2
        blocks, total = len(squares), squares.sum()
        if total <= (1e-12 * np.abs(values).max()) ** 2:
            return 0.0, 0.0
        # Satterthwaite: a variance that rests on a few groups, such as those of a
        # rare class, has few degrees of freedom.
        freedom = 2 / max(blocks * (squares / total).var(), 2 / (blocks - 1))
        error = self.widening * np.sqrt(total * (blocks - 1) / blocks)
        return error, stats.t.ppf(0.975, max(freedom, FEWEST_GROUPS - 1))


def independent_units(
    results: Validation, frame: pd.DataFrame
) -> tuple[pd.DataFrame, str]:
    """Return `frame` with the units to resample as its groups, and what they are."""
    units = "groups" if results.groups else "samples"
    if results.scheme != "leave-one-batch-out":
        return frame, units
    # A new batch's bias moves all of its predictions at once. Only an AUC within
    # the batch is free of that, and a batch of one class has none.
    if results.classes is None:
        return frame.assign(group=frame["batch"]), "batches"
    lone = frame.groupby("batch")["observed"].transform("nunique").to_numpy() == 1
    groups = frame["group"].to_numpy() if results.groups else frame.index.to_numpy()
    names = np.where(lone, "batch " + frame["batch"].to_numpy(), "unit " + groups)
    return frame.assign(group=names), units + " and one-class batches" * bool(
        lone.any()
    )


def _wilson(share: float, ratio: float) -> ScoreInterval:
    """Return Wilson's interval; `ratio` is z² over the effective sample size."""
    centre = share + ratio / 2
    margin = np.sqrt(max(ratio * share * (1 - share), 0) + ratio**2 / 4)
    ends = np.clip(np.array([centre - margin, centre + margin]) / (1 + ratio), 0, 1)
    return ScoreInterval(share, *ends)
