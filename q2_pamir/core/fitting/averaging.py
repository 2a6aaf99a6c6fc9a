"""Average the weights of many shrunken covariances by their held-out fit.

A candidate's share is its prior share times exp(−κ · held-out loss). The loss grows
with the number of samples, so the prior rules a small study and the folds a large
one. The method page has the formulas, under "Weights".
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..arithmetic.relevance import settle_penalties
from ..basis import Trait
from ..rule.held_out import HeldOutRule, fit_rule
from .layout import Layout
from .problem import View
from .ridge import TARGETS, Nuisance, weight_paths

# λ = shrinkage / (1 − shrinkage), and a normal prior for its logarithm.
_PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
_USUAL_PENALTY, _LOG_PENALTY_SD = 6.0, 1.0
_TRUST = 0.25  # κ: held-out losses of similar candidates differ mostly by chance
_SMALL_CLASS = 5  # added to each size, so that two samples do not weigh as a class


@dataclass(frozen=True)
class Average:
    views: list[View]  # one for each fit
    weights: Array  # (fits, r, p)
    rule: HeldOutRule
    directions: Array  # (r, d)
    shrinkage: float
    sparse_share: float
    loss: float


def average_weights(views: list[View], trait: Trait) -> Average:
    """Average over both targets and a range of penalties."""
    problem, (n, p) = views[-1].problem, views[-1].terms.shape
    layout, settings = problem.layout, problem.settings
    # S has no eigenvalue far under p / n, so a lighter penalty would change nothing.
    penalties = _PENALTIES[_PENALTIES >= min(1, p / n / 5)]
    if settings.shrinkage is not None:
        penalties = np.array([settings.shrinkage / max(1 - settings.shrinkage, 1e-6)])
    paths = _paths(views, trait, penalties)

    labels, r = layout.labels(trait), trait.basis.shape[1]
    candidates = np.empty((n, paths.shape[1] * r))
    for fold in range(layout.folds.max() + 1):
        rows = layout.folds == fold
        candidates[rows] = views[fold].terms[rows] @ paths[fold].reshape(-1, p).T
    candidates = layout.without_covariates(candidates)[labels.rows]
    candidates = candidates.reshape(len(candidates), -1, r).transpose(1, 0, 2)
    sizes = candidates.std(axis=(1, 2))
    sizes[sizes < 1e-12] = 1
    candidates = candidates / sizes[:, None, None]

    losses = problem.workers.map(
        lambda z: fit_rule(z, labels).loss(np.eye(r)), candidates
    )
    prior = -((np.log(penalties / _USUAL_PENALTY) / _LOG_PENALTY_SD) ** 2) / 2
    # Among batches, the best of the candidates is apt to have learnt their quirks.
    trust = _TRUST / len(layout.sizes) ** 2
    shares = normalise(np.tile(prior, len(TARGETS)) - trust * np.array(list(losses)))
    scores = np.tensordot(shares, candidates, 1)
    weights = (shares / sizes).astype(np.float32) @ paths.reshape(*paths.shape[:2], -1)

    # Rank the directions of h(y) by how well they are predicted out of fold.
    gains, rule = labels.regressor @ scores, fit_rule(scores, labels)
    directions = np.linalg.eigh(gains + gains.T)[1][:, ::-1][:, : p - 1]
    directions = directions[
        :, : settings.dimensions or rule.count_dimensions(directions)
    ]
    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return Average(
        views,
        weights.reshape(-1, r, p),
        rule,
        directions,
        settings.shrinkage or float(shrinkage),
        float(by_target[1].sum()),
        rule.loss(directions),
    )


def _paths(views: list[View], trait: Trait, penalties: Array) -> Array:
    problem = views[-1].problem
    emphasis = problem.layout.members * 1.0
    # Classes weigh alike, or S would be the largest one's alone. With batches that
    # would only favour those in which a rare class happens to be common.
    if trait.categorical and len(problem.layout.sizes) == 1:
        emphasis /= trait.support.counts[trait.points] + _SMALL_CLASS
        emphasis /= emphasis[-1].mean()
    nuisance = _nuisance(views[-1].terms, trait, problem.layout)

    def solve(view: View, fits: Array) -> Array:
        return weight_paths(
            view.terms, trait.basis, fits, nuisance, penalties, problem.workers
        )

    if views[0] is views[-1]:
        return solve(views[0], emphasis)
    return np.concatenate(list(map(solve, views, emphasis[:, None])))


def _nuisance(terms: Array, trait: Trait, layout: Layout) -> Nuisance:
    """Take batches out wholly, and a covariate as far as it moves the features.

    Taking out one that moves nothing would only cost samples. Features count here
    by how closely they follow the trait, since those will carry the prediction.
    """
    covariates, penalties = layout.covariates, np.empty(0)
    if covariates.shape[1]:
        contrasts = layout.within_batches(trait.basis)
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
        np.hstack([layout.indicators(), covariates]),
        np.r_[np.full(len(layout.sizes), 1e-9), np.maximum(penalties, 0.01)],
    )
