"""The methods that PAMIR is compared with.

Each takes a training study and a test table. It returns values, (n,), or
probabilities, (n, classes), with zeros for classes that it has not seen. Batch
and covariates, if there are any, are `given` as the fit to them alone.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import minimize
from sklearn import config_context, get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ..numerics.arrays import Array
from ..study.folds import assign_folds
from ..study.study import Study
from ..study.tables.counts import CountTable
from ..study.tables.features import choose_features, pool
from .background import Background, has_background

_STRENGTHS = np.logspace(-4, 2, 7)  # the inverse of the penalty
_PENALTIES = np.logspace(-1, 5, 13)
_PREVALENCE, _PSEUDOCOUNT = 0.1, 0.5
_TREES, _MOST_TRIED = 100, 40
_STRETCH = 20  # of a column, so that a ridge hardly penalises it
# Trees grow faster on a dense copy, while it fits and is not nearly all zeros.
_DENSE_CELLS, _CELLS_PER_COUNT = 50_000_000, 50
# Checking the same settings for each tree is a third of a small forest's time.
# scikit-learn can skip it from 1.3 on.
_NO_CHECKS = dict.fromkeys({"skip_parameter_validation"} & set(get_config()), True)


def _predict(model: Any, X: Any, classes: list[str] | None, **given: Any) -> Array:
    if classes is None:
        return model.predict(X, **given)
    probabilities = np.zeros((X.shape[0], len(classes)))
    probabilities[:, model.classes_] = model.predict_proba(X, **given)
    return probabilities


def with_strength(model: LogisticRegression, strength: float) -> LogisticRegression:
    """Set the penalty, which scikit-learn takes as `alpha` from 1.10 on."""
    if "alpha" in model.get_params():
        return model.set_params(alpha=1 / strength)
    return model.set_params(C=strength)


def guess(study: Study, test: CountTable) -> Array:
    """Give every sample the training mean, or the class shares."""
    values = study.trait.coded() if study.trait.categorical else study.trait.y
    return np.repeat([values.mean(axis=0)], test.shape[0], axis=0)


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

    For a numeric trait, `quick` gives the cheaper one that `describe` tells of. These
    are the very trees of scikit-learn's forest, which in a small study spends most
    of its time on copying and checking each tree's settings.
    """
    X, new, n = _as_given(study.table), _as_given(test), len(study)
    if given is not None:
        X, new = map(_beside, (X, new), given.columns)
    width = X.shape[1]
    tried = int(np.sqrt(width)) if study.trait.classes else width  # at each split
    if quick and not study.trait.classes:
        tried = max(min(width // 3, _MOST_TRIED), int(np.sqrt(width)))
    X, new = (
        scipy.sparse.csc_matrix(X, dtype="f4"),
        scipy.sparse.csr_matrix(new, dtype="f4"),
    )
    if n * width <= min(_DENSE_CELLS, _CELLS_PER_COUNT * X.nnz):
        X, new = X.toarray(order="F"), new.toarray()
    else:
        X.sort_indices()
    kind = DecisionTreeClassifier if study.trait.classes else DecisionTreeRegressor

    def votes(seeds: Array) -> list[Array]:
        generator, found = np.random.RandomState(0), []
        tree = kind(max_features=tried, random_state=generator)
        for own in seeds:
            generator.seed(own)
            draws = np.bincount(generator.randint(0, n, n), minlength=n)
            generator.seed(own)
            with config_context(**_NO_CHECKS):
                tree.fit(X, study.trait.y, 1.0 * draws, check_input=False)
            found.append(_predict(tree, new, study.trait.classes, check_input=False))
        return found

    seeds = np.random.RandomState(seed).randint(np.iinfo(np.int32).max, size=trees)
    with ThreadPoolExecutor(threads) as workers:
        shares = workers.map(votes, np.array_split(seeds, threads))
        return np.mean([vote for share in shares for vote in share], axis=0)


def _as_given(table: CountTable) -> Any:
    """Return counts as they are, and a profile as proportions."""
    if not table.is_profile:
        return table.matrix
    return scipy.sparse.diags(1 / np.maximum(table.reads, 1)) @ table.matrix


def _beside(counts: Any, columns: Array) -> Any:
    if scipy.sparse.issparse(counts):
        return scipy.sparse.hstack([counts, columns], format="csr")
    return np.hstack([counts, columns])


def ridge(
    study: Study, test: CountTable, seed: int, given: Background | None = None
) -> Array:
    """Fit ridge or logistic regression to centred log-ratios."""
    features = choose_features(study.table, np.ones(len(study), bool), _PREVALENCE)

    def log_ratios(table: CountTable) -> Array:
        logs = np.log(pool(table.matrix, features.pooling(table)) + _PSEUDOCOUNT)
        return logs - logs.mean(axis=1, keepdims=True)

    X, new, y = log_ratios(study.table), log_ratios(test), study.trait.y
    if given is not None:  # already shrunk, and lost among the features if raw
        X, new = map(_beside, (X, new), (_STRETCH * s for s in given.scores))
    X, new = _within_span(X - X.mean(axis=0), new - X.mean(axis=0))
    folds = assign_folds(study.trait, study.design.groups, 5, seed)
    tests = [folds == k for k in range(folds.max() + 1)]
    if study.trait.classes is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = LogisticRegression(max_iter=1000)
            with_strength(model, _best_strength(X, y, tests))
            return _predict(model.fit(X, y), new, study.trait.classes)
    if not study.design.grouped:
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


def _best_strength(X: Array, y: Array, tests: list[Array]) -> float:
    """Relax the penalty until the held-out loss rises; weak ones are slow to fit.

    The folds' logistic regressions are solved as one problem. That chooses the same
    penalty as scikit-learn does fold by fold, and saves up to a fifth of a whole `fit`
    on a small study: see `benchmarks/speed.py --only shortcuts`.
    """
    tests = [held for held in tests if len(set(y[~held])) > 1]
    if not tests:
        return _STRENGTHS[0]
    truth = (y == np.unique(y)[:, None])[:, None]  # (classes, 1, n)
    trained = ~np.array(tests)  # (folds, n)
    seen = (truth & trained).any(axis=2, keepdims=True)  # (classes, folds, 1)
    # Of two classes scikit-learn penalises one weight, the difference of these two.
    doubled = np.where(seen.sum(axis=0) == 2, 2.0, 1.0)
    X = np.c_[X, np.ones(len(y))]
    penalised, squares = np.arange(X.shape[1]) < X.shape[1] - 1, (X**2).sum(axis=0)
    weights = np.zeros((len(truth), len(tests), X.shape[1]))

    def log_probabilities(weights: Array) -> Array:
        scores = weights.reshape(-1, X.shape[1]) @ X.T
        scores = np.where(seen, scores.reshape(len(truth), *trained.shape), -1e3)
        scores -= scores.max(axis=0)
        return scores - np.log(np.exp(scores).sum(axis=0))

    def objective(scaled: Array, scale: Array, penalty: Array) -> tuple[float, Array]:
        own = scaled.reshape(weights.shape) / scale
        logs = log_probabilities(own)
        errors = ((np.exp(logs) - truth) * trained).reshape(-1, len(y))
        gradient = (errors @ X).reshape(own.shape) + penalty * own
        loss = (penalty * own**2).sum() / 2 - logs[truth & trained].sum()
        return loss, (gradient / scale).ravel()

    best, least = _STRENGTHS[0], np.inf
    for strength in _STRENGTHS:
        penalty = doubled * penalised / strength
        scale = np.sqrt(penalty + squares / 10)  # evens out the curvature
        start, given = (weights * scale).ravel(), (scale, penalty)
        limits = {"maxiter": 200, "ftol": 1e-9}
        found = minimize(objective, start, given, "L-BFGS-B", True, options=limits)
        weights = found.x.reshape(weights.shape) / scale
        held_out = log_probabilities(weights)[truth & ~trained]
        if (loss := -np.maximum(held_out, np.log(1e-3)).sum()) >= least:
            break
        best, least = strength, loss
    return best


def describe(study: Study, priors: str = "training") -> dict[str, str]:
    """Say what each baseline is in a cross-validation of `study`, for the report."""
    values = "proportions" if study.table.is_profile else "raw counts"
    trees = f"a random forest of {_TREES} trees on the {values}"
    if study.trait.classes:
        trees += ", with q2-sample-classifier's default settings"
    else:
        trees += (
            ", as in q2-sample-classifier but with fewer features tried at each split "
            f"(a third of them up to {_MOST_TRIED}, or the square root of their number "
            "if that is more)"
        )
    linear = (
        "L2-penalised logistic regression"
        if study.trait.classes
        else "ridge regression"
    )
    zeros = f"pseudocount {_PSEUDOCOUNT}"
    if study.table.is_profile:
        zeros = "zeros set below each sample's least value"
    ridge = (
        f"{linear} on centred log-ratios ({zeros}, features under "
        f"{_PREVALENCE:.0%} prevalence pooled, penalty tuned)"
    )
    terms = []
    if study.design.batched:
        terms.append(
            "the batch, for fitting only," if priors == "equal" else "the batch"
        )
    if study.design.covariate_values is not None:
        terms.append("the covariates (with non-linear terms for numbers)")
    if has_background(study):
        named = " and ".join(term.split(" (")[0].split(",")[0] for term in terms)
        trees += f", also given {named}"
        ridge += f", also given a score from {named}"
    return {
        "background": f"{linear} on {' and '.join(terms)} alone, with each term's "
        "penalty set by empirical Bayes",
        "forest": trees,
        "ridge": ridge,
        "guess": f"guessing the training {'shares' if study.trait.classes else 'mean'}",
    }
