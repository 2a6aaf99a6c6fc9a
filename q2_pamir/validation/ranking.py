"""AUC and ROC curves that rank a sample against those scored by the same model.

Each fold that holds both the class and others is a stratum. The remaining folds
cannot be ranked alone, so they form one more, on corrected probabilities. A stratum
of a members and b others weighs ab / (a + b), as in van Elteren's test. The last
counts a and b in folds, since the samples of one fold share its model's lean.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..numerics.arrays import Array
from ..schema import probabilities_of
from .prior_shift import corrected_probabilities


class Ranking:
    """The rows of one method and one repeat, in order of evidence for class `k`.

    Given `strata`, samples are ranked within those alone.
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
        if strata is None:
            folds = pd.factorize(frame["fold"] if "fold" in frame else units)[0]
            sizes, members = np.bincount(folds), np.bincount(folds, member)
            mixed = ((members > 0) & (members < sizes))[folds]
            chances = np.where(
                mixed[:, None], probabilities_of(frame, classes), chances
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


def mean_auc(
    frame: pd.DataFrame, classes: list[str], weights: Array, strata: Array | None = None
) -> Array:
    """Average each class's AUC against the rest, under each row of `weights`."""
    mirrored = len(classes) == 2 and frame["observed"].isin(classes).all()
    ranked = range(int(mirrored), len(classes))
    return mean_of_known(
        Ranking(frame, classes, k, strata).auc(weights) for k in ranked
    )


def mean_of_known(rows: Iterable[Array]) -> Array:
    stacked = np.array(list(rows))
    return np.nansum(stacked, axis=0) / np.isfinite(stacked).sum(axis=0)


def log_odds(probabilities: Array, k: int) -> Array:
    """Return the log odds of class `k`, rounded so that equal ones tie."""
    rest = np.delete(probabilities, k, axis=1).sum(axis=1)
    return (np.log(probabilities[:, k] + 1e-300) - np.log(rest + 1e-300)).round(9)


def mean_roc(frame: pd.DataFrame, classes: list[str], k: int) -> pd.DataFrame | None:
    """Return one method's ROC curve over its repeats. Its area is the AUC."""
    false_rates = np.linspace(0, 1, 401)
    curves = [Ranking(rows, classes, k).roc(false_rates) for rows in repeats_of(frame)]
    if not (found := [curve for curve in curves if curve is not None]):
        return None
    x, y = np.r_[0, false_rates], np.r_[0, np.mean(found, axis=0)]
    return pd.DataFrame({"x": x, "y": y})


def repeats_of(frame: pd.DataFrame) -> list[pd.DataFrame]:
    if "repeat" not in frame:
        return [frame]
    return [rows for _, rows in frame.groupby("repeat")]
