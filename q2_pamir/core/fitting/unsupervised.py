"""The unsupervised model of η behind the default covariance."""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.low_rank import principal_factors
from ..arithmetic.workers import Workers, blocks
from ..sampling.chains import Target
from ..sampling.em import starting_values
from ..sampling.integrated import integrated_moments
from ..structures import Gaussian

# Truly absent taxa drive the fitted variance far beyond that of taxa that are
# present. Left free, it makes E(η | x) little more than presence or absence.
_LARGEST_VARIANCE = 4.0
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one
_NEWTON_STEPS = 4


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
            squares += self._level_variance() * informed
            expected = squares + self.prior.variances * (self.samples - informed)
            self._update(
                self.prior.mean + np.clip(sums / informed, -2, 2),
                _pulled(squares, informed, expected / self.samples),
            )

    def statistics(
        self, latent: Array, rows: slice | None = None, target: Target | None = None
    ) -> tuple[Array, ...]:
        residual = latent - self.prior.mean.astype(latent.dtype)
        weights = self._level_variance() / self.prior.variances
        residual -= (residual @ weights.astype(latent.dtype))[:, None]
        return residual.sum(axis=0), np.einsum("ij,ij->j", residual, residual)

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        shift, squares = (total / self.samples for total in statistics)
        # The statistics used E(level | η); add what its spread contributes.
        rest = np.maximum(squares - shift**2 + self._level_variance(), 1e-4)
        variances = _pulled(self.samples * rest, self.samples, rest)
        self._update(self.prior.mean + shift, variances)
        variances = self.prior.variances
        return float(np.mean(-np.log(2 * np.pi * variances) - rest / variances) / 2)

    def watched(self) -> Array:
        deviations = np.sqrt(self.prior.variances)
        return np.array([np.r_[self.prior.mean, deviations], np.tile(deviations, 2)])

    def _level_variance(self) -> float:
        return 1 / np.sum(1 / self.prior.variances)

    def _update(self, mean: Array, variances: Array) -> None:
        self.prior: Gaussian = Gaussian(
            mean - mean.mean(),
            np.empty((0, len(mean))),
            np.clip(variances, 1e-4, _LARGEST_VARIANCE),
        )


def along_gradient(latent: Array, variances: Array) -> Gaussian:
    """Refit the prior with one factor, given E(η | x) and its posterior `variances`."""
    mean = latent.mean(axis=0, dtype=float)
    centred = latent - mean
    factor = principal_factors(centred, 1)
    rest = np.maximum(np.mean(centred**2, axis=0) - factor[0] ** 2, 0) + variances
    return Gaussian(mean, factor, np.clip(rest, 0.01, _LARGEST_VARIANCE))


def _pulled(squares: Array, samples: Array | int, variances: Array) -> Array:
    typical = np.exp(np.log(np.maximum(variances, 1e-4)).mean())
    return (squares + _PRIOR_SAMPLES * typical) / (samples + _PRIOR_SAMPLES)
