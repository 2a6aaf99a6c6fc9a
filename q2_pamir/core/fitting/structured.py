"""The default fit: an inverse regression on unsupervised latent means.

EM estimates the prior of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

from dataclasses import replace

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..structures import Parameters
from .averaging import average_weights
from .fold_fits import FoldFits
from .panel import narrow_to_panels
from .regression import InverseRegression, standard_rotation
from .training_set import TrainingSet

# A trait that explains this much empties sets of features at its ends. Only a
# prior with a factor lets the other features say how low those zeros lie.
_DOMINANT_SHARE = 0.3


def fit_structured(
    training: TrainingSet, traits: list[Trait], choosable: int
) -> InverseRegression:
    """Choose the basis out of fold, and then any panel."""

    def loss(candidate: tuple[FoldFits, dict[str, float]]) -> float:
        return candidate[0].rule.loss(_directions(candidate[0]))

    matrix = training.terms_for(traits[0])
    candidates = [average_weights(matrix, trait) for trait in traits]
    fits, chosen = best = min(candidates, key=loss)
    if training.needs_panel(choosable):
        fits = narrow_to_panels(fits, choosable)
    elif not fits.trait.categorical and _explained(fits) > _DOMINANT_SHARE:
        rival = average_weights(training.with_factor, fits.trait)
        fits, chosen = min(best, rival, key=loss)

    whole = fits.matrices[-1]
    factors, robust = len(whole.abundances.prior.factors), whole.transform is not None
    chosen |= {"factors": factors, "softened": robust}
    return InverseRegression(fits.trait, whole, fits, *_parameters(fits), chosen)


def _explained(fits: FoldFits) -> float:
    """Return the share of the terms' variance that h(y) explains beyond chance."""
    basis, terms = fits.trait.basis, fits.matrices[-1].terms
    explained = np.sum((basis.T.astype(np.float32) @ terms) ** 2) / len(basis)
    chance = basis.shape[1] / len(basis)
    return float(explained / max(np.vdot(terms, terms), 1e-12) - chance)


def _directions(fits: FoldFits) -> Array:
    """Return the directions of h(y) to keep, (r, d): those of the largest slopes."""
    rule, most = fits.rule, fits.weights.shape[2] - 1
    slopes = rule.samples.regressor @ fits.scores[rule.samples.rows]
    ranked = np.linalg.eigh(slopes + slopes.T)[1][:, ::-1][:, :most]
    return ranked[
        :, : fits.training.settings.dimensions or rule.count_dimensions(ranked)
    ]


def _parameters(fits: FoldFits) -> tuple[Parameters, Array]:
    """Express the weights in the paper's terms, and give the map from scores to u."""
    matrix, directions = fits.matrices[-1], _directions(fits)
    abundances = matrix.abundances
    regressor = np.linalg.pinv(fits.training.blocking.within(fits.trait.basis), 1e-6)
    effects = (regressor.astype(np.float32) @ matrix.terms).astype(float)
    effects -= effects.mean(axis=1, keepdims=True)
    unscaled = fits.weights[-1].T @ directions
    unscaled -= unscaled.mean(axis=0)

    # Var(u | y) = I, where u varies as it does out of fold and in the posterior.
    spread = directions.T @ fits.rule.covariance @ directions
    spread += (unscaled.T * abundances.variances) @ unscaled
    change = np.linalg.inv(np.linalg.cholesky(spread)).T
    change = change @ standard_rotation((effects @ unscaled @ change).T)
    weights = unscaled @ change
    beta = (effects @ weights).T
    loadings = effects.T @ np.linalg.pinv(beta)

    # A stand-in for Σ, until the effects bring one that was fitted with the trait.
    noise = replace(abundances.prior, mean=abundances.mean)
    return Parameters(noise, loadings, weights, beta), directions @ change
