"""What probabilities are good for: how often they come true, and where to cut them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ..numerics.arrays import Array
from ..schema import probabilities_of
from .assessment import Assessment
from .intervals import ScoreInterval, effective_size, groups_of, share_of, wilson
from .scores import cells_of, corrected_probabilities, given_probabilities, log_odds

AIMS, LEVELS = ("specificity", "sensitivity"), (0.8, 0.9, 0.95)
_ROUND_CUTOFFS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_FEWEST_IN_BIN, _MOST_BINS = 10, 10
_MOST_BLOCKS = 20  # of samples, each scored by the cutoff that the others choose
_MOST_DECIMALS = 12


@dataclass(frozen=True)
class Rates:
    """How often a rule finds the positive class, and clears the other."""

    sensitivity: ScoreInterval
    specificity: ScoreInterval

    def predictive_values(self, share: float) -> tuple[ScoreInterval, ScoreInterval]:
        """Return how often a positive and a negative call are right, by Bayes' rule.

        `share` is that of cases. A range has both rates at the same end of their
        intervals, so it is wider than a 95% interval need be.
        """
        found, cleared = (
            np.array([rate.value, rate.lower, rate.upper])
            for rate in (self.sensitivity, self.specificity)
        )
        true_positive, false_negative = share * found, share * (1 - found)
        true_negative, false_positive = (
            (1 - share) * cleared,
            (1 - share) * (1 - cleared),
        )
        with np.errstate(invalid="ignore"):  # a call that is never made has no value
            positive = true_positive / (true_positive + false_positive)
            negative = true_negative / (true_negative + false_negative)
        return ScoreInterval(*positive), ScoreInterval(*negative)


@dataclass(frozen=True)
class Cutoff:
    aim: str  # one of AIMS
    level: float
    probability: float  # from which the positive class is called; NaN if too few
    rates: Rates


def choose_cutoffs(assessed: Assessment) -> list[Cutoff]:
    """Choose a cutoff for each aim and level, and score that way of choosing.

    The cutoff that is stated comes from all samples. Its rates do not: each block of
    groups, or each held-out batch, is called by the cutoff that the others choose.
    """
    own = assessed.own
    probability = _as_the_model_gives_them(assessed)
    cases = (own["observed"] == assessed.positive).to_numpy()
    blocks = pd.factorize(assessed.units_of(own), sort=True)[0] % _MOST_BLOCKS
    first = ~own.index.duplicated()
    unknown = Rates(ScoreInterval(np.nan), ScoreInterval(np.nan))

    cutoffs = []
    for aim, side in zip(AIMS, (~cases, cases), strict=True):
        for level in LEVELS:
            size = (side & first).sum()
            if level * (size + 1) > size + 1e-9 or len(set(blocks[side])) < 2:
                cutoffs.append(Cutoff(aim, level, np.nan, unknown))
                continue
            called = np.empty(len(own), bool)
            for block in np.unique(blocks):
                tested, rest = blocks == block, side & (blocks != block)
                cut = _cut(probability[rest], (rest & first).sum(), aim, level)
                called[tested] = probability[tested] >= cut
            stated = _cut(probability[side], size, aim, level)
            cutoffs.append(Cutoff(aim, level, stated, rates_of(assessed, called)))
    return cutoffs


def rates_of(assessed: Assessment, called: Array) -> Rates:
    """Score a call of the positive class, or not, for each of PAMIR's rows."""
    own, once = assessed.own, assessed.once
    samples = once.index.get_indexer(own.index)
    right = (own["observed"].to_numpy() == assessed.positive) == called
    right = np.bincount(samples, right) / np.bincount(samples)  # over repeats
    cases = (once["observed"] == assessed.positive).to_numpy()
    units, widening = assessed.units_of(once), assessed.scores.widening
    return Rates(
        sensitivity=share_of(right[cases], units[cases], widening),
        specificity=share_of(right[~cases], units[~cases], widening),
    )


def _cut(probabilities: Array, samples: int, aim: str, level: float) -> float:
    """Return the cutoff that calls `level` of one class's new samples rightly.

    A new sample falls beyond the k-th of n with a chance of 1 - k / (n + 1), so the
    plain quantile would fall short. The cutoff is rounded towards its aim, to a number
    that can be typed.
    """
    share = min(level * (samples + 1) / samples, 1)
    place = int(np.ceil(share * len(probabilities) - 1e-9))
    ordered = np.sort(probabilities)
    last = ordered[place - 1] if aim == "specificity" else ordered[-place]
    margin = max(min(last, 1 - last), 10.0**-_MOST_DECIMALS)
    decimals = min(2 - int(np.floor(np.log10(margin))), _MOST_DECIMALS)
    steps = np.floor(last * 10**decimals)
    if aim == "specificity":  # that last control must be under the cutoff
        steps += 1
    return float(np.clip(steps, 1, 10**decimals - 1) / 10**decimals)


def _as_the_model_gives_them(assessed: Assessment) -> Array:
    """Return the positive class's probabilities on the scale of predict-pamir.

    Corrected probabilities assume the study's class shares, but for a new batch a
    model assumes a typical batch's. So the folds' mean correction is undone.
    """
    own, classes = assessed.own, assessed.classes or []
    k = classes.index(assessed.positive or "")
    given = given_probabilities(own, classes)
    if "fold" not in own:
        return given[:, k]
    corrected = log_odds(corrected_probabilities(own, classes), k)
    corrections = pd.Series(corrected - log_odds(given, k))
    by_split = corrections.groupby(cells_of(own, "repeat", "fold")).median()
    return expit(corrected - by_split.mean())


def rates_by_cutoff(
    frame: pd.DataFrame, classes: list[str], positive: str
) -> pd.DataFrame:
    """Return each method's rates when `positive` is called above each cutoff."""
    found = {}
    for method, rows in frame.groupby("method", sort=False):
        probability = corrected_probabilities(rows, classes)[:, classes.index(positive)]
        called = probability.round(10)[:, None] > _ROUND_CUTOFFS
        cases = rows["observed"].to_numpy() == positive
        true, false = called[cases].sum(axis=0), called[~cases].sum(axis=0)
        with np.errstate(invalid="ignore"):  # a class may be absent, or never called
            rates = {
                "sensitivity": true / cases.sum(),
                "specificity": 1 - false / (~cases).sum(),
                "precision": true / (true + false),
                "error rate": (called != cases[:, None]).mean(axis=0),
            }
        found[method] = pd.DataFrame(rates, list(_ROUND_CUTOFFS))
    return pd.concat(found, names=["method", "cutoff"])


def reliability(
    own: pd.DataFrame, classes: list[str], positive: str | None
) -> pd.DataFrame:
    """Bin one method's samples by their mean probability, in bins of equal size.

    The probability is that of `positive` or, without one, of the likeliest class.
    """
    once = own[~own.index.duplicated()]
    chances = probabilities_of(own, classes).groupby(level=0).mean().loc[once.index]
    asked = chances.to_numpy().argmax(axis=1)
    if positive is not None:
        asked[:] = classes.index(positive)
    n = len(once)
    samples = pd.DataFrame(
        {
            "stated": chances.to_numpy()[np.arange(n), asked],
            "happened": once["observed"].to_numpy() == np.array(classes, object)[asked],
            "group": groups_of(once),
        }
    )
    count = max(min(n // _FEWEST_IN_BIN, max(int(np.sqrt(n) / 2), 3), _MOST_BINS), 1)
    bins = (samples["stated"].round(9).rank() - 0.5) * count // n
    rows = []
    for _, part in samples.groupby(bins):
        share = part["happened"].mean()
        size = effective_size(part["happened"].to_numpy(), part["group"].to_numpy())
        found = wilson(share, 1.96**2 / size)
        rows.append((part["stated"].mean(), share, len(part), found.lower, found.upper))
    columns = ["stated probability", "observed share", "predictions", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)
