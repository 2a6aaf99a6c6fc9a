"""Average the weights of many shrunken covariances by their held-out fit.

A candidate's share is its prior share times exp(−κ · held-out loss). The loss grows
with the number of samples, so the prior rules a small study and the folds a large
one. The method page has the formulas, under "Weights".
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.algebra import settle_penalties, solve_shifted
from ..numerics.arrays import Array, normalise
from ..numerics.workers import Workers, blocks
from ..study.trait import Trait
from .blocking import Blocking
from .held_out import fit_rule
from .inner_fits import FoldFits
from .training_set import TermMatrix

# λ = shrinkage / (1 − shrinkage), with a log-normal prior around the usual one.
_PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
_USUAL_PENALTY = 6.0
_MANY_FEATURES = 20  # a few have few correlations to fit, and need less of it
_TRUST = 0.25  # κ: held-out losses of similar candidates differ mostly by chance
_BATCH_POWER = 2


@dataclass(frozen=True)
class Nuisance:
    """Columns N to be regressed out, each under a ridge penalty."""

    columns: Array  # (n, q); they must span the constant
    penalties: Array  # (q,) in samples


def average_weights(
    matrix: TermMatrix, trait: Trait
) -> tuple[FoldFits, dict[str, float]]:
    """Average over both targets and a range of penalties; also say what was chosen."""
    training, (n, p), r = matrix.training, matrix.terms.shape, trait.basis.shape[1]
    blocking, settings = training.blocking, training.settings
    # S has no eigenvalue far under p / n, so a lighter penalty would change nothing.
    penalties = _PENALTIES[_PENALTIES >= min(1, p / n / 5)]
    if settings.shrinkage is not None:
        penalties = np.array([settings.shrinkage / max(1 - settings.shrinkage, 1e-6)])
    emphasis = blocking.members * 1.0
    if trait.categorical and len(blocking.sizes) == 1:
        emphasis /= trait.support.counts[trait.points]
        emphasis /= emphasis[-1].mean()
    nuisance = _nuisance(matrix.terms, trait, blocking)
    paths = weight_paths(
        matrix.terms, trait.basis, emphasis, nuisance, penalties, training.workers
    )

    matrices, samples = [matrix] * len(paths), blocking.held_out(trait)
    together = FoldFits(trait, matrices, paths.reshape(len(paths), -1, p))
    candidates = together.scores.reshape(n, -1, r).transpose(1, 0, 2)[:, samples.rows]
    sizes = candidates.std(axis=(1, 2))
    sizes[sizes < 1e-12] = 1
    errors = training.workers.map(
        lambda scores: fit_rule(scores, samples).loss(np.eye(r)), candidates
    )
    losses = samples.units / 2 * np.log(list(errors))  # of normal errors, in total
    usual = _USUAL_PENALTY * min(p / _MANY_FEATURES, 1)
    prior = np.tile(-(np.log(penalties / usual) ** 2) / 2, len(TARGETS))
    shares = normalise(prior - _TRUST / len(blocking.sizes) ** _BATCH_POWER * losses)
    weights = (shares / sizes).astype(np.float32) @ paths.reshape(*paths.shape[:2], -1)

    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return FoldFits(trait, matrices, weights.reshape(-1, r, p)), {
        "shrinkage": settings.shrinkage or float(shrinkage),
        "adaptive_share": float(by_target[1].sum()),
    }


def _nuisance(terms: Array, trait: Trait, blocking: Blocking) -> Nuisance:
    """Take batches out wholly, and a covariate as far as it moves the features.

    Taking out one that moves nothing would only cost samples.
    """
    covariates, penalties = blocking.covariates, np.empty(0)
    if covariates.shape[1]:
        contrasts = blocking.within_batches(trait.basis)
        apart = covariates - contrasts @ np.linalg.lstsq(contrasts, covariates, 1e-8)[0]
        spreads = np.sqrt(np.einsum("ij,ij->j", terms, terms) / len(terms) + 1e-3)
        products = (apart.T.astype(np.float32) @ terms / spreads).astype(float)
        penalties = settle_penalties(
            apart.T @ apart, products @ products.T / len(spreads)
        )
    whole = np.hstack([blocking.indicators(), blocking.strata])
    return Nuisance(
        np.hstack([whole, covariates]),
        np.r_[np.full(whole.shape[1], 1e-9), np.maximum(penalties, 0.01)],
    )


# Predictive weights under shrunken covariances, for every fit at once.
#
# With S the covariance of the terms, T a diagonal target and C their regression on
# h(y), the weights solve (S + λT) B = C. Both S and C are taken within batches and
# net of covariates. One Lanczos run serves all λ, and only multiplies by the data,
# so no p × p matrix is ever built. The method page has the formulas, under "Weights".


TARGETS = ("uniform", "sparse")
_MODERATION = 0.2  # how far each variance is moved towards the median one
_BLOCK_CELLS = 2**20


class _Residuals:
    """Each fit's M = W − WN(N'WN + Λ)⁻¹N'W, where W weighs samples and sums to 1."""

    def __init__(self, emphasis: Array, nuisance: Nuisance) -> None:
        totals = emphasis.sum(axis=1, keepdims=True) + 1e-100
        self.shares = (emphasis / totals).astype(np.float32)[:, None]
        self.columns = nuisance.columns.astype(np.float32)
        grams = np.array(
            [(nuisance.columns.T * row) @ nuisance.columns for row in emphasis]
        )
        self.inverses = (
            np.linalg.inv(grams + np.diag(nuisance.penalties)) * totals[:, None]
        )

    def __call__(self, values: Array) -> Array:
        """Apply each fit's M to its rows of `values`, (fits, …, n)."""
        slopes = ((values * self.shares) @ self.columns) @ self.inverses
        return (values - slopes.astype(np.float32) @ self.columns.T) * self.shares


def weight_paths(
    terms: Array,
    basis: Array,
    emphasis: Array,
    nuisance: Nuisance,
    penalties: Array,
    workers: Workers,
) -> Array:
    """Return weights, (fits, targets × penalties, r, p).

    `terms` is (n, p) and centred in each batch. `emphasis`, (fits, n), weighs each
    fit's samples, and is zero for the rest.
    """
    width = len(TARGETS) * basis.shape[1] * max(terms.shape)
    parts = blocks(len(emphasis), width, 2**21)
    return np.concatenate(
        [
            _solve(
                terms, basis, _Residuals(emphasis[fits], nuisance), penalties, workers
            )
            for fits in workers.shown(parts, len(parts), "Weights")
        ]
    )


def _solve(
    terms: Array,
    basis: Array,
    residuals: _Residuals,
    penalties: Array,
    workers: Workers,
) -> Array:
    (n, p), r, fits = terms.shape, basis.shape[1], len(residuals.shares)
    rows = blocks(n, p, _BLOCK_CELLS)
    # Each fit's regression on h(y). It skips a direction in which h does not vary.
    weighted = residuals(basis.T.astype(np.float32)[None]).astype(float)
    sizes, axes = np.linalg.eigh(weighted @ basis)
    inverses = axes / np.where(sizes > 1e-4, sizes, np.inf)[:, None]
    regressors = (inverses @ axes.transpose(0, 2, 1) @ weighted).astype(np.float32)

    def moments(block: slice) -> tuple[Array, ...]:
        part, shares = terms[block], residuals.shares[:, 0, block]
        slopes = regressors.reshape(-1, n)[:, block] @ part
        return shares @ part, shares @ part**2, slopes

    means, squares, slopes = workers.sum(moments, rows)
    slopes = slopes.reshape(fits, r, p)
    factors = (regressors**2).sum(axis=2, keepdims=True) + np.float32(1e-12)
    targets = _targets(squares - means**2, np.mean(slopes**2 / factors, axis=1))

    # One system for each fit, target and basis function, scaled so that T = I.
    scales = np.repeat(targets.reshape(-1, p) ** -0.5, r, axis=0).astype(np.float32)

    def multiply(vectors: Array) -> Array:
        vectors = vectors * scales
        scores = np.hstack(list(workers.map(lambda b: vectors @ terms[b].T, rows)))
        scores = residuals(scores.reshape(fits, -1, n)).reshape(-1, n)
        return workers.sum(lambda b: (scores[:, b] @ terms[b],), rows)[0] * scales

    right = np.repeat(slopes, len(TARGETS), axis=0).reshape(-1, p) * scales
    solved = solve_shifted(multiply, right, penalties) * scales[:, None]
    by_target = solved.reshape(fits, len(TARGETS), r, len(penalties), p)
    return by_target.transpose(0, 1, 3, 2, 4).reshape(fits, -1, r, p)


def _targets(variances: Array, signals: Array) -> Array:
    """Return the diagonals T, (fits, targets, p), on the scale of S.

    The uniform one suits a signal spread over many features. The sparse one eases
    the penalty on features whose slope on the trait is many standard errors.
    """
    variances = np.maximum(variances, 1e-3)  # well above float32's rounding
    typical = np.median(variances, axis=1, keepdims=True)
    moderated = variances + _MODERATION * (typical - variances)
    sparse = moderated / (1 + signals / moderated) ** 2
    targets = np.stack([np.ones_like(sparse), sparse], axis=1)
    return targets * np.mean(variances[:, None] / targets, axis=2, keepdims=True)
