"""Monte Carlo EM that sees the trait, under the structured covariance."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..arithmetic.arrays import Array
from ..arithmetic.low_rank import principal_factors
from ..arithmetic.workers import Workers, blocks
from ..sampling.chains import Chains, Target
from ..sampling.em import run_em, starting_values
from ..structures import Gaussian, Settings
from .layout import BATCH_PRECISION, COVARIATE_PRECISION, MOST_WIDENING, Layout, Terms

_MOST_FACTORS = 5
_MOST_SAMPLES = 1000
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one
# EM crawls where most cells are zeros, and Newton steps finish its work, so a
# large table gets only as many iterations as visit this many cells.
_CELL_VISITS = 2**19
_LEAST_ITERATIONS, _MOST_ITERATIONS = 3, 60
_LEVEL_SWEEPS = 3
_LARGEST_VARIANCE = 20.0  # absences alone would drive it up without end
_MOMENTUM = 0.6  # of the last step, added to the next


@dataclass(frozen=True)
class Joint:
    """The model of all features together."""

    effects: Array  # (r, p), of the rank asked for
    noise: Gaussian
    levels: Array  # (n,) each sample's log depth, as the typical feature sees it
    trust: Array  # (n,) from 0 to 1, how well that is known
    size: float  # the mean square of the common features' effects


def fit_jointly(
    counts: Array,
    terms: Terms,
    weights: Array | None,
    layout: Layout,
    settings: Settings,
    workers: Workers,
) -> Joint:
    """Fit η = level + b(batch) + Bz + Γβh(y) + ξ, with Γβ of the rank of `weights`."""
    design, (n, p) = layout.design, counts.shape
    batches = design.batches[:, None] == np.arange(len(layout.sizes))
    columns = np.column_stack([np.ones(n), batches, design.covariates, terms.values])
    nuisance = np.repeat(
        [0, BATCH_PRECISION, COVARIATE_PRECISION],
        [1, len(layout.sizes), design.covariates.shape[1]],
    )
    precision = scipy.linalg.block_diag(
        np.diag(nuisance), terms.precision / MOST_WIDENING
    )
    generator = np.random.default_rng(settings.seed)
    rows = np.sort(generator.permutation(n)[:_MOST_SAMPLES])
    subset = counts[rows]
    model = TraitModel(subset, columns[rows], precision, len(terms.precision), weights)
    limit = np.clip(_CELL_VISITS // subset.size, _LEAST_ITERATIONS, _MOST_ITERATIONS)
    run_em(model, subset, replace(settings, sampler="cellwise"), workers, limit)

    keys = generator.integers(2**63, size=n).astype(np.uint64)

    def levels(block: slice) -> Array:
        target = Target(model.prior_at(columns[block]))
        chains = Chains(counts[block], keys[block], "cellwise")
        expected = _expected_log_counts(target.prior, chains.reads)
        zeros = counts[block] == 0
        np.copyto(chains.state[:, :p], np.minimum(expected, -1), where=zeros)
        chains.advance(target, max(_LEVEL_SWEEPS, limit // 2))
        level = _scores(chains.latent() - target.prior.mean, target)[:, 0]
        moved = np.dot(terms.values[block], effects).astype(np.float32)
        return np.column_stack([level, _trust(expected, target.prior, moved)])

    effects = model.coefficients[model.trait]
    parts = np.vstack(list(workers.map(levels, blocks(n, p, 2**18))))
    size = np.mean((terms.values[rows] @ effects[:, model.common]) ** 2)
    return Joint(effects, model.prior, parts[:, 0], parts[:, 1], size)


def _expected_log_counts(prior: Gaussian, reads: Array) -> Array:
    """Return the log of a typical count in each cell, (n, p), not seeing any."""
    lowered = prior.mean - prior.mean.max(axis=1, keepdims=True)
    level = np.log(reads / np.exp(lowered).sum(axis=1)) - 0.5
    return lowered + level[:, None].astype(np.float32)


def _trust(expected: Array, prior: Gaussian, moved: Array) -> Array:
    """Return how much of a feature's precision each sample's level lets it keep.

    Where only features that the trait has `moved` have reads, the level rests on
    their effects, and cannot then be evidence for them.
    """
    variances = prior.variances.astype(np.float32)
    noise = np.exp(np.minimum(-expected, 30))
    precision = (1 / (noise + variances + moved**2)).sum(axis=1)
    return precision / (precision + 1 / np.median(variances))


def _scores(residual: Array, target: Target) -> Array:
    """Return E(level, factor scores | η), given η less its prior mean."""
    return (
        residual @ (target.design / target.prior.variances).T @ target.score_covariance
    )


class TraitModel:
    """η = level + columns · coefficients + L'f + ε; the trait's columns are last."""

    name = "Monte Carlo EM with the trait"
    draws = 1
    window = 10

    def __init__(
        self,
        counts: Array,
        columns: Array,
        precision: Array,
        terms: int,
        weights: Array | None,
    ) -> None:
        n, p = counts.shape
        self.columns, self.precision, self.weights = columns, precision, weights
        self.trait = slice(columns.shape[1] - terms, columns.shape[1])
        self.gram = columns.T @ columns + precision
        self.freedom = max(n - np.linalg.matrix_rank(columns), n / 2)
        self.observed = (counts > 0).mean(axis=0)
        self.common = np.argsort(-self.observed, kind="stable")[: max(p // 4, 20)]
        latent = starting_values(counts)
        self.coefficients = np.linalg.solve(self.gram, columns.T @ latent)
        self.before = self.coefficients
        latent -= columns @ self.coefficients
        factors = principal_factors(latent, min(_MOST_FACTORS, p // 12, n // 20))
        rest = np.mean(latent**2, axis=0) - (factors**2).sum(axis=0)
        variances = np.maximum(rest, 0.01) + 2 * (1 - self.observed)
        self.prior = Gaussian(self.coefficients[0], factors, variances)
        self.prior = self.prior_at(columns)

    def prior_at(self, columns: Array) -> Gaussian:
        mean = columns.astype(np.float32) @ self.coefficients.astype(np.float32)
        return replace(self.prior, mean=mean)

    def statistics(
        self, latent: Array, rows: slice, target: Target
    ) -> tuple[Array, ...]:
        latent -= self.prior.mean[rows]
        scores = _scores(latent, target)
        latent -= scores[:, :1]
        regressors = np.column_stack([self.columns[rows], scores[:, 1:]])
        squares = np.einsum("ij,ij->j", latent, latent)
        return regressors.T @ regressors, regressors.T @ latent, squares

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        n, q = self.columns.shape
        gram, cross, squares = (total.copy() for total in statistics)
        # The statistics used E(level, f | η); add what their spread contributes.
        spread = n * target.score_covariance
        gram[q:, q:] += spread[1:, 1:]
        cross[q:] -= spread[1:, :1]
        squares += spread[0, 0]

        old = self.coefficients
        pull = cross.copy()
        pull[:q] -= self.precision @ old
        ridge = scipy.linalg.block_diag(self.precision, np.eye(len(gram) - q))
        inverse = np.linalg.inv(gram + ridge)
        step = inverse @ pull
        # The factors' chance likeness to the columns belongs to the coefficients.
        centres = np.linalg.solve(self.gram, gram[:q, q:])
        rest = squares - (step * (2 * cross - gram @ step)).sum(axis=0)
        new = old + step[:q] + centres @ step[q:] + _MOMENTUM * (old - self.before)
        self.before, self.coefficients = old, self._reduced(new)
        # The level is free, so it is made to follow the typical feature.
        self.coefficients -= np.median(self.coefficients[:, self.common], 1)[:, None]

        # Imputed variance lost no degrees of freedom, and must not compound.
        rest = np.maximum(rest / n, 1e-4) * (1 + (n / self.freedom - 1) * self.observed)
        typical = np.exp(np.log(rest).mean())
        variances = (n * rest + _PRIOR_SAMPLES * typical) / (n + _PRIOR_SAMPLES)
        variances = np.minimum(variances, _LARGEST_VARIANCE)
        factors = step[q:] - step[q:].mean(axis=1, keepdims=True)
        self.prior = Gaussian(old[0], factors, variances)
        self.prior = self.prior_at(self.columns)
        return float(np.mean(-np.log(2 * np.pi * variances) - rest / variances) / 2)

    def _reduced(self, coefficients: Array) -> Array:
        """Refit with only the functions of the trait that the weights see, βh(y)."""
        effects, part = coefficients[self.trait], self.trait
        if self.weights is None or self.weights.shape[1] == len(effects):
            return coefficients
        unseen = np.linalg.svd(effects @ self.weights)[0][:, self.weights.shape[1] :]
        covariance = np.linalg.inv(self.gram)[:, part] @ unseen
        lost = np.linalg.solve(unseen.T @ covariance[part], unseen.T @ effects)
        return coefficients - covariance @ lost

    def watched(self) -> Array:
        deviations = np.sqrt(self.prior.marginal_variances())
        values = np.vstack([deviations, self.coefficients[self.trait]])
        return np.array([values.ravel(), np.tile(deviations, len(values))])
