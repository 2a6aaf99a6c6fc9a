"""The default fit: an inverse regression on trait-blind latent means.

EM estimates the law of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.low_rank import principal_factors
from ..basis import Trait
from ..structures import Gaussian, Parameters
from .averaging import Average, average_weights
from .problem import Problem
from .regression import InverseRegression, Scores, standard_rotation

_MOST_FACTORS = 5
_SWITCH_COST = 4.0  # in log likelihood: what a rival to the usual choice must gain
_FACTOR_COST = 0.05  # what factors in the prior must gain besides, for each sample
_DOMINANT_SHARE = 0.3
_FEWEST_TO_SOFTEN = 16  # with fewer features, a sample's spread is its signal
_MOST_NOISE_FACTORS = 20
_MOST_NOISE_SAMPLES = 1000


def best_average(problems: list[Problem], traits: list[Trait]) -> Average:
    """Choose the terms, the prior and then the basis. Each fit has its problem."""

    def average(trait: Trait, factors: int, softened: bool) -> Average:
        return average_weights([p.view(factors, softened) for p in problems], trait)

    trait, (n, p) = traits[0], problems[-1].counts.shape
    # The paper's rule, which is the uncalibrated one, is for linear terms.
    softened = p >= _FEWEST_TO_SOFTEN and problems[-1].settings.calibrate
    best, factors = average(trait, 0, softened), 0
    if softened and not trait.categorical:  # softening may blunt a long gradient
        trial = average(trait, 0, False)
        if trial.loss < best.loss:
            best, softened = trial, False

    # A diagonal prior predicts best, unless the trait moves the whole community.
    most = min(trait.basis.shape[1], _MOST_FACTORS, (p - 1) // 2, n // 10)
    if most and _share_explained(best.views[-1].terms, trait) > _DOMINANT_SHARE:
        trial = average(trait, most, False)
        if trial.loss < best.loss - _SWITCH_COST - _FACTOR_COST * n:
            best, factors, softened = trial, most, False
    for trait in traits[1:]:
        trial = average(trait, factors, softened)
        if trial.loss < best.loss - _SWITCH_COST:
            best = trial
    return best


def fit_structured(problems: list[Problem], traits: list[Trait]) -> InverseRegression:
    best, layout = best_average(problems, traits), problems[-1].layout
    views, weights, whole = best.views, best.weights, best.views[-1]

    def rescore(thinned: Array, rows: Array) -> Array:
        scores, folds = np.empty((len(rows), weights.shape[1])), layout.folds[rows]
        shared = whole.read(thinned) if views[0] is whole else None
        for fold in np.unique(folds):
            own = folds == fold
            terms = views[fold].read(thinned[own]) if shared is None else shared[own]
            scores[own] = terms @ weights[fold].T
        return scores

    by_fit = np.array(
        [
            view.terms @ own.T + (view.batch_means @ own.T)[layout.design.batches]
            for view, own in zip(views, weights, strict=True)
        ],
        float,
    )
    parameters, to_axes = _parameters(best)
    chosen = {
        "shrinkage": best.shrinkage,
        "adaptive_share": best.sparse_share,
        "factors": len(whole.blind.prior.factors),
        "softened": whole.softening is not None,
    }
    return InverseRegression(
        best.rule.labels.trait,
        parameters,
        whole.blind.prior,
        whole.softening,
        whole.terms,
        whole.batch_means,
        Scores(by_fit, rescore, best.directions, to_axes),
        whole.blind.trace,
        chosen,
    )


def _share_explained(terms: Array, trait: Trait) -> float:
    """Return the share of the terms' variance that h(y) explains beyond chance."""
    n, r = trait.basis.shape
    explained = np.sum((trait.basis.T.astype(np.float32) @ terms) ** 2) / n
    return float(explained / max(np.vdot(terms, terms), 1e-12) - r / n)


def _parameters(average: Average) -> tuple[Parameters, Array]:
    """Express averaged weights in the paper's terms, and give the change of axes."""
    view, directions = average.views[-1], average.directions
    (n, p), blind = view.terms.shape, view.blind
    basis = view.problem.layout.within(average.rule.labels.trait.basis)
    effects = (np.linalg.pinv(basis, 1e-6).astype(np.float32) @ view.terms).astype(
        float
    )
    effects -= effects.mean(axis=1, keepdims=True)
    unscaled = average.weights[-1].T @ directions
    unscaled -= unscaled.mean(axis=0)

    # Var(u | y) = I, where u varies as it does out of fold and in the posterior.
    spread = directions.T @ average.rule.covariance @ directions
    spread += (unscaled.T * blind.variances) @ unscaled
    to_axes = np.linalg.inv(np.linalg.cholesky(spread)).T
    to_axes = to_axes @ standard_rotation((effects @ unscaled @ to_axes).T)
    weights = unscaled @ to_axes
    beta = (effects @ weights).T
    loadings = effects.T @ np.linalg.pinv(beta)

    rows = slice(None, None, -(-n // _MOST_NOISE_SAMPLES))
    fitted = (basis[rows] @ beta.T).astype(np.float32)
    residual = view.terms[rows] - fitted @ loadings.T.astype(np.float32)
    rank = min(_MOST_NOISE_FACTORS, p - 1, n // 5)
    factors = np.sqrt(1 - average.shrinkage) * principal_factors(residual, rank)
    rest = np.maximum(np.mean(residual**2, axis=0) - (factors**2).sum(axis=0), 0)
    # Centring takes 1/p of an independent feature's variance away.
    noise = Gaussian(blind.mean, factors, rest * p / (p - 1) + blind.variances)
    return Parameters(noise, loadings, weights, beta), to_axes
