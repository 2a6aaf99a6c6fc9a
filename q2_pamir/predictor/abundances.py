"""Each sample's log abundances η, inferred without the trait.

Monte Carlo EM fits a prior with independent features. No label goes into it, so
E(η | x) serves every inner fold and every shuffle of the trait.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.algebra import principal_factors
from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from ..paper.chains import Target
from ..paper.em import run_em, starting_values
from ..paper.latent import integrated_moments, latent_means
from ..paper.records import Gaussian, Settings, Trace

_MOST_EM_SAMPLES = 2000
# Truly absent taxa drive the fitted variance far beyond that of taxa that are
# present. Left free, it makes E(η | x) little more than presence or absence.
_LARGEST_VARIANCE = 4.0
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one
_NEWTON_STEPS = 4
_FACTOR_STEPS = 2  # more change nothing


@dataclass(frozen=True)
class Abundances:
    """A prior of η, and each sample's E(η | x) under it."""

    prior: Gaussian
    trace: Trace
    latent: Array  # (n, p)
    mean: Array  # μ, (p,)
    variances: Array  # (p,) mean posterior variance


def learn_abundances(counts: Array, settings: Settings, workers: Workers) -> Abundances:
    """Fit the prior to `counts`, (n, p), and infer every sample's η."""
    some = counts
    if len(counts) > _MOST_EM_SAMPLES:
        order = np.random.default_rng(settings.seed).permutation(len(counts))
        some = counts[np.sort(order[:_MOST_EM_SAMPLES])]
    model = UnsupervisedModel(some, workers)
    trace = run_em(model, some, settings, workers)
    return infer(counts, model.prior, trace, settings, workers)


def infer(
    counts: Array, prior: Gaussian, trace: Trace, settings: Settings, workers: Workers
) -> Abundances:
    latent, variances = latent_means(
        counts, prior, settings.sampler, settings.seed, workers
    )
    mean = latent.mean(axis=0, dtype=float)
    return Abundances(prior, trace, latent, mean - mean.mean(), variances)


def with_factor(
    found: Abundances, counts: Array, settings: Settings, workers: Workers
) -> Abundances:
    """Infer η again, under a prior that has its first principal component."""
    for _ in range(_FACTOR_STEPS):
        mean = found.latent.mean(axis=0, dtype=float)
        centred = found.latent - mean
        factor = principal_factors(centred, 1)
        rest = np.maximum(np.mean(centred**2, axis=0) - factor[0] ** 2, 0)
        variances = np.clip(rest + found.variances, 0.01, _LARGEST_VARIANCE)
        prior = Gaussian(mean, factor, variances)
        found = infer(counts, prior, found.trace, settings, workers)
    return found


class UnsupervisedModel:
    """η = level + μ + ε, with a diagonal Cov(ε)."""

    name = "Monte Carlo EM"
    draws = 1
    window = 3

    def __init__(self, counts: Array, workers: Workers) -> None:
        """Start near the answer, which EM alone nears slowly for rare features."""
        self.samples, p = counts.shape
        parts = blocks(self.samples, p)

        def totals(rows: slice) -> tuple[Array, ...]:
            latent = starting_values(counts[rows])
            return latent.sum(axis=0), np.einsum("ij,ij->j", latent, latent)

        mean, squares = (
            x / np.float64(self.samples) for x in workers.sum(totals, parts)
        )
        self._update(mean, np.maximum(squares - mean**2, 0) + 1)

        def moments(rows: slice) -> tuple[Array, ...]:
            means, shares, _ = integrated_moments(counts[rows], self.prior)
            return *self.statistics(means), (1 - shares).sum(axis=0)

        # These have EM's fixed point, but count a sample by the information in it.
        for _ in range(_NEWTON_STEPS):
            sums, squares, informed = workers.sum(moments, parts)
            informed = np.maximum(informed, 0.01).astype(float)
            squares = np.maximum(squares - sums**2 / self.samples, 0)
            squares += self._level_variance * informed
            expected = squares + self.prior.variances * (self.samples - informed)
            self._update(
                self.prior.mean + np.clip(sums / informed, -2, 2),
                _pulled(squares, informed, expected / self.samples),
            )

    def statistics(
        self, latent: Array, rows: slice | None = None, target: Target | None = None
    ) -> tuple[Array, ...]:
        residual = latent - self.prior.mean.astype(latent.dtype)
        residual -= (residual @ self._level_weights.astype(latent.dtype))[:, None]
        return residual.sum(axis=0), np.einsum("ij,ij->j", residual, residual)

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        shift, squares = (total / self.samples for total in statistics)
        # The statistics used E(level | η); add what its spread contributes.
        rest = np.maximum(squares - shift**2 + self._level_variance, 1e-4)
        variances = _pulled(self.samples * rest, self.samples, rest)
        self._update(self.prior.mean + shift, variances)
        variances = self.prior.variances
        return float(np.mean(-np.log(2 * np.pi * variances) - rest / variances) / 2)

    def watched(self) -> Array:
        deviations = np.sqrt(self.prior.variances)
        return np.array([np.r_[self.prior.mean, deviations], np.tile(deviations, 2)])

    def _update(self, mean: Array, variances: Array) -> None:
        self.prior: Gaussian = Gaussian(
            mean - mean.mean(),
            np.empty((0, len(mean))),
            np.clip(variances, 1e-4, _LARGEST_VARIANCE),
        )
        # A sample's level is a weighted mean of its residuals, with this variance.
        self._level_variance: float = 1 / np.sum(1 / self.prior.variances)
        self._level_weights = self._level_variance / self.prior.variances


def _pulled(squares: Array, samples: Array | int, variances: Array) -> Array:
    typical = np.exp(np.log(np.maximum(variances, 1e-4)).mean())
    return (squares + _PRIOR_SAMPLES * typical) / (samples + _PRIOR_SAMPLES)
