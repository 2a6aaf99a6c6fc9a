"""Average the weights of many shrunken covariances by their held-out fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..arithmetic.workers import Workers
from ..basis import Trait
from ..rule.held_out import choose_dimensions, fit_rule, held_out_loss, loss
from ..structures import Settings
from .ridge import TARGETS, weight_paths

_PENALTIES = np.array(
    [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
)  # shrinkage / (1 - shrinkage)
_AVERAGING_POWER = 0.5  # below 1, held-out evidence counts for less than Bayes
_SMALL_CLASS = 25
_OUTER_FOLDS = 5


@dataclass(frozen=True)
class Average:
    trait: Trait
    weights: Array  # (folds + 1, r, p); the last is fitted to all samples
    scores: Array  # (n, r), out of fold
    shrinkage: float
    adaptive_share: float
    directions: Array  # (r, d)
    loss: float


def held_out_scores(
    latent: Array, weights: Array, folds: Array, workers: Workers
) -> Array:
    """Score each row by its own fold's `weights`, (fits, …, p)."""
    scores = np.empty((len(latent), *weights.shape[1:-1]))

    def fill(fold: int) -> None:
        rows = folds == fold
        scores[rows] = np.tensordot(latent[rows], weights[fold], (1, -1))

    workers.run(fill, np.unique(folds))
    return scores


def average_weights(
    latent: Array, trait: Trait, folds: Array, settings: Settings, workers: Workers
) -> Average:
    # The lightest are worth trying only with many samples for each feature.
    penalties = _PENALTIES[_PENALTIES >= min(0.1, latent.shape[1] / len(latent) / 5)]
    if settings.shrinkage is not None:
        penalties = np.array([settings.shrinkage / max(1 - settings.shrinkage, 1e-6)])
    members = np.arange(folds.max() + 2)[:, None] != folds
    paths = weight_paths(latent, trait.basis, members, penalties, workers)
    candidates = held_out_scores(latent, paths, folds, workers).transpose(1, 0, 2)
    sizes = candidates.std(axis=(1, 2)) + 1e-20
    candidates /= sizes[:, None, None]

    every = np.eye(trait.basis.shape[1])
    losses = list(workers.map(lambda z: held_out_loss(z, trait, every), candidates))
    shares = normalise(-_AVERAGING_POWER * np.array(losses))
    scores = np.tensordot(shares, candidates, 1)
    weights = np.einsum("c,fcrp->frp", (shares / sizes).astype(np.float32), paths)

    # Rank the directions of h(y) by how well they are predicted out of fold.
    gains = trait.basis.T @ scores
    directions = np.linalg.eigh(gains + gains.T)[1][:, ::-1][:, : latent.shape[1] - 1]
    dimensions = settings.dimensions or choose_dimensions(scores, trait, directions)
    directions = directions[:, :dimensions]
    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return Average(
        trait,
        weights,
        scores,
        settings.shrinkage or float(shrinkage),
        float(by_target[1].sum()),
        directions,
        held_out_loss(scores, trait, directions),
    )


def most_sharpness(
    latent: Array, trait: Trait, folds: Array, settings: Settings, workers: Workers
) -> float:
    """Return the most by which the rule's log likelihood may be multiplied.

    With many small classes, the averaging and the rule can overfit even held-out
    scores. So both are repeated inside a further, outer cross-validation.
    """
    (n, r), classes = trait.basis.shape, len(trait.support.values)
    if not (
        trait.categorical and r > 1 and n < _SMALL_CLASS * classes and folds.max() > 1
    ):
        return np.inf
    outer, log_likelihood = folds % _OUTER_FOLDS, np.empty((n, classes))
    for fold in np.unique(outer):
        rows = outer != fold
        part = replace(
            trait, y=trait.y[rows], basis=trait.basis[rows], points=trait.points[rows]
        )
        inner = np.unique(folds[rows], return_inverse=True)[1]
        average = average_weights(latent[rows], part, inner, settings, workers)
        u = latent[~rows] @ average.weights[-1].T @ average.directions
        rule = fit_rule(average.scores, average.directions, part)
        log_likelihood[~rows] = rule.log_likelihood(u)
    grid = np.geomspace(0.01, 2, 24)
    losses = np.array([loss(value * log_likelihood, trait) for value in grid])
    return float(normalise(-losses) @ grid)
