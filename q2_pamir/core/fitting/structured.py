"""The default fit: an inverse regression on unsupervised latent means.

EM estimates the distribution of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..structures import Parameters
from .averaging import AveragedWeights, average_weights
from .panel import narrow_to_panels
from .regression import FoldScores, InverseRegression, standard_rotation
from .training_set import TermMatrix, TrainingSet

# A trait that explains this much empties sets of features at its ends. Only a
# prior with a factor lets the other features say how low those zeros lie.
_DOMINANT_SHARE = 0.3


def best_average(
    training: TrainingSet, traits: list[Trait], choosable: int
) -> AveragedWeights:
    """Choose the basis out of fold; and then any panel."""
    view = training.view_for(traits[0])
    by_loss = attrgetter("loss")
    best = min((average_weights(view, trait) for trait in traits), key=by_loss)
    trait = best.rule.labels.trait
    if training.needs_panel(choosable):
        return narrow_to_panels(best, choosable)
    if not trait.categorical and _explained(training.linear, trait) > _DOMINANT_SHARE:
        rival = average_weights(training.with_factor.linear, trait)
        best = min(best, rival, key=by_loss)
    return best


def _explained(view: TermMatrix, trait: Trait) -> float:
    """Return the share of the terms' variance that h(y) explains beyond chance."""
    (n, r), terms = trait.basis.shape, view.terms
    explained = np.sum((trait.basis.T.astype(np.float32) @ terms) ** 2) / n
    return float(explained / max(np.vdot(terms, terms), 1e-12) - r / n)


def fit_structured(best: AveragedWeights) -> InverseRegression:
    blocking = best.views[-1].training.blocking
    views, weights, whole = best.views, best.weights, best.views[-1]

    def rescore(thinned: Array, rows: Array) -> Array:
        scores, folds = np.empty((len(rows), weights.shape[1])), blocking.folds[rows]
        shared = whole.read(thinned) if views[0] is whole else None
        for fold in np.unique(folds):
            own = folds == fold
            terms = views[fold].read(thinned[own]) if shared is None else shared[own]
            scores[own] = terms @ weights[fold].T
        return scores

    by_fit = np.array(
        [
            view.terms @ own.T + (view.batch_means @ own.T)[blocking.design.batches]
            for view, own in zip(views, weights, strict=True)
        ],
        float,
    )
    parameters, to_axes = _parameters(best)
    chosen = {
        "shrinkage": best.shrinkage,
        "adaptive_share": best.sparse_share,
        "factors": len(whole.training.abundances.prior.factors),
        "softened": whole.softening is not None,
    }
    return InverseRegression(
        best.rule.labels.trait,
        parameters,
        whole.training.abundances.prior,
        whole.softening,
        whole.terms,
        whole.batch_means,
        FoldScores(by_fit, rescore, best.directions, to_axes),
        whole.training.abundances.trace,
        chosen,
    )


def _parameters(average: AveragedWeights) -> tuple[Parameters, Array]:
    """Express averaged weights in the paper's terms, and give the change of axes."""
    view, directions = average.views[-1], average.directions
    abundances = view.training.abundances
    basis = view.training.blocking.within(average.rule.labels.trait.basis)
    effects = (np.linalg.pinv(basis, 1e-6).astype(np.float32) @ view.terms).astype(
        float
    )
    effects -= effects.mean(axis=1, keepdims=True)
    unscaled = average.weights[-1].T @ directions
    unscaled -= unscaled.mean(axis=0)

    # Var(u | y) = I, where u varies as it does out of fold and in the posterior.
    spread = directions.T @ average.rule.covariance @ directions
    spread += (unscaled.T * abundances.variances) @ unscaled
    to_axes = np.linalg.inv(np.linalg.cholesky(spread)).T
    to_axes = to_axes @ standard_rotation((effects @ unscaled @ to_axes).T)
    weights = unscaled @ to_axes
    beta = (effects @ weights).T
    loadings = effects.T @ np.linalg.pinv(beta)

    # A stand-in for Σ, until the effects bring one that was fitted with the trait.
    noise = replace(abundances.prior, mean=abundances.mean)
    return Parameters(noise, loadings, weights, beta), to_axes
