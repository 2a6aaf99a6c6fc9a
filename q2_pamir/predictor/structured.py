"""The default fit: an inverse regression on unsupervised latent means.

EM estimates the prior of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..paper.records import Parameters
from ..study.trait import Trait
from .inner_fits import FoldFits, InverseRegression, standard_rotation
from .training_set import TrainingSet
from .weights import average_weights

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


# A short list of features, chosen anew for each inner fit.
#
# The panel imitates the whole model's scores, which are less noisy than the trait.
# The method page has the formulas, under "A panel of features".


# In typical variances. Without it, a feature would be passed over for a chance
# likeness to those already chosen.
_PENALTY = 2.0


def narrow_to_panels(fits: FoldFits, choosable: int) -> FoldFits:
    """Give each fit its panel, from the first `choosable` columns."""
    whole, training, matrices, weights = fits.matrices[-1], fits.training, [], []
    for rows, own in zip(training.blocking.members, fits.weights, strict=True):
        terms = _centred(whole.terms, rows)
        panel = _choose(
            terms, own, training.settings.max_features or choosable, choosable
        )
        matrix = training.narrowed(panel).terms_for(fits.trait)
        weights.append(_imitate(_centred(matrix.terms, rows), terms @ own.T))
        matrices.append(matrix)
    return FoldFits(fits.trait, matrices, np.array(weights))


def _centred(terms: Array, rows: Array) -> Array:
    """Return some rows, scaled so that their cross products are a covariance."""
    part, count = terms[rows], np.float32(max(rows.sum(), 1))
    part -= part.sum(axis=0) / count
    part /= np.sqrt(count)
    return part


def _choose(terms: Array, weights: Array, size: int, choosable: int) -> Array:
    """Add, one at a time, the feature that most lowers (b − w)'(S + λI)(b − w).

    This is a Cholesky factorisation of S + λI, pivoted on that gain.
    """
    variances = np.einsum("ij,ij->j", terms, terms)
    sizes = variances * np.sum(weights**2, axis=0) + 1e-30
    penalty = _PENALTY * np.average(variances, weights=sizes) + 1e-6
    pulls = (terms @ weights.T).T @ terms + penalty * weights
    left, factors = variances + penalty, np.zeros((size, len(variances)))
    free = np.arange(len(variances)) < choosable
    for k in range(size):
        gains = np.sum(pulls**2, axis=0) / np.maximum(left, penalty)
        j = np.argmax(np.where(free, gains, -1))
        free[j], root = False, np.sqrt(left[j])
        factors[k] = (terms[:, j] @ terms - factors[:, j] @ factors) / root
        pulls = pulls - np.outer(pulls[:, j] / root, factors[k])
        left = left - factors[k] ** 2
    return np.flatnonzero(~free[:choosable])


def _imitate(terms: Array, scores: Array) -> Array:
    """Regress `scores` on the panel's terms, with the mean variance as a penalty."""
    terms = terms.astype(float)
    covariance = terms.T @ terms
    penalty = np.trace(covariance) / len(covariance) + 1e-6
    covariance += penalty * np.eye(len(covariance))
    return np.linalg.solve(covariance, terms.T @ scores).T
