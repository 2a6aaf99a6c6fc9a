"""The paper's fit: Monte Carlo EM with the trait and an unstructured Σ.

The E step sees the labels, so every inner fit runs its own EM.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array
from ..paper.algorithm import estimate
from ..paper.records import Parameters
from ..study.trait import Trait
from .inner_fits import FoldFits, InverseRegression, in_standard_form
from .training_set import TermMatrix, TrainingSet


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


def fit_full(trainings: list[TrainingSet], traits: list[Trait]) -> InverseRegression:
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
    if (
        settings.calibrate
        or has_rival
        or choose
        or design.batched
        or design.covariates.size
    ):
        shown = training.workers.shown(
            trainings[:-1], len(trainings) - 1, "Inner folds"
        )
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
    model, trace = estimate(
        training.counts[rows],
        trait.basis[rows],
        np.hstack([*batches, blocking.design.covariates, blocking.strata])[rows],
        dimensions,
        training.settings,
        workers if fit == -1 else replace(workers, verbose=False),
    )
    parameters = in_standard_form(model.parameters)
    abundances = training.infer(model.marginal_prior(), trace)
    matrix = training.term_matrix(replace(abundances, mean=parameters.noise.mean))
    return _PaperFit(matrix, parameters, model.shrinkage)


def _together(trait: Trait, fits: list[_PaperFit]) -> FoldFits:
    """Score by β'u, which unlike u means the same in every fit."""
    weights = [(fit.parameters.weights @ fit.parameters.beta).T for fit in fits]
    return FoldFits(trait, [fit.matrix for fit in fits], np.array(weights))
