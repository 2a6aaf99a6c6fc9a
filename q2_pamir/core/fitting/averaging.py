"""Average the weights of many shrunken covariances by their held-out fit.

A candidate's share is its prior share times exp(−κ · held-out loss). The loss grows
with the number of samples, so the prior rules a small study and the folds a large
one. The method page has the formulas, under "Weights".
"""

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..arithmetic.relevance import settle_penalties
from ..basis import Trait
from ..rule.held_out import fit_rule
from .blocking import Blocking
from .fold_fits import FoldFits
from .ridge import TARGETS, Nuisance, weight_paths
from .training_set import TermMatrix

# λ = shrinkage / (1 − shrinkage), with a log-normal prior around the usual one.
_PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
_USUAL_PENALTY = 6.0
_MANY_FEATURES = 20  # a few have few correlations to fit, and need less of it
_TRUST = 0.25  # κ: held-out losses of similar candidates differ mostly by chance
_BATCH_POWER = 2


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
