"""The methods that PAMIR is compared with.

Each takes a training study and a test table. It returns values, (n,), or
probabilities, (n, classes), with zeros for classes that it has not seen.
"""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, RidgeCV

from ..core.arithmetic.arrays import Array
from ..inputs.counts import CountTable
from ..inputs.features import choose_features, pool
from ..inputs.study import Study
from ..model.folds import assign_folds

_STRENGTHS = np.logspace(-4, 2, 7)  # the inverse of the penalty
_DENSE_CELLS = 50_000_000  # trees grow faster on dense tables, while these fit


def _predict(model: Any, X: Any, classes: list[str] | None) -> Array:
    if classes is None:
        return model.predict(X)
    probabilities = np.zeros((X.shape[0], len(classes)))
    probabilities[:, model.classes_] = model.predict_proba(X)
    return probabilities


def with_strength(model: LogisticRegression, strength: float) -> LogisticRegression:
    """Set the penalty, which scikit-learn takes as `alpha` from 1.10 on."""
    if "alpha" in model.get_params():
        return model.set_params(alpha=1 / strength)
    return model.set_params(C=strength)


def guess(study: Study, test: CountTable) -> Array:
    """Give every sample the training mean, or the class shares."""
    model = DummyClassifier() if study.classes else DummyRegressor()
    return _predict(model.fit(study.table.matrix, study.y), test.matrix, study.classes)


def forest(
    study: Study, test: CountTable, seed: int, threads: int, trees: int = 100
) -> Array:
    """Grow q2-sample-classifier's default forest, on the counts as they are."""
    kind = RandomForestClassifier if study.classes else RandomForestRegressor
    X = study.table.matrix
    if scipy.sparse.issparse(X) and np.prod(X.shape) <= _DENSE_CELLS:
        X = X.astype(np.float32).toarray()
    model = kind(trees, random_state=seed, n_jobs=threads).fit(X, study.y)
    # Threads would add the trees' votes in a varying order.
    return _predict(model.set_params(n_jobs=1), test.matrix, study.classes)


def ridge(study: Study, test: CountTable, seed: int) -> Array:
    """Fit ridge or logistic regression to centred log-ratios.

    Features under 10% prevalence are pooled, and the pseudocount is 0.5.
    """
    features = choose_features(study.table, np.ones(len(study.y), bool), 0.1)

    def log_ratios(table: CountTable) -> Array:
        logs = np.log(pool(table.matrix, features.pooling(table)) + 0.5)
        return logs - logs.mean(axis=1, keepdims=True)

    X, y = log_ratios(study.table), study.y
    folds = assign_folds(y, study.classes is not None, study.groups, 5, seed)
    splits = [(folds != k, folds == k) for k in range(folds.max() + 1)]
    if study.classes is None:
        model = RidgeCV(
            np.logspace(-1, 5, 13),
            scoring="neg_mean_squared_error",
            cv=None if study.groups is None else splits,
        )
        return model.fit(X, y).predict(log_ratios(test))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # LogisticRegressionCV fails when a fold lacks a class, so this loops.
        losses = np.zeros(len(_STRENGTHS))
        for train, held in (s for s in splits if len(set(y[s[0]])) > 1):
            model = LogisticRegression(warm_start=True, max_iter=200)
            for k, strength in enumerate(_STRENGTHS):
                with_strength(model, strength).fit(X[train], y[train])
                probabilities = _predict(model, X[held], study.classes)
                own = probabilities[np.arange(held.sum()), y[held]]
                losses[k] -= np.log(np.maximum(own, 1e-3)).sum()
        best = _STRENGTHS[losses.argmin()]
        model = with_strength(LogisticRegression(max_iter=1000), best)
        return _predict(model.fit(X, y), log_ratios(test), study.classes)
