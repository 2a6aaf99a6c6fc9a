"""Scores of a table of predictions that has an ``observed`` column.

Predictions from several folds must first be corrected for prior shift. Every score
takes weights, one row for each set of samples, so that resampling is one pass. All
that differs between classes and numbers is in `ClassScoring` and `NumberScoring`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse

from ..numerics.arrays import Array
from ..schema import PROBABILITY, classes_of

PAIRS = "pairs in order"
WITHIN_BATCHES = " within batches"  # after AUC or R²
# Columns that an assessment adds to the stored predictions.
CORRECTED = "corrected-"  # before a class: its probability under the common shares
TRAINING_MEAN = "training-mean"
STRATUM = "stratum"  # the samples that a score within batches compares

_LEAST_PROBABILITY = 1e-3
_PARTS_AT_ONCE = 128


@dataclass(frozen=True)
class ClassScoring:
    classes: list[str]

    overall = "AUC"  # the measure that compares each sample with all others
    measures = ("AUC", "balanced accuracy", "error rate", "log loss")
    errors = ("error rate", "log loss")
    also_judged_by = ()

    def values(self, frame: pd.DataFrame) -> Array:
        """Return the observed trait as numbers, (n, classes)."""
        observed = frame["observed"].to_numpy()
        return 1.0 * (observed[:, None] == np.array(self.classes, object))

    def scores(self, frame: pd.DataFrame, weights: Array) -> dict[str, Array]:
        observed = frame["observed"].to_numpy()
        correct = observed == frame["prediction"].to_numpy()
        members = observed[:, None] == pd.unique(observed)
        sizes = weights @ members
        recalls = weights @ (members & correct[:, None]) / sizes
        given = given_probabilities(frame, self.classes)
        own = (given * self.values(frame)).sum(axis=1)
        several = (sizes > 0).sum(axis=1) > 1
        return {
            "error rate": _mean(~correct, weights),
            "balanced accuracy": np.where(several, _mean_of_known(recalls.T), np.nan),
            "AUC": self.within(frame, weights, None),
            "log loss": _mean(-np.log(np.maximum(own, _LEAST_PROBABILITY)), weights),
        }

    def within(
        self, frame: pd.DataFrame, weights: Array, strata: Array | None
    ) -> Array:
        """Average each class's AUC against the rest."""
        ranked = range(len(self.classes))
        if len(self.classes) == 2 and frame["observed"].isin(self.classes).all():
            ranked = range(1, 2)  # the other class has the same AUC
        return _mean_of_known(
            Ranking(frame, self.classes, k, strata).auc(weights) for k in ranked
        )

    def pair_order(self, frame: pd.DataFrame) -> Callable[[Array, Array], Array]:
        """Order classes a and b by the odds of a against b (Hand and Till 2001)."""
        y, labels = pd.factorize(frame["observed"].to_numpy())
        chances = np.zeros((len(frame), len(labels)))  # an unknown class has none
        for k, label in enumerate(labels):
            chances[:, k] = frame.get(PROBABILITY + label, 0.0)
        logs = np.log(chances + 1e-300)

        def order(i: Array, j: Array) -> Array:
            gap = logs[i, y[i]] - logs[i, y[j]] - logs[j, y[i]] + logs[j, y[j]]
            return np.sign(gap.round(9))

        return order


@dataclass(frozen=True)
class NumberScoring:
    overall = "R²"
    measures = ("R²", "RMSE", "MAE", "90% coverage")
    errors = ("RMSE", "MAE")
    # Predictions can be in order, or beat the mean, and still be far from the truth.
    also_judged_by = ("MAE",)

    def values(self, frame: pd.DataFrame) -> Array:
        return frame[["observed"]].to_numpy(float)

    def scores(self, frame: pd.DataFrame, weights: Array) -> dict[str, Array]:
        observed = frame["observed"].to_numpy(float)
        errors = observed - frame["prediction"].to_numpy(float)
        squared = _mean(errors**2, weights)
        if TRAINING_MEAN in frame:
            guessing = _mean((observed - frame[TRAINING_MEAN].to_numpy()) ** 2, weights)
        else:
            centred = observed - np.median(observed)
            guessing = _mean(centred**2, weights) - _mean(centred, weights) ** 2
        varies = (guessing > 1e-12 * observed.var()) & (weights.sum(axis=1) > 1)
        inside = covered(frame).astype(float).where(frame["lower"].notna())
        return {
            "R²": np.where(varies, 1 - squared / guessing, np.nan),
            "RMSE": np.sqrt(squared),
            "MAE": _mean(np.abs(errors), weights),
            "90% coverage": _mean(inside.to_numpy(), weights),
        }

    def within(self, frame: pd.DataFrame, weights: Array, strata: Array) -> Array:
        """Return R² after centring the trait and its predictions in each stratum."""
        n = len(frame)
        members = scipy.sparse.csr_matrix((np.ones(n), (strata, np.arange(n))))
        sizes = np.maximum(members @ weights.T, 1)

        def squares(values: Array) -> Array:
            values = values - np.median(values)
            sums = members @ (weights * values).T
            return weights @ values**2 - (sums**2 / sizes).sum(axis=0)

        observed = frame["observed"].to_numpy(float)
        predicted = (frame["prediction"] - frame.get(TRAINING_MEAN, 0)).to_numpy(float)
        total = squares(observed)
        varies = total > 1e-9 * n * observed.var()
        return np.where(varies, 1 - squares(observed - predicted) / total, np.nan)

    def pair_order(self, frame: pd.DataFrame) -> Callable[[Array, Array], Array]:
        """Order samples by their predictions, which gives the concordance index."""
        y, predicted = frame[["observed", "prediction"]].to_numpy(float).T
        return lambda i, j: np.sign(y[i] - y[j]) * np.sign(predicted[i] - predicted[j])


Scoring = ClassScoring | NumberScoring
Scores = dict[str, Array]  # by measure, a value for each row of weights
Scorer = Callable[[pd.DataFrame, Array], Scores]


def scoring_of(frame: pd.DataFrame) -> Scoring:
    classes = classes_of(frame)
    return ClassScoring(classes) if classes else NumberScoring()


def chance_level(measure: str) -> float:
    return 0.0 if measure.startswith("R²") else 0.5


def least_of_use(measure: str) -> float:
    """Return the score under which a prediction is little better than chance."""
    return 0.05 if measure.startswith("R²") else 0.6


def score(frame: pd.DataFrame) -> dict[str, float]:
    """Return one method's scores, averaged over repeats; NaN where there is none."""
    repeats = [weighted_scores(r, np.ones((1, len(r)))) for r in repeats_of(frame)]
    return {name: float(value) for name, (value,) in mean_scores(repeats).items()}


def mean_scores(repeats: list[Scores]) -> Scores:
    """Average each measure over the repeats that have it."""
    names = dict.fromkeys(name for scores in repeats for name in scores)
    with np.errstate(invalid="ignore"):
        return {
            name: _mean_of_known(scores[name] for scores in repeats if name in scores)
            for name in names
        }


def weighted_scores(frame: pd.DataFrame, weights: Array) -> Scores:
    """Score one method's one repeat under each row of 0-or-1 `weights`, (sets, n)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return scoring_of(frame).scores(frame, weights)


def within_scores(frame: pd.DataFrame, weights: Array) -> Scores:
    """Do likewise for the measures within groups and batches that `frame` allows."""
    scoring, scores = scoring_of(frame), {}
    right, pairs = count_pairs(frame)
    with np.errstate(invalid="ignore", divide="ignore"):
        if pairs.any():
            scores[PAIRS] = weights @ right / (weights @ pairs)
        if STRATUM in frame:
            found = scoring.within(frame, weights, frame[STRATUM].to_numpy())
            scores[scoring.overall + WITHIN_BATCHES] = found
    return scores


def score_by(
    frame: pd.DataFrame, column: str, scorer: Scorer = weighted_scores
) -> pd.DataFrame:
    """Score each value of `column`, for each method and repeat."""
    found = {}
    for key, rows in frame.groupby(["method", "repeat"], sort=False):
        codes, values = pd.factorize(rows[column])
        starts = range(_PARTS_AT_ONCE, len(values), _PARTS_AT_ONCE)
        parts = np.split(np.arange(len(values))[:, None], starts)
        scores = [pd.DataFrame(scorer(rows, 1.0 * (codes == part))) for part in parts]
        found[key] = pd.concat(scores).set_axis(values)
    return pd.concat(found, names=["method", "repeat", column])


def count_pairs(frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return how many of each sample's pairs are in the right order, and their number.

    A pair shares a group, a batch and a model, and differs in the trait; a tie counts
    a half.
    """
    right, pairs = np.zeros((2, len(frame)))
    if "group" not in frame or (frame["group"] == "").all():
        return right, pairs
    cells = cells_of(frame, "group", "batch", "repeat", "fold")
    rows, y = np.argsort(cells, kind="stable"), frame["observed"].to_numpy()
    order = scoring_of(frame).pair_order(frame)
    for lag in range(1, np.bincount(cells).max()):
        i, j = rows[:-lag], rows[lag:]
        paired = (cells[i] == cells[j]) & (y[i] != y[j])
        i, j = i[paired], j[paired]
        credit = (order(i, j) + 1) / 2
        for side in i, j:
            right[side] += credit
            pairs[side] += 1
    return right, pairs


class Ranking:
    """The rows of one method and one repeat, in order of evidence for class `k`.

    A sample is ranked against those scored by the same model, so each fold that holds
    both the class and others is a stratum. The remaining folds cannot be ranked alone,
    so they form one more, on corrected probabilities. A stratum of a members and b
    others weighs ab / (a + b), as in van Elteren's test. The last counts a and b in
    folds, since the samples of one fold share its model's lean.

    Given `strata`, samples are ranked within those instead.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        classes: list[str],
        k: int,
        strata: Array | None = None,
    ) -> None:
        member = (frame["observed"] == classes[k]).to_numpy()
        chances, units = corrected_probabilities(frame, classes), np.ones(len(frame))
        if strata is None and folds_are_batches(frame):
            # Ranking within such folds would only repeat the score within batches.
            strata = np.zeros(len(frame), int)
        elif strata is None:
            folds = pd.factorize(frame["fold"] if "fold" in frame else units)[0]
            sizes, members = np.bincount(folds), np.bincount(folds, member)
            mixed = ((members > 0) & (members < sizes))[folds]
            chances = np.where(
                mixed[:, None], given_probabilities(frame, classes), chances
            )
            strata = np.where(mixed, folds, -1)
            units = np.where(mixed, 1, 1 / sizes[folds])
        odds = log_odds(chances, k)

        self.order = np.lexsort((-odds, strata))
        self.member = member[self.order]
        self.units = units[self.order]
        new_stratum = np.diff(strata[self.order], prepend=-2) != 0
        new_tie = new_stratum | (np.diff(odds[self.order], prepend=np.inf) != 0)
        self.strata, self.ties = np.flatnonzero(new_stratum), np.flatnonzero(new_tie)
        self.stratum_of = np.cumsum(new_stratum)[self.ties] - 1  # for each tie

    def auc(self, weights: Array) -> Array:
        """Return the AUC under each row of `weights`; NaN if a side is empty."""
        mass, low, high = self._steps(weights)
        with np.errstate(invalid="ignore"):
            return 1 - (mass * (low + high)).sum(axis=1) / (2 * mass.sum(axis=1))

    def roc(self, false_rates: Array) -> Array | None:
        """Return the strata's mean true positive rate at each of `false_rates`."""
        steps = np.concatenate(self._steps(np.ones((1, len(self.order)))))
        mass, low, high = steps[:, steps[0] > 0]
        if not len(mass):
            return None
        passed = (false_rates[:, None] - low + 1e-12) / (high - low + 1e-12)
        return np.clip(passed, 0, 1) @ mass / mass.sum()

    def _steps(self, weights: Array) -> tuple[Array, Array, Array]:
        """Return each tie's rise in the ROC curve, and the false rates it spans."""

        def totals(values: Array, starts: Array = self.strata) -> Array:
            return np.add.reduceat(values, starts, axis=1)

        weights = weights[:, self.order]
        members, others = weights * self.member, weights * ~self.member
        a, b = totals(members * self.units), totals(others * self.units)
        all_members, all_others = totals(members), totals(others)
        worth = a * b / np.maximum((a + b) * all_members, 1e-300)
        mass = totals(members, self.ties) * worth[:, self.stratum_of]

        tied = totals(others, self.ties)
        earlier = (all_others.cumsum(axis=1) - all_others)[:, self.stratum_of]
        passed = tied.cumsum(axis=1) - earlier
        size = np.maximum(all_others, 1)[:, self.stratum_of]
        return mass, (passed - tied) / size, passed / size


def mean_roc(frame: pd.DataFrame, classes: list[str], k: int) -> pd.DataFrame | None:
    """Return one method's ROC curve over its repeats. Its area is the AUC."""
    false_rates = np.linspace(0, 1, 401)
    curves = [Ranking(rows, classes, k).roc(false_rates) for rows in repeats_of(frame)]
    if not (found := [curve for curve in curves if curve is not None]):
        return None
    x, y = np.r_[0, false_rates], np.r_[0, np.mean(found, axis=0)]
    return pd.DataFrame({"x": x, "y": y})


def folds_are_batches(frame: pd.DataFrame) -> bool:
    """Tell whether there are several batches, and no fold holds two of them."""
    if "batch" not in frame or "fold" not in frame or frame["batch"].nunique() < 2:
        return False
    folds = cells_of(frame, "repeat", "fold")
    return bool(cells_of(frame, "repeat", "fold", "batch").max() == folds.max())


def given_probabilities(frame: pd.DataFrame, classes: list[str]) -> Array:
    return np.column_stack([frame[PROBABILITY + label] for label in classes])


def corrected_probabilities(frame: pd.DataFrame, classes: list[str]) -> Array:
    """Return the probabilities to pool; those of a single model need no correction."""
    if CORRECTED + classes[0] in frame:
        return np.column_stack([frame[CORRECTED + label] for label in classes])
    return given_probabilities(frame, classes)


def log_odds(probabilities: Array, k: int) -> Array:
    """Return the log odds of class `k`, rounded so that equal ones tie."""
    rest = np.delete(probabilities, k, axis=1).sum(axis=1)
    return (np.log(probabilities[:, k] + 1e-300) - np.log(rest + 1e-300)).round(9)


def covered(frame: pd.DataFrame) -> pd.Series:
    return frame["observed"].between(frame["lower"], frame["upper"])


def repeats_of(frame: pd.DataFrame) -> list[pd.DataFrame]:
    if "repeat" not in frame:
        return [frame]
    return [rows for _, rows in frame.groupby("repeat")]


def cells_of(frame: pd.DataFrame, *columns: str) -> Array:
    """Number the combinations of those `columns` that `frame` has."""
    cells = np.zeros(len(frame), int)
    for name in columns:
        if name in frame:  # several times as quick as a groupby, on a small table
            codes = pd.factorize(frame[name].to_numpy())[0]
            cells = pd.factorize(cells * len(frame) + codes)[0]
    return cells


def _mean(values: Array, weights: Array) -> Array:
    return weights @ values / weights.sum(axis=1)


def _mean_of_known(rows: Iterable[Array]) -> Array:
    stacked = np.array(list(rows))
    return np.nansum(stacked, axis=0) / np.isfinite(stacked).sum(axis=0)
