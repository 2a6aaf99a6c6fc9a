"""The trait-blind model of η behind the default covariance."""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.low_rank import principal_factors
from ..sampling.chains import Target
from ..sampling.em import starting_values
from ..structures import Gaussian

# Truly absent taxa drive the fitted variance far beyond that of taxa that are
# present. Left free, it makes E(η | x) little more than presence or absence.
_LARGEST_VARIANCE = 4.0
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one


class BlindModel:
    """η = level + μ + L'f + ε, with standard normal f and diagonal Cov(ε)."""

    draws = 1
    window = 5

    def __init__(self, counts: Array, factors: int) -> None:
        self.name = "Monte Carlo EM" + " with factors" * (factors > 0)
        self.samples = len(counts)
        latent = starting_values(counts)
        mean = latent.mean(axis=0, dtype=float)
        latent -= mean
        loadings = principal_factors(latent, factors)
        rest = np.maximum(
            np.einsum("ij,ij->j", latent, latent).astype(float) / len(latent)
            - (loadings**2).sum(axis=0),
            0,
        )
        self.prior = Gaussian(mean, loadings, np.minimum(rest + 0.5, _LARGEST_VARIANCE))

    def statistics(
        self, latent: Array, rows: slice, target: Target
    ) -> tuple[Array, ...]:
        residual = latent - self.prior.mean
        scaled = residual @ (target.design / self.prior.variances).T
        scores = scaled @ target.score_covariance
        residual -= scores[:, :1]
        scores[:, 0] = 1  # the level is taken out; its column becomes the intercept
        squares = np.einsum("ij,ij->j", residual, residual)
        return scores.T @ scores, scores.T @ residual, squares

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        n, spread = self.samples, self.samples * target.score_covariance
        gram, cross, squares = (total.copy() for total in statistics)
        # The statistics used E(level, f | η); add what their spread contributes.
        gram[1:, 1:] += spread[1:, 1:]
        cross[1:] -= spread[1:, :1]
        squares += spread[0, 0]

        coefficients = np.linalg.solve(gram + target.score_precision, cross)
        rest = np.maximum(squares - (coefficients * cross).sum(axis=0), 1e-4 * n)
        typical = np.exp(np.log(rest / n).mean())
        variances = (rest + _PRIOR_SAMPLES * typical) / (n + _PRIOR_SAMPLES)
        variances = np.minimum(variances, _LARGEST_VARIANCE)

        # Standardising the scores (parameter expansion) speeds EM up greatly.
        centre = gram[0, 1:] / n
        scale = np.linalg.cholesky(gram[1:, 1:] / n - np.outer(centre, centre))
        mean = self.prior.mean + coefficients[0] + centre @ coefficients[1:]
        factors = scale.T @ coefficients[1:]
        factors -= factors.mean(axis=1, keepdims=True)
        self.prior = Gaussian(mean - mean.mean(), factors, variances)
        return float(np.mean(-np.log(2 * np.pi * variances) - rest / n / variances) / 2)

    def watched(self) -> Array:
        deviations = np.sqrt(self.prior.marginal_variances())
        return np.array([np.r_[self.prior.mean, deviations], np.tile(deviations, 2)])
