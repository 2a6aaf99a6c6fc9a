"""A panel of 20 features, against a lasso held to the same size."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import RealStudy, load_studies, run_parts, show
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.multiclass import OneVsRestClassifier

from q2_pamir.numerics.arrays import Array

SIZE = 20


def panel(study: RealStudy, test: Array) -> Array:
    return study.fit(~test, max_features=SIZE).predict_proba(study.counts[test])


def lasso(study: RealStudy, test: Array) -> Array:
    """Bisect for the lightest penalty that keeps at most `SIZE` log-ratios."""
    warnings.simplefilter("ignore")  # newer scikit-learn has renamed `penalty`
    counts = study.counts[:, (study.counts[~test] > 0).mean(axis=0) >= 0.1]
    rest = study.counts.sum(axis=1) - counts.sum(axis=1)
    logs = np.log(np.column_stack([counts, rest]) + 0.5)
    X = logs - logs.mean(axis=1, keepdims=True)
    X -= X[~test].mean(axis=0)
    low, high = -4.0, 2.0
    for _ in range(11):
        middle = (low + high) / 2
        learner = LogisticRegression(
            penalty="l1", C=10**middle, solver="liblinear", intercept_scaling=100
        )
        model = OneVsRestClassifier(learner.set_params(random_state=0))
        model.fit(X[~test], study.y[~test])
        if np.any([e.coef_[0] for e in model.estimators_], axis=0).sum() <= SIZE:
            low, best = middle, model
        else:
            high = middle
    return best.predict_proba(X[test])


def scores(study: RealStudy) -> dict[str, float]:
    y, generator = study.y.copy(), np.random.default_rng(0)
    for _, test in study.splits(1):  # within folds, so that they stay stratified
        y[test] = generator.permutation(y[test])
    tasks = {
        "PAMIR": (panel, study, 3),
        "lasso": (lasso, study, 3),
        "PAMIR, shuffled": (panel, replace(study, y=y), 1),
    }
    found = {}
    for name, (method, own, repeats) in tasks.items():
        members = np.eye(len(own.classes))[own.y]
        chances = np.zeros((repeats, *members.shape))
        for repeat, test in own.splits(repeats):
            chances[repeat - 1, test] = method(own, test)
        found[name] = np.mean([roc_auc_score(members, part) for part in chances])
    return found


def panels(folder: Path, jobs: int) -> None:
    studies = [study for study in load_studies(folder) if study.classes]
    rows = Parallel(jobs)(map(delayed(scores), studies))
    table = pd.DataFrame(rows, [study.name for study in studies])
    table.loc["mean"] = table.mean()
    show(f"AUC with {SIZE} features", table)


if __name__ == "__main__":
    run_parts(__doc__, panels)
