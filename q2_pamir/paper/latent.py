"""Posterior summaries of η for a table of samples whose trait is unknown.

They are sampled, or integrated if the prior's features are independent. Given its
sample's level, a cell's posterior then has one dimension: a log rate λ with prior
N(m, v), and a Poisson count x. Its nearest normal (in the variational sense) has
variance s = v / (1 + ω) and mean m + vx − ω, where ω is v times the expected rate and
solves

    ω + log ω = m + vx + log v + s / 2.

The level is the one at which the expected rates add up to the reads. The tests hold
the result to long runs of the sampler.
"""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.fastmath import log
from ..numerics.jit import inline, kernel
from ..numerics.workers import Workers, blocks
from .chains import Chains, Target, content_keys
from .records import Gaussian
from .samplers import dot, wright_omega

TRAINING_SWEEPS = 20
THINNED_SWEEPS = 10
PREDICTION_SWEEPS = 50
_BURN_IN = 4
_MOST_STEPS = 30  # of the level, in `integrated_moments`
_SMALL_STEP = 0.1  # the last one is taken along the tangent
f32 = np.float32


def _effort(prior: Gaussian, sampler: str) -> int:
    """Return how many times the usual number of sweeps these chains need."""
    if sampler == "random-walk":
        return 12
    return 3 if len(prior.factors) else 1


def sample_blocks(rows: int, prior: Gaussian) -> list[slice]:
    """Cut a table into blocks of samples, fewer to a block if they are wide."""
    width = len(prior.variances) * (1 + len(prior.factors) // 4)
    return blocks(rows, max(width, 256))  # the support has up to 256 points


def warm_chains(counts: Array, target: Target, sampler: str, seed: int) -> Chains:
    """Return chains that have been through their burn-in."""
    chains = Chains(counts, content_keys(counts, seed), sampler)
    chains.start_near(target.prior)
    chains.advance(target, _BURN_IN * _effort(target.prior, sampler), burn_in=True)
    return chains


def posterior_moments(
    chains: Chains, target: Target, sweeps: int
) -> tuple[Array, Array]:
    return chains.moments(target, sweeps * _effort(target.prior, chains.sampler))


def can_integrate(prior: Gaussian, sampler: str) -> bool:
    return sampler == "cellwise" and not len(prior.factors)


def latent_means(
    counts: Array,
    prior: Gaussian,
    sampler: str,
    seed: int,
    workers: Workers,
    sweeps: int = TRAINING_SWEEPS,
) -> tuple[Array, Array]:
    """Return E(η | x), (n, p) centred by row, and its mean posterior variance, (p,)."""
    target = None if can_integrate(prior, sampler) else Target(prior)
    means = np.empty(counts.shape, np.float32)

    def fill(rows: slice) -> tuple[Array]:
        if target is None:
            means[rows], shares, _ = integrated_moments(counts[rows], prior)
            return (shares.sum(axis=0) * prior.variances,)
        chains = warm_chains(counts[rows], target, sampler, seed)
        means[rows], variances = posterior_moments(chains, target, sweeps)
        return (variances.sum(axis=0),)

    (variances,) = workers.sum(
        fill, sample_blocks(len(counts), prior), "Inferring abundances"
    )
    return means, variances / len(counts)


def integrated_moments(counts: Array, prior: Gaussian) -> tuple[Array, Array, Array]:
    """Return E(η | x) centred by row, and the share of each prior variance left.

    The third result, (n,), is what to add to each row for its log rates.
    """
    levels = np.empty(len(counts), f32)
    means, shares = np.empty(counts.shape, f32), np.empty(counts.shape, f32)
    _integrate(
        np.ascontiguousarray(counts, f32),
        prior.mean.astype(f32),
        prior.variances.astype(f32),
        np.logaddexp.reduce(prior.mean + prior.variances / 2),
        means,
        shares,
        levels,
    )
    return means, shares, levels


@inline
def _solve_cells(
    omegas: Any, counts: Any, shifts: Any, variances: Any, level: Any
) -> None:
    """Write a rough ω for each cell; `shifts` is μ + log v."""
    for j in range(omegas.size):
        z = level + shifts[j] + counts[j] * variances[j]
        spread = variances[j] / (f32(1) + wright_omega(z))
        omegas[j] = wright_omega(z + f32(0.5) * spread)


@inline
def _polish(
    departures: Any, omegas: Any, counts: Any, shifts: Any, variances: Any, level: Any
) -> None:
    """Take a Newton step in log ω, and write the mean's departure from the prior's."""
    for j in range(omegas.size):
        omega, share = omegas[j], f32(1) / (f32(1) + omegas[j])
        half = f32(0.5) * variances[j] * share
        departure = log(omega) - half - level - shifts[j]
        slope = f32(1) + omega * half * share
        miss = counts[j] * variances[j] - omega - departure
        departures[j] = departure + miss * slope / (omega + slope)


@inline
def _prior_shares(shares: Any, omegas: Any, variances: Any) -> None:
    """Write the derivative of each cell's mean by its prior mean."""
    for j in range(omegas.size):
        omega, share = omegas[j], f32(1) / (f32(1) + omegas[j])
        slope = f32(1) + f32(0.5) * variances[j] * omega * share * share
        shares[j] = slope / (omega + slope)


@kernel
def _integrate(
    counts: Any,
    mean: Any,
    variances: Any,
    log_total: float,
    means: Any,
    shares: Any,
    levels: Any,
) -> None:
    p = counts.shape[1]
    shifts, precisions = np.empty(p, f32), np.empty(p, f32)
    omegas, ones = np.empty(p, f32), np.empty(p, f32)
    for j in range(p):
        shifts[j] = mean[j] + np.log(variances[j])
        precisions[j], ones[j] = f32(1) / variances[j], 1
    total = dot(precisions, ones)
    for i in range(counts.shape[0]):
        row, found, share = counts[i], means[i], shares[i]
        level = np.log(max(dot(row, ones), 1.0)) - log_total
        step = 0.0
        for _ in range(_MOST_STEPS):
            level += step
            _solve_cells(omegas, row, shifts, variances, f32(level))
            _polish(found, omegas, row, shifts, variances, f32(level))
            _prior_shares(share, omegas, variances)
            information = max(total - dot(share, precisions), 1e-3)
            step = min(max(dot(found, precisions) / information, -2.0), 2.0)
            if abs(step) < _SMALL_STEP:
                break
        for j in range(p):
            found[j] += mean[j] + f32(step) * (share[j] - f32(1))
        centre = dot(found, ones) / f32(p)
        levels[i] = centre + level + step
        for j in range(p):
            found[j] -= centre
