"""The paper's algorithm, top to bottom.

1. `estimate` alternates an E step and an M step until they settle.
2. The E step draws each sample's η given its counts and its trait, under
   `FullModel.prior`, and sums `FullModel.statistics` over the draws.
3. The M step, `FullModel.m_step`, is a regression of reduced rank.
4. `reduce` gives the sufficient reduction, and `paper_rule` the prediction.

Everything is computed on orthonormal contrasts of η, where the identity matrix
singles out no reference feature.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from .arithmetic.arrays import Array
from .arithmetic.workers import Workers
from .sampling.chains import Chains, Target
from .sampling.em import run_em, starting_values
from .structures import Gaussian, Parameters, Settings, Support, Trace

_PAPER_DRAWS = 1000


def estimate(
    counts: Array, basis: Array, dimensions: int, settings: Settings, workers: Workers
) -> tuple[Parameters, Trace, float]:
    """Return μ, Γ, β and Σ, the course of EM, and the shrinkage of Σ."""
    model = FullModel(counts, basis, dimensions, settings.shrinkage)
    trace = run_em(model, counts, settings, workers)
    return model.parameters, trace, model.shrinkage


class FullModel:
    """η = level + μ + Γβh(y) + ξ."""

    name = "Monte Carlo EM"
    draws = 4
    window = 10

    def __init__(
        self, counts: Array, basis: Array, dimensions: int, shrinkage: float | None
    ) -> None:
        self.dimensions = dimensions
        self.fixed_shrinkage = shrinkage
        self.observed_share = float(np.mean(counts / (counts + 1)))
        self.contrasts = scipy.linalg.helmert(counts.shape[1]).T  # (p, p-1)
        self.design = np.column_stack([np.ones(len(basis)), basis])
        cross, squares = self.statistics(
            starting_values(counts).astype(float), slice(None)
        )
        self.m_step((cross, squares + 0.1 * len(basis) * np.eye(len(squares))))

    def statistics(
        self, latent: Array, rows: slice, target: Target | None = None
    ) -> tuple[Array, ...]:
        centred = latent - latent.mean(axis=1, keepdims=True)
        return self.design[rows].T @ centred, centred.T @ centred

    def m_step(
        self, statistics: tuple[Array, ...], target: Target | None = None
    ) -> float:
        n, contrasts = len(self.design), self.contrasts
        cross = statistics[0] @ contrasts / n
        squares = contrasts.T @ statistics[1] @ contrasts / n
        # Within a fold the basis is no longer centred or orthonormal, and it
        # loses a column when a class is missing.
        mean, centre = cross[0], self.design[:, 1:].mean(axis=0)
        centred = self.design[:, 1:] - centre
        sizes, rotation = np.linalg.eigh(centred.T @ centred / n)
        whiten = (
            rotation * np.where(sizes > 1e-9, np.abs(sizes) + 1e-300, np.inf) ** -0.5
        )
        effects = (cross[1:] - np.outer(centre, mean)).T @ whiten
        residual = squares - np.outer(mean, mean) - effects @ effects.T

        if self.fixed_shrinkage is None:
            freedom = max(n - len(sizes) - 1, n // 2)
            # Imputed variance lost no degrees of freedom, and must not compound.
            residual *= 1 + (n / freedom - 1) * self.observed_share
            self.shrinkage = automatic_shrinkage(residual, freedom)
        else:
            self.shrinkage = self.fixed_shrinkage
        gamma, beta, sigma = reduced_rank_m_step(
            effects, residual, self.dimensions, self.shrinkage
        )
        beta = beta @ whiten.T
        precision = np.linalg.inv(sigma)
        noise = self._as_factors(mean - gamma @ beta @ centre, sigma, precision)
        self.parameters = Parameters(
            noise, contrasts @ gamma, contrasts @ precision @ gamma, beta
        )
        self.effects = (self.parameters.loadings @ beta).T
        self.prior = replace(noise, mean=noise.mean + self.design[:, 1:] @ self.effects)
        log_determinant = np.linalg.slogdet(sigma)[1] / len(sigma)
        return float(-(np.log(2 * np.pi) + 1 + log_determinant) / 2)

    def _as_factors(self, mean: Array, sigma: Array, precision: Array) -> Gaussian:
        """Write Σ as factors plus as large a diagonal as fits, which mixes best."""
        contrasts = self.contrasts
        precision = contrasts @ precision @ contrasts.T
        scale = np.sqrt(np.diag(precision))
        largest = np.linalg.eigvalsh(precision / np.outer(scale, scale))[-1]
        variances = 1 / (largest * scale**2)
        sizes, axes = np.linalg.eigh(sigma - (contrasts.T * variances) @ contrasts)
        factors = (contrasts @ (axes * np.sqrt(np.maximum(sizes, 0)))).T
        return Gaussian(contrasts @ mean, factors, variances)

    def watched(self) -> Array:
        noise = self.parameters.noise
        deviations = np.sqrt(noise.marginal_variances())
        values = np.vstack([noise.mean, deviations, self.effects])
        return np.array([values.ravel(), np.tile(deviations, len(values))])


def reduced_rank_m_step(
    effects: Array, residual: Array, dimensions: int, shrinkage: float
) -> tuple[Array, Array, Array]:
    """Return Γ, β and Σ: the limit of the paper's alternating updates.

    `effects` (q, r) regresses the latent values on an orthonormal basis, so the
    paper's M is n · effects effects'. `residual` (q, q) is the covariance left.
    """
    size = len(residual)
    sphere = np.eye(size) * max(np.trace(residual) / size, 1e-4)
    shrunk = (1 - shrinkage) * residual + max(shrinkage, 1e-9) * sphere
    root = np.linalg.cholesky(shrunk)
    whitened = scipy.linalg.solve_triangular(root, effects, lower=True)
    axes = np.linalg.svd(whitened, full_matrices=False)[0][:, :dimensions]
    gamma, beta = root @ axes, axes.T @ whitened
    dropped = effects - gamma @ beta
    return gamma, beta, shrunk + (1 - shrinkage) * dropped @ dropped.T


def automatic_shrinkage(residual: Array, samples: int) -> float:
    """Return the oracle approximating shrinkage of Chen et al. (2010)."""
    size = len(residual)
    squares, trace = np.sum(residual**2), np.trace(residual)
    spread = (samples + 1 - 2 / size) * (squares - trace**2 / size)
    noise = (1 - 2 / size) * squares + trace**2
    return float(noise / spread) if spread > noise > 0 else 1.0


def marginal_prior(parameters: Parameters) -> Gaussian:
    """Return the normal law with the mean and covariance of η over all traits."""
    spread = np.linalg.qr(parameters.beta.T, mode="r") @ parameters.loadings.T
    noise = parameters.noise
    return replace(noise, factors=np.vstack([noise.factors, spread]))


def reduce(latent: Array, parameters: Parameters) -> Array:
    """Return the sufficient reduction u = Γ'Σ⁻¹(W - μ), (n, d)."""
    centred = latent - parameters.noise.mean
    # Sample by sample and in one memory order, so that the last digit is the
    # same in any table and after any round trip through a file.
    return (centred[:, None, :] @ np.ascontiguousarray(parameters.weights))[:, 0]


def paper_rule(
    chains: Chains,
    target: Target,
    parameters: Parameters,
    support: Support,
    draws: int = _PAPER_DRAWS,
) -> Array:
    """Return log f(x | y), (n, s), up to a constant for each sample.

    The paper samples W under a mixture over the training traits, where a chain
    can stick in one component. These chains run under one normal law instead,
    and importance weights f(u | y) / f(u) put the mixture back. With the full
    covariance that law has the mixture's own moments, and the average is exactly
    the paper's. With the structured one it is the trait-blind prior.
    """
    path = np.empty((len(chains.state), draws, parameters.beta.shape[0]))
    for draw in range(draws):
        chains.advance(target, 1)
        path[:, draw] = reduce(chains.latent(), parameters)
    centres = support.basis @ parameters.beta.T
    precision = np.linalg.inv(
        np.eye(centres.shape[1]) + parameters.beta @ parameters.beta.T
    )
    result = np.empty((len(path), len(centres)))
    for sample, u in enumerate(path):
        overall = ((u @ precision - u) * u).sum(axis=1, keepdims=True) / 2
        result[sample] = logsumexp(u @ centres.T + overall, axis=0)
    return result - (centres**2).sum(axis=1) / 2
