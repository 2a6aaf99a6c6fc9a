"""Scores that compare a sample only with others of its group, or of its batch."""

import numpy as np
import pandas as pd
import scipy.sparse

from ..numerics.arrays import Array
from ..schema import classes_of, probabilities_of
from .prior_shift import TRAINING_MEAN
from .ranking import mean_auc

PAIRS = "pairs in order"
WITHIN_BATCHES = " within batches"  # after AUC or R²
_LEAST_KEPT = 0.25  # of the trait's variation within batches, by comparing within folds


def within_scores(frame: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Score one method's one repeat under each row of 0-or-1 `weights`, (sets, n).

    There is a column for each of the measures that its groups and batches allow.
    """
    scores, (right, pairs) = {}, count_pairs(frame)
    with np.errstate(invalid="ignore", divide="ignore"):
        if pairs.any():
            scores[PAIRS] = weights @ right / (weights @ pairs)
        if "batch" in frame and (classes := classes_of(frame)):
            strata = _batch_strata(frame)
            scores["AUC" + WITHIN_BATCHES] = mean_auc(frame, classes, weights, strata)
        elif "batch" in frame:
            scores["R²" + WITHIN_BATCHES] = _r2(frame, weights, _batch_strata(frame))
    return pd.DataFrame(scores, range(len(weights)))


def count_pairs(frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return how many of each sample's pairs are in the right order, and their number.

    A pair shares a group, a batch and a model, and differs in the trait; a tie counts
    a half. For a number this gives the concordance index. Classes a and b are ordered
    by the odds of a against b, as in Hand and Till (2001).
    """
    counts = np.zeros((2, len(frame)))
    if "group" not in frame or (frame["group"] == "").all():
        return counts[0], counts[1]
    cells = _cells(frame, "group", "batch", "repeat", "fold")
    order = np.argsort(cells, kind="stable")
    cells, frame, classes = cells[order], frame.iloc[order], classes_of(frame)
    y, predicted = frame["observed"].to_numpy(), frame["prediction"].to_numpy()
    if classes:
        y, labels = pd.factorize(y)
        chances = probabilities_of(frame, classes).set_axis(classes, axis=1)
        predicted = np.log(chances.reindex(columns=labels).fillna(0).values + 1e-300)
    for lag in range(1, np.bincount(cells).max()):
        i = np.flatnonzero((cells[:-lag] == cells[lag:]) & (y[:-lag] != y[lag:]))
        j = i + lag
        if classes:
            gap = predicted[i, y[i]] - predicted[i, y[j]]
            gap = (gap - predicted[j, y[i]] + predicted[j, y[j]]).round(9)
        else:
            gap = np.sign(y[i] - y[j]) * (predicted[i] - predicted[j])
        for side in order[i], order[j]:
            counts[0, side] += (np.sign(gap) + 1) / 2
            counts[1, side] += 1
    return counts[0], counts[1]


def _cells(frame: pd.DataFrame, *columns: str) -> Array:
    """Number the combinations of those `columns` that `frame` has."""
    known = [name for name in columns if name in frame]
    return frame.groupby(known, sort=False).ngroup().to_numpy()


def _batch_strata(frame: pd.DataFrame) -> Array:
    """Number the sets of samples to compare: a batch's, within a fold where possible.

    Across folds, a model leans away from the samples that its batch had to give up.
    That lowers the score, so it is accepted only where folds leave little to compare.
    """
    y = frame[["observed"]] if "lower" in frame else pd.get_dummies(frame["observed"])
    y = y.astype(float)
    choices = _cells(frame, "batch", "fold"), _cells(frame, "batch")
    kept, whole = (
        ((y - y.groupby(cells).transform("mean")) ** 2).to_numpy().sum()
        for cells in choices
    )
    return choices[0] if kept >= _LEAST_KEPT * whole else choices[1]


def _r2(frame: pd.DataFrame, weights: Array, strata: Array) -> Array:
    """Return R² after centring both the trait and its predictions in each stratum."""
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
