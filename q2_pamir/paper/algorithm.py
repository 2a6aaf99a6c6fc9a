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

from ..numerics.arrays import Array
from ..numerics.workers import Workers
from .chains import Chains, Target
from .em import run_em, starting_values
from .records import Gaussian, Parameters, Settings, Support, Trace

_PAPER_DRAWS = 1000


def estimate(
    counts: Array,
    basis: Array,
    nuisance: Array,
    dimensions: int,
    settings: Settings,
    workers: Workers,
) -> tuple["FullModel", Trace]:
    """Return the fitted model, and the course of EM."""
    model = FullModel(counts, basis, nuisance, dimensions, settings.shrinkage)
    return model, run_em(model, counts, settings, workers)


class FullModel:
    """η = level + μ + Bz + Γβh(y) + ξ.

    The columns of `nuisance`, z, are batch indicators and covariates.
    """

    name = "Monte Carlo EM"
    draws = 4
    window = 10

    def __init__(
        self,
        counts: Array,
        basis: Array,
        nuisance: Array,
        dimensions: int,
        shrinkage: float | None,
    ) -> None:
        self.dimensions = dimensions
        self.fixed_shrinkage = shrinkage
        self.observed_share = float(np.mean(counts / (counts + 1)))
        self.contrasts = scipy.linalg.helmert(counts.shape[1]).T  # (p, p-1)
        n, self.functions = basis.shape
        self.centre = basis.mean(axis=0)
        self.nuisance = nuisance - nuisance.mean(axis=0)
        # One sample's worth of ridge keeps a small batch's bias finite.
        gram = self.nuisance.T @ self.nuisance
        self.nuisance_inverse = n * np.linalg.inv(gram + np.eye(len(gram)))
        self.overlap = self.nuisance_inverse @ self.nuisance.T @ basis / n
        self.used = self.functions + np.sum(self.nuisance_inverse * gram) / n
        centred = basis - self.centre
        contrasts = centred - self.nuisance @ self.overlap
        # Within a fold the basis is no longer centred or orthonormal, and it
        # loses a column when a class is missing.
        sizes, rotation = np.linalg.eigh(centred.T @ contrasts / n)
        self.whiten = rotation * np.where(sizes > 1e-9, sizes, np.inf) ** -0.5
        self.basis = basis
        self.design = np.column_stack([np.ones(n), contrasts, self.nuisance])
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
        (mean,), with_trait, with_rest = np.split(cross, [1, 1 + self.functions])
        effects = with_trait.T @ self.whiten
        others = self.nuisance_inverse @ with_rest
        residual = squares - np.outer(mean, mean) - with_rest.T @ others
        residual -= effects @ effects.T

        if self.fixed_shrinkage is None:
            freedom = max(round(n - self.used) - 1, n // 2)
            # Imputed variance lost no degrees of freedom, and must not compound.
            residual *= 1 + (n / freedom - 1) * self.observed_share
            self.shrinkage = automatic_shrinkage(residual, freedom)
        else:
            self.shrinkage = self.fixed_shrinkage
        gamma, beta, sigma = reduced_rank_m_step(
            effects, residual, self.dimensions, self.shrinkage
        )
        beta = beta @ self.whiten.T
        precision = np.linalg.inv(sigma)
        noise = self._as_factors(mean - gamma @ beta @ self.centre, sigma, precision)
        self.parameters = Parameters(
            noise, contrasts @ gamma, contrasts @ precision @ gamma, beta
        )
        self.effects = (self.parameters.loadings @ beta).T
        self.shifts = self.nuisance @ (
            others @ contrasts.T - self.overlap @ self.effects
        )
        self.prior = replace(
            noise, mean=noise.mean + self.basis @ self.effects + self.shifts
        )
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

    def marginal_prior(self) -> Gaussian:
        """Return the normal distribution with the moments of η over all samples."""
        noise = self.parameters.noise
        shifts = self.prior.mean - noise.mean
        _, sizes, axes = np.linalg.svd(
            shifts / np.sqrt(len(shifts)), full_matrices=False
        )
        spread = (sizes[:, None] * axes)[sizes > 1e-6]
        return replace(noise, factors=np.vstack([noise.factors, spread]))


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
    offsets: Array,
    draws: int = _PAPER_DRAWS,
) -> Array:
    """Return log f(x | y), (n, s), up to a constant for each sample.

    `offsets`, (n, d), is what each sample's batch and covariates add to u.

    The paper samples W under a mixture over the training traits, where a chain
    can stick in one component. These chains run under one normal prior instead,
    and importance weights f(u | y) / f(u) put the mixture back. With the full
    covariance that prior has the mixture's own moments, and the average is exactly
    the paper's. With the structured one it is the unsupervised prior.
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
        own = u - offsets[sample]
        overall = (own @ precision * own - own**2).sum(axis=1, keepdims=True) / 2
        result[sample] = logsumexp(own @ centres.T + overall, axis=0)
    return result - (centres**2).sum(axis=1) / 2
