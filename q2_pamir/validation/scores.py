"""Scores of a table of predictions that has an ``observed`` column.

Predictions from several folds must first be corrected for prior shift. Every score
takes weights, one row for each set of samples, so that resampling is one pass.
"""

import numpy as np
import pandas as pd

from ..numerics.arrays import Array
from ..schema import classes_of, probabilities_of
from .prior_shift import TRAINING_MEAN, corrected_probabilities
from .ranking import mean_auc, mean_of_known, repeats_of

_LEAST_PROBABILITY = 1e-3
_CUTOFFS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_PARTS_AT_ONCE = 128


def score(frame: pd.DataFrame) -> dict[str, float]:
    """Return one method's scores, averaged over repeats; NaN where there is none."""
    repeats = [weighted_scores(r, np.ones((1, len(r)))) for r in repeats_of(frame)]
    return pd.concat(repeats).mean().to_dict()


def score_by(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Score each value of `column`, for each method and repeat."""
    found = {}
    for key, rows in frame.groupby(["method", "repeat"], sort=False):
        codes, values = pd.factorize(rows[column])
        starts = range(_PARTS_AT_ONCE, len(values), _PARTS_AT_ONCE)
        parts = np.split(np.arange(len(values))[:, None], starts)
        scores = [weighted_scores(rows, 1.0 * (codes == part)) for part in parts]
        found[key] = pd.concat(scores).set_axis(values)
    return pd.concat(found, names=["method", "repeat", column])


def weighted_scores(frame: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Score one method's one repeat under each row of 0-or-1 `weights`, (sets, n)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if classes := classes_of(frame):
            return pd.DataFrame(_class_scores(frame, classes, weights))
        return pd.DataFrame(_numeric_scores(frame, weights))


def _class_scores(
    frame: pd.DataFrame, classes: list[str], weights: Array
) -> dict[str, Array]:
    observed = frame["observed"].to_numpy()
    correct = observed == frame["prediction"].to_numpy()
    members = observed[:, None] == pd.unique(observed)
    sizes = weights @ members
    recalls = weights @ (members & correct[:, None]) / sizes
    truth = observed[:, None] == np.array(classes, object)
    own = (probabilities_of(frame, classes).to_numpy() * truth).sum(axis=1)
    several = (sizes > 0).sum(axis=1) > 1
    return {
        "error rate": _mean(~correct, weights),
        "balanced accuracy": np.where(several, mean_of_known(recalls.T), np.nan),
        "AUC": mean_auc(frame, classes, weights),
        "log loss": _mean(-np.log(np.maximum(own, _LEAST_PROBABILITY)), weights),
    }


def _numeric_scores(frame: pd.DataFrame, weights: Array) -> dict[str, Array]:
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


def _mean(values: Array, weights: Array) -> Array:
    return weights @ values / weights.sum(axis=1)


def covered(frame: pd.DataFrame) -> pd.Series:
    return frame["observed"].between(frame["lower"], frame["upper"])


def rates_by_cutoff(
    frame: pd.DataFrame, classes: list[str], positive: str
) -> pd.DataFrame:
    """Return each method's rates when `positive` is called above each cutoff."""
    found = {}
    for method, rows in frame.groupby("method", sort=False):
        probability = corrected_probabilities(rows, classes)[:, classes.index(positive)]
        called = pd.DataFrame({c: probability.round(10) > c for c in _CUTOFFS})
        truth = (rows["observed"] == positive).to_numpy()
        found[method] = pd.DataFrame(
            {
                "sensitivity": called[truth].mean(),
                "specificity": 1 - called[~truth].mean(),
                "precision": called[truth].sum() / called.sum(),
                "error rate": called.ne(truth, axis=0).mean(),
            }
        )
    return pd.concat(found, names=["method", "cutoff"])
