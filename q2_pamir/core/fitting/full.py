"""The paper's fit: Monte Carlo EM with the trait and an unstructured Σ.

The E step sees the labels, so every inner fold runs its own EM.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from ..basis import Trait
from ..paper import estimate, marginal_prior
from ..rule.held_out import HeldOut, choose_dimensions, held_out_loss
from ..sampling.latent import latent_means
from ..structures import Parameters, Settings, Trace
from .regression import InverseRegression, in_standard_form


@dataclass(frozen=True)
class _Problem:
    counts: Array
    folds: Array
    settings: Settings
    workers: Workers

    def fit(
        self, trait: Trait, dimensions: int, rows: Array | slice = slice(None)
    ) -> tuple[Parameters, Trace, float]:
        parameters, trace, shrinkage = estimate(
            self.counts[rows],
            trait.basis[rows],
            dimensions,
            self.settings,
            self.workers,
        )
        return in_standard_form(parameters), trace, shrinkage

    def centred_means(self, counts: Array, parameters: Parameters) -> Array:
        means, _ = latent_means(
            counts,
            marginal_prior(parameters),
            self.settings.sampler,
            self.settings.seed,
            self.workers,
        )
        return means - parameters.noise.mean

    def scores(self, fits: list[Parameters], counts: Array, rows: Array) -> Array:
        """Return β'u, which unlike u means the same in every fold."""
        scores = np.empty((len(counts), fits[0].beta.shape[1]))
        for fold in np.unique(self.folds[rows]):
            own, fit = self.folds[rows] == fold, fits[fold]
            scores[own] = self.centred_means(counts[own], fit) @ fit.weights @ fit.beta
        return scores


def fit_full(
    counts: Array,
    traits: list[Trait],
    folds: Array,
    settings: Settings,
    workers: Workers,
) -> InverseRegression:
    """Fit with each basis in `traits`, and keep the best out of fold."""
    problem = _Problem(counts, folds, settings, workers)
    trials = [_fit_basis(problem, trait, len(traits) > 1) for trait in traits]
    return min(trials, key=lambda trial: trial[0])[1]


def _fit_basis(
    problem: _Problem, trait: Trait, has_rival: bool
) -> tuple[float, InverseRegression]:
    counts, folds, settings = problem.counts, problem.folds, problem.settings
    rank = settings.dimensions or min(trait.basis.shape[1], counts.shape[1] - 1)
    parameters, trace, shrinkage = problem.fit(trait, rank)
    choose = settings.dimensions is None and rank > 1
    held_out, loss = None, 0.0
    if settings.calibrate or has_rival or choose:
        quiet = replace(problem, workers=replace(problem.workers, verbose=False))
        fits = [quiet.fit(trait, rank, folds != k)[0] for k in range(folds.max() + 1)]
        scores = problem.scores(fits, counts, np.arange(len(counts)))
        if choose:
            dimensions = choose_dimensions(scores, trait, _directions(parameters))
            if dimensions < rank:
                parameters, trace, shrinkage = problem.fit(trait, dimensions)
        directions = _directions(parameters)
        loss = held_out_loss(scores, trait, directions)
        lengths = np.maximum(np.linalg.norm(parameters.beta, axis=1), 1e-12)
        held_out = HeldOut(
            scores,
            lambda thinned, rows: problem.scores(fits, thinned, rows),
            directions,
            np.diag(1 / lengths),
        )
    latent = problem.centred_means(counts, parameters)
    prior, chosen = marginal_prior(parameters), {"shrinkage": shrinkage}
    observed = _observed_information(counts, trait, parameters)
    return loss, InverseRegression(
        trait, parameters, prior, latent, held_out, trace, chosen, observed
    )


def _observed_information(counts: Array, trait: Trait, parameters: Parameters) -> Array:
    """Return the share of each loading's information that counts keep, (p, d)."""
    precision = (counts + 0.1) * parameters.noise.marginal_variances()
    leverage = (trait.basis @ _directions(parameters)) ** 2 / len(counts)
    return (precision / (1 + precision)).T @ leverage


def _directions(parameters: Parameters) -> Array:
    """Return the rows of β, which are orthogonal, as unit columns."""
    directions, lengths = np.linalg.qr(parameters.beta.T)
    return directions * np.where(np.diag(lengths) < 0, -1, 1)
