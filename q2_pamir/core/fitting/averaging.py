"""Average the weights of many shrunken covariances by their held-out fit.

A candidate's share is its prior share times exp(−κ · held-out loss). The loss grows
with the number of samples, so the prior rules a small study and the folds a large
one. The method page has the formulas, under "Weights".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..arithmetic.relevance import settle_penalties
from ..basis import Trait
from ..rule.held_out import HeldOutRule, fit_rule
from .blocking import Blocking
from .ridge import TARGETS, Nuisance, weight_paths
from .training_set import TermMatrix

# λ = shrinkage / (1 − shrinkage), with a log-normal prior around the usual one.
_PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
_USUAL_PENALTY = 6.0
_MANY_FEATURES = 20  # a few have few correlations to fit, and need less of it
_TRUST = 0.25  # κ: held-out losses of similar candidates differ mostly by chance
_SMALL_CLASS = 5  # added to each size, so that two samples do not weigh as a class


@dataclass(frozen=True)
class AveragedWeights:
    views: list[TermMatrix]  # one for each fit
    weights: Array  # (fits, r, p)
    rule: HeldOutRule
    directions: Array  # (r, d)
    shrinkage: float
    sparse_share: float

    @cached_property
    def loss(self) -> float:
        return self.rule.loss(self.directions)


def average_weights(view: TermMatrix, trait: Trait) -> AveragedWeights:
    """Average over both targets and a range of penalties."""
    training, (n, p), r = view.training, view.terms.shape, trait.basis.shape[1]
    blocking, settings = training.blocking, training.settings
    # S has no eigenvalue far under p / n, so a lighter penalty would change nothing.
    penalties = _PENALTIES[_PENALTIES >= min(1, p / n / 5)]
    if settings.shrinkage is not None:
        penalties = np.array([settings.shrinkage / max(1 - settings.shrinkage, 1e-6)])
    emphasis = blocking.members * 1.0
    # Classes weigh alike, or S would be the largest one's alone. With batches that
    # would only favour those in which a rare class happens to be common.
    if trait.categorical and len(blocking.sizes) == 1:
        emphasis /= trait.support.counts[trait.points] + _SMALL_CLASS
        emphasis /= emphasis[-1].mean()
    nuisance = _nuisance(view.terms, trait, blocking)
    paths = weight_paths(
        view.terms, trait.basis, emphasis, nuisance, penalties, training.workers
    )

    views, labels = [view] * len(paths), blocking.labels(trait)
    candidates = held_out_scores(views, paths.reshape(len(paths), -1, p))
    candidates = candidates.reshape(n, -1, r).transpose(1, 0, 2)
    sizes = candidates[:, labels.rows].std(axis=(1, 2))
    sizes[sizes < 1e-12] = 1
    candidates = candidates / sizes[:, None, None]

    def loss(scores: Array) -> float:
        rule = fit_rule(scores[labels.rows], labels)
        return rule.loss(np.eye(r)) / labels.redundancy

    losses = np.array(list(training.workers.map(loss, candidates)))
    usual = _USUAL_PENALTY * min(p / _MANY_FEATURES, 1)
    prior = np.tile(-(np.log(penalties / usual) ** 2) / 2, len(TARGETS))
    # Among batches, the best of the candidates is apt to have learnt their quirks.
    shares = normalise(prior - _TRUST / len(blocking.sizes) ** 2 * losses)
    weights = (shares / sizes).astype(np.float32) @ paths.reshape(*paths.shape[:2], -1)

    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return AveragedWeights(
        views,
        weights.reshape(-1, r, p),
        *assess(np.tensordot(shares, candidates, 1), view, trait),
        settings.shrinkage or float(shrinkage),
        float(by_target[1].sum()),
    )


def held_out_scores(views: list[TermMatrix], weights: Array) -> Array:
    """Score each sample by its own fold's `weights`, net of batch and covariates."""
    blocking = views[-1].training.blocking
    scores = np.empty((len(blocking.folds), weights.shape[1]))
    for fold in range(blocking.folds.max() + 1):
        rows = blocking.folds == fold
        scores[rows] = views[fold].terms[rows] @ weights[fold].T
    return blocking.without_covariates(scores)


def assess(scores: Array, view: TermMatrix, trait: Trait) -> tuple[HeldOutRule, Array]:
    """Return the rule for held-out `scores`, and the directions of h(y) to keep."""
    labels = view.training.blocking.labels(trait)
    rule = fit_rule(scores[labels.rows], labels)
    gains = labels.regressor @ scores[labels.rows]
    ranked = np.linalg.eigh(gains + gains.T)[1][:, ::-1][:, : view.terms.shape[1] - 1]
    dimensions = view.training.settings.dimensions or rule.count_dimensions(ranked)
    return rule, ranked[:, :dimensions]


def _nuisance(terms: Array, trait: Trait, blocking: Blocking) -> Nuisance:
    """Take batches out wholly, and a covariate as far as it moves the features.

    Taking out one that moves nothing would only cost samples. Features count here
    by how closely they follow the trait, since those will carry the prediction.
    """
    covariates, penalties = blocking.covariates, np.empty(0)
    if covariates.shape[1]:
        contrasts = blocking.within_batches(trait.basis)
        apart = covariates - contrasts @ np.linalg.lstsq(contrasts, covariates, 1e-8)[0]
        spreads = np.sqrt(np.einsum("ij,ij->j", terms, terms) / len(terms) + 1e-3)
        products = (
            np.vstack([contrasts.T, apart.T]).astype(np.float32) @ terms / spreads
        )
        with_trait, with_covariates = np.split(
            products.astype(float), [contrasts.shape[1]]
        )
        interest = np.sum(with_trait**2, axis=0) ** 2 + 1e-100
        moment = (with_covariates * interest / interest.sum()) @ with_covariates.T
        penalties = settle_penalties(apart.T @ apart, moment, np.full(len(moment), 2))
    return Nuisance(
        np.hstack([blocking.indicators(), covariates]),
        np.r_[np.full(len(blocking.sizes), 1e-9), np.maximum(penalties, 0.01)],
    )
