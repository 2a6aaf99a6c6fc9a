"""The paper's fit: Monte Carlo EM with the trait and an unstructured Σ.

The E step sees the labels, so every inner fit runs its own EM.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..paper import estimate
from ..rule.held_out import fit_rule
from ..sampling.latent import latent_means
from ..structures import Gaussian, Parameters, Trace
from .problem import Problem, narrow
from .regression import InverseRegression, Scores, in_standard_form


@dataclass(frozen=True)
class _Estimate:
    problem: Problem
    parameters: Parameters
    prior: Gaussian
    trace: Trace
    shrinkage: float

    def terms(self, counts: Array) -> Array:
        settings, workers = self.problem.settings, self.problem.workers
        means, _ = latent_means(
            counts, self.prior, settings.sampler, settings.seed, workers
        )
        return means - self.parameters.noise.mean

    def scores(self, counts: Array) -> Array:
        """Return β'u, which unlike u means the same in every fit."""
        return self.terms(counts) @ self.parameters.weights @ self.parameters.beta


def _estimate(problem: Problem, trait: Trait, dimensions: int, fit: int) -> _Estimate:
    layout = problem.layout
    rows = layout.members[fit] if layout.members[fit].sum() > 1 else slice(None)
    batches = layout.indicators() if len(layout.sizes) > 1 else layout.covariates[:, :0]
    model, trace = estimate(
        problem.counts[rows],
        trait.basis[rows],
        np.hstack([batches, layout.design.covariates])[rows],
        dimensions,
        problem.settings,
        problem.workers if fit == -1 else replace(problem.workers, verbose=False),
    )
    parameters = in_standard_form(model.parameters)
    return _Estimate(
        problem, parameters, model.marginal_prior(), trace, model.shrinkage
    )


def fit_full(problems: list[Problem], traits: list[Trait]) -> InverseRegression:
    """Fit with each basis in `traits`, and keep the best out of fold."""
    trials = [_fit_basis(problems, trait, len(traits) > 1) for trait in traits]
    return min(trials, key=lambda trial: trial[0])[1]


def _fit_basis(
    problems: list[Problem], trait: Trait, has_rival: bool
) -> tuple[float, InverseRegression]:
    problem = problems[-1]
    counts, layout, settings = problem.counts, problem.layout, problem.settings
    rank = settings.dimensions or min(trait.basis.shape[1], counts.shape[1] - 1)
    whole = _estimate(problem, trait, rank, -1)
    choose = settings.dimensions is None and rank > 1
    adjusted = layout.design.batched or layout.covariates.size > 0
    scores, loss = None, 0.0
    if settings.calibrate or has_rival or choose or adjusted:
        inner = problem.workers.shown(problems[:-1], len(problems) - 1, "Inner folds")
        fits = [_estimate(own, trait, rank, k) for k, own in enumerate(inner)]
        by_fit = np.array([fit.scores(fit.problem.counts) for fit in [*fits, whole]])
        labels = layout.labels(trait)
        own = layout.without_covariates(layout.own_within(by_fit, layout.folds))
        rule = fit_rule(own[labels.rows], labels)
        if choose and (d := rule.count_dimensions(_directions(whole))) < rank:
            whole = _estimate(problem, trait, d, -1)
            by_fit[-1] = whole.scores(counts)

        def rescore(thinned: Array, rows: Array) -> Array:
            found, folds = np.empty((len(rows), by_fit.shape[2])), layout.folds[rows]
            for fold in np.unique(folds):
                part = narrow(thinned[folds == fold], problems[fold].panel)
                found[folds == fold] = fits[fold].scores(part)
            return found

        lengths = np.maximum(np.linalg.norm(whole.parameters.beta, axis=1), 1e-12)
        scores = Scores(by_fit, rescore, _directions(whole), np.diag(1 / lengths))
        loss = rule.loss(scores.directions)
    terms = whole.terms(counts)
    return loss, InverseRegression(
        trait,
        whole.parameters,
        whole.prior,
        None,
        layout.within_batches(terms),
        layout.batch_means(terms),
        scores,
        whole.trace,
        {"shrinkage": whole.shrinkage},
        _observed_information(whole, trait),
    )


def _observed_information(found: _Estimate, trait: Trait) -> Array:
    """Return the share of each loading's information that counts keep, (p, d)."""
    counts = found.problem.counts
    precision = (counts + 0.1) * found.parameters.noise.marginal_variances()
    leverage = (trait.basis @ _directions(found)) ** 2 / len(counts)
    return (precision / (1 + precision)).T @ leverage


def _directions(found: _Estimate) -> Array:
    """Return the rows of β, which are orthogonal, as unit columns."""
    directions, lengths = np.linalg.qr(found.parameters.beta.T)
    return directions * np.where(np.diag(lengths) < 0, -1, 1)
