"""The weights of every inner fit, and the held-out scores that they give."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..paper.records import Parameters
from ..study.trait import Trait
from .held_out import HeldOutRule, fit_rule
from .training_set import TermMatrix, TrainingSet


@dataclass(frozen=True)
class FoldFits:
    """One fit for each row of `Blocking.members`; the last is to all samples."""

    trait: Trait
    matrices: list[TermMatrix]  # the same one, unless each fit infers its own η
    weights: Array  # (fits, r, p): a score for each basis function

    @property
    def training(self) -> TrainingSet:
        return self.matrices[-1].training

    def within_batches(self, fits: Array) -> Array:
        """Score each sample by its entry in `fits`, less that fit's batch mean."""
        scores = np.empty((len(fits), self.weights.shape[1]))
        for fit in np.unique(fits):
            rows = fits == fit
            scores[rows] = self.matrices[fit].terms[rows] @ self.weights[fit].T
        return scores

    @cached_property
    def raw_scores(self) -> Array:
        """Return the held-out scores, (n, r), with batch and covariates still in."""
        blocking, pairs = (
            self.training.blocking,
            zip(self.matrices, self.weights, strict=True),
        )
        means = np.array([matrix.batch_means @ weights.T for matrix, weights in pairs])
        own = means[blocking.folds, blocking.design.batches]
        return self.within_batches(blocking.folds) + own

    @cached_property
    def scores(self) -> Array:
        """Return the held-out scores, (n, r), net of batch and covariates."""
        blocking = self.training.blocking
        return blocking.without_covariates(self.within_batches(blocking.folds))

    @cached_property
    def rule(self) -> HeldOutRule:
        samples = self.training.blocking.held_out(self.trait)
        return fit_rule(self.scores[samples.rows], samples)

    def rescore(self, counts: Array, rows: Array) -> Array:
        """Return `raw_scores` for other `counts` of the samples in `rows`."""
        folds, whole = self.training.blocking.folds[rows], self.matrices[-1]
        scores = np.empty((len(rows), self.weights.shape[1]))
        shared = whole.read(counts) if self.matrices[0] is whole else None
        for fold in np.unique(folds):
            own = folds == fold
            terms = (
                self.matrices[fold].read(counts[own]) if shared is None else shared[own]
            )
            scores[own] = terms @ self.weights[fold].T
        return scores


# What both kinds of fit hand over, and the conventions for its axes.


@dataclass(frozen=True)
class InverseRegression:
    trait: Trait
    matrix: TermMatrix
    fits: FoldFits | None  # the paper's plain algorithm needs no inner fits
    parameters: Parameters
    to_axes: Array  # (r, d): u is the scores times this
    chosen: dict[str, Any]


def standard_rotation(beta: Array) -> Array:
    """Return the (d, d) rotation that fixes the axes' order and signs.

    Rows of β become orthogonal and fall in length, and the entry of largest
    size in each is positive. No feature has a part in this.
    """
    rotation, _, profiles = np.linalg.svd(beta, full_matrices=False)
    largest = profiles[np.arange(len(profiles)), np.abs(profiles).argmax(axis=1)]
    return rotation * np.sign(largest)


def in_standard_form(parameters: Parameters) -> Parameters:
    rotation = standard_rotation(parameters.beta)
    return replace(
        parameters,
        loadings=parameters.loadings @ rotation,
        weights=parameters.weights @ rotation,
        beta=rotation.T @ parameters.beta,
    )
