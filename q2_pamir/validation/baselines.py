"""The methods that PAMIR is compared with.

Each takes a training study and a test table. It returns values, (n,), or
probabilities, (n, classes), with zeros for classes that it has not seen. Batch
and covariates, if there are any, are `given` as the fit to them alone.
"""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV

from ..core.arithmetic.arrays import Array
from ..inputs.studies.study import Study
from ..inputs.tables.counts import CountTable
from ..inputs.tables.features import choose_features, pool
from ..model.folds import assign_folds
from .background import Background, has_background

_STRENGTHS = np.logspace(-4, 2, 7)  # the inverse of the penalty
_PENALTIES = np.logspace(-1, 5, 13)
_PREVALENCE, _PSEUDOCOUNT = 0.1, 0.5
_TREES, _MOST_TRIED = 100, 40
_STRETCH = 20  # of a column, so that a ridge hardly penalises it
# Trees grow faster on a dense copy, while it fits and is not nearly all zeros.
_DENSE_CELLS, _CELLS_PER_COUNT = 50_000_000, 50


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
    study: Study,
    test: CountTable,
    seed: int,
    threads: int,
    trees: int = _TREES,
    quick: bool = False,
    given: Background | None = None,
) -> Array:
    """Grow q2-sample-classifier's default forest, on the counts as they are.

    For a numeric trait, `quick` gives the cheaper one that `describe` tells of.
    """
    kind = RandomForestClassifier if study.classes else RandomForestRegressor
    model = kind(trees, random_state=seed, n_jobs=threads)
    X, new = study.table.matrix, test.matrix
    if given is not None:
        X, new = map(_beside, (X, new), given.columns)
    if quick and not study.classes:  # the default tries every feature at every split
        width = X.shape[1]
        tried = max(min(width // 3, _MOST_TRIED), int(np.sqrt(width)))
        model.set_params(max_features=tried)
    if scipy.sparse.issparse(X) and np.prod(X.shape) <= min(
        _DENSE_CELLS, _CELLS_PER_COUNT * X.nnz
    ):
        X = X.astype(np.float32).toarray(order="F")
    model.fit(X, study.y)
    # Threads would add the trees' votes in a varying order.
    return _predict(model.set_params(n_jobs=1), new, study.classes)


def _beside(counts: Any, columns: Array) -> Any:
    if scipy.sparse.issparse(counts):
        return scipy.sparse.hstack([counts, columns], format="csr")
    return np.hstack([counts, columns])


def ridge(
    study: Study, test: CountTable, seed: int, given: Background | None = None
) -> Array:
    """Fit ridge or logistic regression to centred log-ratios."""
    features = choose_features(study.table, np.ones(len(study.y), bool), _PREVALENCE)

    def log_ratios(table: CountTable) -> Array:
        logs = np.log(pool(table.matrix, features.pooling(table)) + _PSEUDOCOUNT)
        return logs - logs.mean(axis=1, keepdims=True)

    X, new, y = log_ratios(study.table), log_ratios(test), study.y
    if given is not None:  # already shrunk, and lost among the features if raw
        X, new = map(_beside, (X, new), (_STRETCH * s for s in given.scores))
    X, new = _within_span(X - X.mean(axis=0), new - X.mean(axis=0))
    folds = assign_folds(y, study.classes is not None, study.groups, 5, seed)
    tests = [folds == k for k in range(folds.max() + 1)]
    if study.classes is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = LogisticRegression(max_iter=1000)
            with_strength(model, _best_strength(X, y, tests, study.classes))
            return _predict(model.fit(X, y), new, study.classes)
    if study.groups is None:
        return RidgeCV(_PENALTIES).fit(X, y).predict(new)

    def errors(held: Array) -> Array:  # one copy of the trait for each penalty
        copies = np.tile(y[:, None], len(_PENALTIES))
        model = Ridge(_PENALTIES, solver="cholesky").fit(X[~held], copies[~held])
        return ((model.predict(X[held]) - copies[held]) ** 2).mean(axis=0)

    best = _PENALTIES[np.sum([errors(held) for held in tests], axis=0).argmin()]
    return Ridge(best).fit(X, y).predict(new)


def _within_span(X: Array, new: Array) -> tuple[Array, Array]:
    """Turn a wide table onto the n directions that a ridge's weights can take."""
    if X.shape[1] <= len(X):
        return X, new
    values, vectors = np.linalg.eigh(X @ X.T)
    lengths = np.sqrt(np.maximum(values, 1e-10 * max(values[-1], 1)))
    return vectors * lengths, new @ X.T @ vectors / lengths


def _best_strength(X: Array, y: Array, tests: list[Array], classes: list[str]) -> float:
    """Relax the penalty until the held-out loss rises; weak ones are slow to fit."""
    # LogisticRegressionCV fails when a fold lacks a class, so this loops.
    tests = [held for held in tests if len(set(y[~held])) > 1]
    models = [LogisticRegression(warm_start=True, max_iter=200) for _ in tests]
    best, least = _STRENGTHS[0], np.inf
    for strength in _STRENGTHS:
        loss = 0.0
        for model, held in zip(models, tests, strict=True):
            with_strength(model, strength).fit(X[~held], y[~held])
            own = _predict(model, X[held], classes)[np.arange(held.sum()), y[held]]
            loss -= np.log(np.maximum(own, 1e-3)).sum()
        if loss >= least:
            break
        best, least = strength, loss
    return best


def describe(study: Study, priors: str = "training") -> dict[str, str]:
    """Say what each baseline is in a cross-validation of `study`, for the report."""
    trees = f"a random forest of {_TREES} trees on the raw counts"
    if study.classes:
        trees += ", with q2-sample-classifier's default settings"
    else:
        trees += (
            ", as in q2-sample-classifier but with fewer features tried at each split "
            f"(a third of them up to {_MOST_TRIED}, or the square root of their number "
            "if that is more)"
        )
    linear = "L2-penalised logistic regression" if study.classes else "ridge regression"
    ridge = (
        f"{linear} on centred log-ratios (pseudocount {_PSEUDOCOUNT}, features under "
        f"{_PREVALENCE:.0%} prevalence pooled, penalty tuned)"
    )
    terms = []
    if study.batch is not None:
        terms.append("the batch" + ", for fitting only," * (priors == "equal"))
    if study.covariates is not None:
        terms.append("the covariates (numbers with bends at their quartiles)")
    if has_background(study):
        named = " and ".join(term.split(" (")[0].split(",")[0] for term in terms)
        trees += f", also given {named}"
        ridge += f", also given a score from {named}"
    return {
        "background": f"{linear} on {' and '.join(terms)} alone, with each term's "
        "penalty set by empirical Bayes",
        "forest": trees,
        "ridge": ridge,
        "guess": f"guessing the training {'shares' if study.classes else 'mean'}",
    }
