"""Markov chains on the log abundances η of a block of samples, given counts."""

import hashlib

import numpy as np

from ..numerics.arrays import Array
from .records import Gaussian
from .samplers import PROPOSALS_PER_SWEEP, advance_cellwise, advance_random_walk

_VECTOR_WIDTH = 16


def content_keys(counts: Array, seed: int) -> Array:
    """Key each sample's random numbers by the seed and its own counts."""
    salt = f"{seed}:".encode()
    rows = np.ascontiguousarray(counts, dtype="<f4")
    digests = (hashlib.sha256(salt + row.tobytes()).digest()[:8] for row in rows)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


def _pad(values: Array, fill: float = 0, dtype: type = np.float32) -> Array:
    features = values.shape[-1]
    width = features + -features % _VECTOR_WIDTH
    padded: Array = np.full((*values.shape[:-1], width), fill, dtype)
    padded[..., :features] = values
    return padded


class Target:
    """A prior for η in the form that the samplers take.

    The free level is one more factor, first, which loads equally on all
    features and has a flat prior.
    """

    def __init__(self, prior: Gaussian) -> None:
        self.prior = prior
        self.design = np.vstack([np.ones(len(prior.variances)), prior.factors])
        self.score_precision = np.diag([0.0] + [1.0] * len(prior.factors))
        scaled = self.design / prior.variances
        self.score_covariance = np.linalg.inv(
            scaled @ self.design.T + self.score_precision
        )
        # Rotated so that the scores, given η, are independent with variance one.
        rotated = np.linalg.cholesky(self.score_covariance).T @ self.design
        self.factors = _pad(rotated)
        self.exact_projectors = rotated / prior.variances
        self.projectors = _pad(self.exact_projectors)
        self.variances = _pad(prior.variances, fill=1)
        self.means = _pad(np.atleast_2d(prior.mean))


class Chains:
    """One chain for each row of `counts`, which needs at least one read.

    Attributes
    ----------
    state : (n, padded p) log rates less `offsets`, which are log max(x, 1)
    keys : (n,) seeds of the chains
    rows : where these samples stand in a prior that has a mean for each
    """

    def __init__(
        self, counts: Array, keys: Array, sampler: str, rows: slice = slice(None)
    ) -> None:
        self.features = counts.shape[1]
        self.counts = _pad(counts)
        self.offsets = np.log(np.maximum(self.counts, 1))
        self.reads = np.maximum(counts.sum(axis=1, dtype=float), 1)
        self.state = np.where(self.counts > 0, np.float32(0), np.float32(-1.5))
        self.keys = keys.copy()
        self.sampler = sampler
        self.rows = rows
        self.steps = 1 / np.sqrt(self.reads)
        self.sweeps = 0

    def start_near(self, prior: Gaussian) -> None:
        """Move zero cells to where the prior and the depth expect them."""
        log_rates = prior.mean + prior.variances / 2
        level = np.log(self.reads) - np.logaddexp.reduce(log_rates)
        expected = np.minimum(level[:, None] + prior.mean, -1)
        state = self.state[:, : self.features]
        np.copyto(state, expected, where=self.counts[:, : self.features] == 0)

    def start_at(self, log_rates: Array) -> None:
        used = slice(None), slice(self.features)
        self.state[used] = log_rates - self.offsets[used]

    def latent(self) -> Array:
        """Return the current draw of η, (n, p), at an arbitrary level."""
        return self._log_rates(self.state)

    def advance(self, target: Target, sweeps: int, burn_in: bool = False) -> float:
        """Run sweeps, and return their acceptance rate."""
        unused = np.empty((0, 0), np.float32)
        return self._run(target, sweeps, burn_in, unused, unused)

    def moments(self, target: Target, sweeps: int) -> tuple[Array, Array]:
        """Estimate the posterior mean of η and each cell's variance, (n, p).

        The gradient of the log posterior has mean zero, so a Newton step along
        its average over the draws is a control variate. It removes about nine
        tenths of the Monte Carlo variance, and vanishes as the run grows.
        """
        state_sum, excess_sum = np.zeros_like(self.state), np.zeros_like(self.state)
        self._run(target, sweeps, False, state_sum, excess_sum)
        prior, design = target.prior, target.design
        residual = self._log_rates(state_sum / np.float32(sweeps)) - prior.mean
        excess = excess_sum[:, : self.features] / np.float64(sweeps)
        rates = np.maximum(excess.astype(float) + self.counts[:, : self.features], 0)

        prior_share = 1 / (1 + rates * prior.variances)
        information = rates * prior_share
        pull = information * residual - excess * prior_share
        # Products are taken sample by sample, so that none depends on its block.
        precision = (information[:, None, :] * design) @ design.T
        scores = np.linalg.solve(
            precision + target.score_precision, design @ pull[:, :, None]
        )
        shared = (scores.transpose(0, 2, 1) @ design)[:, 0]
        mean = prior.mean + prior_share * shared + prior.variances * pull
        return mean - mean.mean(axis=1, keepdims=True), prior.variances * prior_share

    def _log_rates(self, state: Array) -> Array:
        used = slice(None), slice(self.features)
        return np.add(state[used], self.offsets[used], dtype=float)

    def _run(self, target: Target, sweeps: int, burn_in: bool, *sums: Array) -> float:
        means = target.means if len(target.means) == 1 else target.means[self.rows]
        if self.sampler == "random-walk":
            accepted = advance_random_walk(
                self.state,
                self.counts,
                self.reads,
                self.keys,
                means,
                target.exact_projectors,
                np.array(target.prior.variances),
                self.features,
                self.sweeps,
                sweeps,
                *sums,
                self.steps,
                burn_in,
            )
            proposals = PROPOSALS_PER_SWEEP
        else:
            accepted = advance_cellwise(
                self.state,
                self.counts,
                self.offsets,
                self.reads,
                self.keys,
                means,
                target.factors,
                target.projectors,
                target.variances,
                self.features,
                self.sweeps,
                sweeps,
                *sums,
            )
            proposals = self.features
        self.sweeps += sweeps
        return accepted / (proposals * sweeps * len(self.state))
