"""Predictive weights under shrunken covariances, for every fit at once.

With S the covariance of the terms, T a diagonal target and C their regression on
h(y), the weights solve (S + λT) B = C. Both S and C are taken within batches and
net of covariates. One Lanczos run serves all λ, and only multiplies by the data,
so no p × p matrix is ever built. The method page has the formulas, under "Weights".
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.lanczos import solve_shifted
from ..arithmetic.workers import Workers, blocks

TARGETS = ("uniform", "sparse")
_MODERATION = 0.2  # how far each variance is moved towards the median one
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class Nuisance:
    """Columns N to be regressed out, each under a ridge penalty."""

    columns: Array  # (n, q); they must span the constant
    penalties: Array  # (q,) in samples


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
