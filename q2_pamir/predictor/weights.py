"""The predictive weights of every inner fit, and the held-out scores that they give.

With S the covariance of the terms, T a diagonal target and C their regression on
h(y), a candidate's weights solve (S + λT) B = C. One Lanczos run serves all λ, and
only multiplies by the data, so no p × p matrix is ever built.

The candidates are then averaged, with shares of their prior times exp(−κ · held-out
loss). The loss grows with the number of samples, so the prior rules a small study and
the folds a large one. The method page has the formulas, under "Weights".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.algebra import settle_penalties, solve_shifted
from ..numerics.arrays import Array, normalise
from ..numerics.workers import Workers, blocks
from ..study.trait import Trait
from .held_out import HeldOutRule, fit_rule
from .training_set import Blocking, TermMatrix, TrainingSet

# λ = shrinkage / (1 − shrinkage), with a log-normal prior around the usual one.
_PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
_USUAL_PENALTY = 6.0
_MANY_FEATURES = 20  # a few have few correlations to fit, and need less of it
_TRUST = 0.25  # κ: held-out losses of similar candidates differ mostly by chance
_BATCH_POWER = 2  # of their number, which divides κ: the folds do not test a new batch
TARGETS = ("uniform", "sparse")
_MODERATION = 0.2  # how far each variance is moved towards the median one
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class FoldFits:
    """One fit for each row of `Blocking.members`; the last is to all samples."""

    trait: Trait
    matrices: list[TermMatrix]  # the same one, unless each fit infers its own η
    weights: Array  # (fits, r, p): a score for each basis function

    @property
    def training(self) -> TrainingSet:
        return self.matrices[-1].training

    def within_batches(self, fits: Array) -> Array:
        """Score each sample by its entry in `fits`, less that fit's batch mean."""
        scores = np.empty((len(fits), self.weights.shape[1]))
        for fit in np.unique(fits):
            rows = fits == fit
            scores[rows] = self.matrices[fit].terms[rows] @ self.weights[fit].T
        return scores

    @cached_property
    def raw_scores(self) -> Array:
        """Return the held-out scores, (n, r), with batch and covariates still in."""
        blocking = self.training.blocking
        pairs = zip(self.matrices, self.weights, strict=True)
        means = np.array([matrix.batch_means @ weights.T for matrix, weights in pairs])
        own = means[blocking.folds, blocking.design.batches]
        return self.within_batches(blocking.folds) + own

    @cached_property
    def scores(self) -> Array:
        """Return the held-out scores, (n, r), net of batch and covariates."""
        blocking = self.training.blocking
        return blocking.without_covariates(self.within_batches(blocking.folds))

    @cached_property
    def rule(self) -> HeldOutRule:
        samples = self.training.blocking.held_out(self.trait)
        return fit_rule(self.scores[samples.rows], samples)

    def rescore(self, counts: Array, rows: Array) -> Array:
        """Return `raw_scores` for other `counts` of the samples in `rows`."""
        folds, whole = self.training.blocking.folds[rows], self.matrices[-1]
        scores = np.empty((len(rows), self.weights.shape[1]))
        shared = whole.read(counts) if self.matrices[0] is whole else None
        for fold in np.unique(folds):
            own = folds == fold
            if shared is None:
                terms = self.matrices[fold].read(counts[own])
            else:
                terms = shared[own]
            scores[own] = terms @ self.weights[fold].T
        return scores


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
    emphasis = _emphasis(trait, blocking)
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
    trust = _TRUST / len(blocking.sizes) ** _BATCH_POWER
    shares = normalise(_log_prior(penalties, p).ravel() - trust * losses)
    weights = (shares / sizes).astype(np.float32) @ paths.reshape(*paths.shape[:2], -1)

    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return FoldFits(trait, matrices, weights.reshape(-1, r, p)), {
        "shrinkage": settings.shrinkage or float(shrinkage),
        "adaptive_share": float(by_target[1].sum()),
    }


def _emphasis(trait: Trait, blocking: Blocking) -> Array:
    """Weigh each fit's samples, (fits, n), so that S is not the largest class's alone.

    Among batches that would overweigh the few of a class that one batch has.
    """
    if len(blocking.sizes) > 1:
        return 1.0 * blocking.members
    return blocking.members * trait.balance()


def _log_prior(penalties: Array, features: int) -> Array:
    """Return the candidates' log prior shares, (targets, penalties)."""
    usual = _USUAL_PENALTY * min(features / _MANY_FEATURES, 1)
    return np.tile(-(np.log(penalties / usual) ** 2) / 2, (len(TARGETS), 1))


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
    paths = []
    for fits in workers.shown(parts, len(parts), "Weights"):
        residuals = _Residuals(emphasis[fits], nuisance)
        paths.append(_solve(terms, basis, residuals, penalties, workers))
    return np.concatenate(paths)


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
