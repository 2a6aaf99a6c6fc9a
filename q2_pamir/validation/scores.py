"""Scores of a table of predictions that has an ``observed`` column."""

import numpy as np
import pandas as pd
from sklearn import metrics

from ..schema.predictions import classes_of, probabilities_of

_LEAST_PROBABILITY = 1e-3


def score(frame: pd.DataFrame) -> dict[str, float]:
    """Return every score that applies; NaN where these samples cannot give it."""
    classes = classes_of(frame)
    return _class_scores(frame, classes) if classes else _numeric_scores(frame)


def _class_scores(frame: pd.DataFrame, classes: list[str]) -> dict[str, float]:
    observed = frame["observed"].to_numpy()
    correct = pd.Series(observed == frame["prediction"].to_numpy())
    probabilities = probabilities_of(frame, classes).to_numpy()
    members = observed[:, None] == np.array(classes, object)
    areas = [
        metrics.roc_auc_score(member, probability)
        for member, probability in zip(members.T, probabilities.T, strict=True)
        if member.any() and not member.all()
    ]
    own = np.maximum((probabilities * members).sum(axis=1), _LEAST_PROBABILITY)
    return {
        "error rate": 1 - correct.mean(),
        "balanced accuracy": correct.groupby(observed).mean().mean(),
        "AUC": float(np.mean(areas)) if areas else np.nan,
        "log loss": -np.log(own).mean(),
    }


def _numeric_scores(frame: pd.DataFrame) -> dict[str, float]:
    observed, predicted = frame["observed"], frame["prediction"]
    varies = observed.nunique() > 1
    return {
        "R²": metrics.r2_score(observed, predicted) if varies else np.nan,
        "RMSE": np.sqrt(metrics.mean_squared_error(observed, predicted)),
        "MAE": metrics.mean_absolute_error(observed, predicted),
        "90% coverage": covered(frame).mean()
        if frame["lower"].notna().all()
        else np.nan,
    }


def covered(frame: pd.DataFrame) -> pd.Series:
    return frame["observed"].between(frame["lower"], frame["upper"])


def score_by(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Score each set of rows that shares `keys`, which become the index."""
    found = {key: score(rows) for key, rows in frame.groupby(keys, sort=False)}
    index = pd.MultiIndex.from_tuples(found, names=keys)
    return pd.DataFrame(list(found.values()), index)


def error_by_cutoff(frame: pd.DataFrame, positive: str) -> pd.DataFrame:
    """Return each method's error rate when `positive` is called above a cutoff."""
    probability = probabilities_of(frame, [positive]).iloc[:, 0]
    errors = {
        cutoff: (probability > cutoff) != (frame["observed"] == positive)
        for cutoff in (0.3, 0.4, 0.5, 0.6, 0.7)
    }
    by_method = pd.DataFrame(errors).groupby(frame["method"], sort=False).mean()
    return by_method.T.rename_axis("cutoff")
