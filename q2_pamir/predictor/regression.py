"""The inverse regression of the terms on the trait, under either covariance.

The default one is *structured*. Its terms never saw the trait, so cross-validation
over them is plain linear algebra. The *full* one is the paper's. Its E step sees the
labels, so every inner fit runs its own EM.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..paper.algorithm import estimate
from ..paper.records import Parameters
from ..study.trait import Trait
from .abundances import infer
from .training_set import TermMatrix, TermSource, TrainingSet, term_matrix
from .weights import FoldFits, average_weights

# A trait that explains this much empties sets of features at its ends. Only a
# prior with a factor lets the other features say how low those zeros lie.
_DOMINANT_SHARE = 0.3
# In typical variances. Without it, a feature would be passed over for a chance
# likeness to those already chosen.
_PANEL_PENALTY = 2.0


@dataclass(frozen=True)
class InverseRegression:
    trait: Trait
    matrix: TermMatrix
    fits: FoldFits | None  # the paper's plain algorithm needs no inner fits
    parameters: Parameters
    to_axes: Array  # (r, d): u is the scores times this
    chosen: dict[str, Any]


def regress_terms(
    source: TermSource, traits: list[Trait], choosable: int
) -> InverseRegression:
    """Fit under each basis in `traits`, and keep the best out of fold.

    A panel is chosen from the first `choosable` columns, always by the structured fit.
    """
    training = source.training
    full = training.settings.covariance == "full"
    if full and not training.needs_panel(choosable):
        return _fit_full([training] * len(training.blocking.members), traits)
    found = _fit_structured(source, traits, choosable)
    if full and found.fits:
        return _fit_full([matrix.training for matrix in found.fits.matrices], traits)
    return found


def standard_rotation(beta: Array) -> Array:
    """Return the (d, d) rotation that fixes the axes' order and signs.

    Rows of β become orthogonal and fall in length, and the entry of largest
    size in each is positive. No feature has a part in this.
    """
    rotation, _, profiles = np.linalg.svd(beta, full_matrices=False)
    largest = profiles[np.arange(len(profiles)), np.abs(profiles).argmax(axis=1)]
    return rotation * np.sign(largest)


def _fit_structured(
    source: TermSource, traits: list[Trait], choosable: int
) -> InverseRegression:
    """Choose the basis out of fold, and then any panel."""

    def loss(candidate: tuple[FoldFits, dict[str, float]]) -> float:
        return candidate[0].rule.loss(_directions(candidate[0]))

    matrix = source.terms_for(traits[0])
    candidates = [average_weights(matrix, trait) for trait in traits]
    fits, chosen = best = min(candidates, key=loss)
    if source.training.needs_panel(choosable):
        fits = _narrow_to_panels(fits, choosable)
    elif not fits.trait.categorical and _explained(fits) > _DOMINANT_SHARE:
        rival = average_weights(source.with_factor, fits.trait)
        fits, chosen = min(best, rival, key=loss)

    whole = fits.matrices[-1]
    factors, robust = len(whole.abundances.prior.factors), whole.transform is not None
    chosen |= {"factors": factors, "softened": robust}
    parameters, to_axes = _parameters(fits)
    return InverseRegression(fits.trait, whole, fits, parameters, to_axes, chosen)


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
    count = fits.training.settings.dimensions or rule.count_dimensions(ranked)
    return ranked[:, :count]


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


def _narrow_to_panels(fits: FoldFits, choosable: int) -> FoldFits:
    """Give each fit its panel, from the first `choosable` columns.

    The panel imitates the whole model's scores, which are less noisy than the trait.
    """
    whole, training = fits.matrices[-1], fits.training
    size = training.settings.max_features or choosable
    matrices, weights = [], []
    for rows, own in zip(training.blocking.members, fits.weights, strict=True):
        terms = _centred(whole.terms, rows)
        panel = _choose(terms, own, size, choosable)
        matrix = TermSource(training.narrowed(panel)).terms_for(fits.trait)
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
    penalty = _PANEL_PENALTY * np.average(variances, weights=sizes) + 1e-6
    gradients = (terms @ weights.T).T @ terms + penalty * weights
    left, factors = variances + penalty, np.zeros((size, len(variances)))
    free = np.arange(len(variances)) < choosable
    for k in range(size):
        gains = np.sum(gradients**2, axis=0) / np.maximum(left, penalty)
        j = np.argmax(np.where(free, gains, -1))
        free[j], root = False, np.sqrt(left[j])
        factors[k] = (terms[:, j] @ terms - factors[:, j] @ factors) / root
        gradients = gradients - np.outer(gradients[:, j] / root, factors[k])
        left = left - factors[k] ** 2
    return np.flatnonzero(~free[:choosable])


def _imitate(terms: Array, scores: Array) -> Array:
    """Regress `scores` on the panel's terms, with the mean variance as a penalty."""
    terms = terms.astype(float)
    covariance = terms.T @ terms
    penalty = np.trace(covariance) / len(covariance) + 1e-6
    covariance += penalty * np.eye(len(covariance))
    return np.linalg.solve(covariance, terms.T @ scores).T


@dataclass(frozen=True)
class _PaperFit:
    matrix: TermMatrix
    parameters: Parameters
    shrinkage: float

    @property
    def directions(self) -> Array:
        """Return the rows of β, which are orthogonal, as unit columns."""
        directions, lengths = np.linalg.qr(self.parameters.beta.T)
        return directions * np.where(np.diag(lengths) < 0, -1, 1)


def _fit_full(trainings: list[TrainingSet], traits: list[Trait]) -> InverseRegression:
    """Fit with each basis in `traits`, and keep the best out of fold.

    There is a training set for each inner fit, since each may have its own panel.
    """
    found = [_fit_basis(trainings, trait, len(traits) > 1) for trait in traits]
    return min(
        found, key=lambda one: one.fits.rule.loss(one.to_axes) if one.fits else 0
    )


def _fit_basis(
    trainings: list[TrainingSet], trait: Trait, has_rival: bool
) -> InverseRegression:
    training = trainings[-1]
    design, settings = training.blocking.design, training.settings
    rank = settings.dimensions or min(
        trait.basis.shape[1], training.counts.shape[1] - 1
    )
    whole, fits = _estimate(training, trait, rank, -1), None
    choose = settings.dimensions is None and rank > 1
    has_sites = design.batched or design.covariates.size > 0
    if settings.calibrate or has_rival or choose or has_sites:
        folds = trainings[:-1]
        shown = training.workers.shown(folds, len(folds), "Inner folds")
        inner = [_estimate(own, trait, rank, k) for k, own in enumerate(shown)]
        fits = _together(trait, [*inner, whole])
        if choose and (d := fits.rule.count_dimensions(whole.directions)) < rank:
            whole = _estimate(training, trait, d, -1)
            fits = _together(trait, [*inner, whole])
    lengths = np.maximum(np.linalg.norm(whole.parameters.beta, axis=1), 1e-12)
    return InverseRegression(
        trait,
        whole.matrix,
        fits,
        whole.parameters,
        whole.directions / lengths,
        {"shrinkage": whole.shrinkage},
    )


def _estimate(
    training: TrainingSet, trait: Trait, dimensions: int, fit: int
) -> _PaperFit:
    blocking, workers = training.blocking, training.workers
    rows = blocking.members[fit] if blocking.members[fit].sum() > 1 else slice(None)
    batches = [blocking.indicators()] if len(blocking.sizes) > 1 else []
    counts = training.observed()
    model, trace = estimate(
        counts[rows],
        trait.basis[rows],
        np.hstack([*batches, blocking.design.covariates, blocking.strata])[rows],
        dimensions,
        training.settings,
        workers if fit == -1 else replace(workers, verbose=False),
    )
    parameters = _in_standard_form(model.parameters)
    prior = model.marginal_prior()
    abundances = infer(counts, prior, trace, training.settings, workers)
    matrix = term_matrix(training, replace(abundances, mean=parameters.noise.mean))
    return _PaperFit(matrix, parameters, model.shrinkage)


def _together(trait: Trait, fits: list[_PaperFit]) -> FoldFits:
    """Score by β'u, which unlike u means the same in every fit."""
    weights = [(fit.parameters.weights @ fit.parameters.beta).T for fit in fits]
    return FoldFits(trait, [fit.matrix for fit in fits], np.array(weights))


def _in_standard_form(parameters: Parameters) -> Parameters:
    rotation = standard_rotation(parameters.beta)
    return replace(
        parameters,
        loadings=parameters.loadings @ rotation,
        weights=parameters.weights @ rotation,
        beta=rotation.T @ parameters.beta,
    )
