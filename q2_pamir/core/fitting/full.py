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
from .regression import FoldScores, InverseRegression, in_standard_form
from .training_set import TrainingSet, narrow


@dataclass(frozen=True)
class _PaperFit:
    training: TrainingSet
    parameters: Parameters
    prior: Gaussian
    trace: Trace
    shrinkage: float

    def terms(self, counts: Array) -> Array:
        settings, workers = self.training.settings, self.training.workers
        means, _ = latent_means(
            counts, self.prior, settings.sampler, settings.seed, workers
        )
        return means - self.parameters.noise.mean

    def scores(self, counts: Array) -> Array:
        """Return β'u, which unlike u means the same in every fit."""
        return self.terms(counts) @ self.parameters.weights @ self.parameters.beta


def _estimate(
    training: TrainingSet, trait: Trait, dimensions: int, fit: int
) -> _PaperFit:
    blocking = training.blocking
    rows = blocking.members[fit] if blocking.members[fit].sum() > 1 else slice(None)
    batches = (
        blocking.indicators() if len(blocking.sizes) > 1 else blocking.covariates[:, :0]
    )
    model, trace = estimate(
        training.counts[rows],
        trait.basis[rows],
        np.hstack([batches, blocking.design.covariates])[rows],
        dimensions,
        training.settings,
        training.workers if fit == -1 else replace(training.workers, verbose=False),
    )
    parameters = in_standard_form(model.parameters)
    return _PaperFit(
        training, parameters, model.marginal_prior(), trace, model.shrinkage
    )


def fit_full(trainings: list[TrainingSet], traits: list[Trait]) -> InverseRegression:
    """Fit with each basis in `traits`, and keep the best out of fold."""
    trials = [_fit_basis(trainings, trait, len(traits) > 1) for trait in traits]
    return min(trials, key=lambda trial: trial[0])[1]


def _fit_basis(
    trainings: list[TrainingSet], trait: Trait, has_rival: bool
) -> tuple[float, InverseRegression]:
    training = trainings[-1]
    counts, blocking, settings = training.counts, training.blocking, training.settings
    rank = settings.dimensions or min(trait.basis.shape[1], counts.shape[1] - 1)
    whole = _estimate(training, trait, rank, -1)
    choose = settings.dimensions is None and rank > 1
    adjusted = blocking.design.batched or blocking.covariates.size > 0
    scores, loss = None, 0.0
    if settings.calibrate or has_rival or choose or adjusted:
        inner = training.workers.shown(
            trainings[:-1], len(trainings) - 1, "Inner folds"
        )
        fits = [_estimate(own, trait, rank, k) for k, own in enumerate(inner)]
        by_fit = np.array([fit.scores(fit.training.counts) for fit in [*fits, whole]])
        labels = blocking.labels(trait)
        own = blocking.without_covariates(blocking.own_within(by_fit, blocking.folds))
        rule = fit_rule(own[labels.rows], labels)
        if choose and (d := rule.count_dimensions(_directions(whole))) < rank:
            whole = _estimate(training, trait, d, -1)
            by_fit[-1] = whole.scores(counts)

        def rescore(thinned: Array, rows: Array) -> Array:
            found, folds = np.empty((len(rows), by_fit.shape[2])), blocking.folds[rows]
            for fold in np.unique(folds):
                part = narrow(thinned[folds == fold], trainings[fold].panel)
                found[folds == fold] = fits[fold].scores(part)
            return found

        lengths = np.maximum(np.linalg.norm(whole.parameters.beta, axis=1), 1e-12)
        scores = FoldScores(by_fit, rescore, _directions(whole), np.diag(1 / lengths))
        loss = rule.loss(scores.directions)
    terms = whole.terms(counts)
    return loss, InverseRegression(
        trait,
        whole.parameters,
        whole.prior,
        None,
        blocking.within_batches(terms),
        blocking.batch_means(terms),
        scores,
        whole.trace,
        {"shrinkage": whole.shrinkage},
        _observed_information(whole, trait),
    )


def _observed_information(found: _PaperFit, trait: Trait) -> Array:
    """Return the share of each loading's information that counts keep, (p, d)."""
    counts = found.training.counts
    precision = (counts + 0.1) * found.parameters.noise.marginal_variances()
    leverage = (trait.basis @ _directions(found)) ** 2 / len(counts)
    return (precision / (1 + precision)).T @ leverage


def _directions(found: _PaperFit) -> Array:
    """Return the rows of β, which are orthogonal, as unit columns."""
    directions, lengths = np.linalg.qr(found.parameters.beta.T)
    return directions * np.where(np.diag(lengths) < 0, -1, 1)
