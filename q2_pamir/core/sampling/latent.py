"""Posterior summaries of η for a table of samples whose trait is unknown."""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..structures import Gaussian
from .chains import Chains, Target, content_keys
from .integrated import integrated_moments

TRAINING_SWEEPS = 20
THINNED_SWEEPS = 10
PREDICTION_SWEEPS = 50
_BURN_IN = 4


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
