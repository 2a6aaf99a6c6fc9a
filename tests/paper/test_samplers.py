"""Both samplers against quadrature."""

import numpy as np
import pytest
import quadrature

from q2_pamir.paper.chains import Chains, Target
from q2_pamir.paper.records import Gaussian, to_ratios

PRIOR = Gaussian(
    np.array([0.5, -1.0, 0.2]), np.array([[1.0, -0.6, 0.1]]), np.array([0.8, 1.5, 0.5])
)
CASES = [
    *[("cellwise", c) for c in quadrature.COUNTS],
    ("cellwise", (5_000_000, 10_000_000, 15_000_000)),
    ("cellwise", (0, 10_000_000, 20_000_000)),
    ("cellwise", (2**28, 2**29, 2**28)),
    # One step size cannot serve a zero cell beside two deep ones.
    *[("random-walk", c) for c in quadrature.COUNTS if c != (0, 400_000, 600_000)],
]


def exact(counts):
    factors = to_ratios(PRIOR.factors.T)
    diagonal = np.diag(PRIOR.variances[:2]) + PRIOR.variances[2]
    return quadrature.moments(
        counts, to_ratios(PRIOR.mean), factors @ factors.T + diagonal
    )


def burnt_in(counts, sampler, copies):
    table = np.tile(np.float32(counts), (copies, 1))
    chains = Chains(table, np.arange(copies, dtype=np.uint64), sampler)
    chains.advance(Target(PRIOR), 60, burn_in=True)
    return chains


@pytest.mark.parametrize(("sampler", "counts"), CASES)
def test_draws_have_the_exact_moments(sampler, counts):
    mean, covariance = exact(counts)
    chains, draws = burnt_in(counts, sampler, 1000), []
    for _ in range(20):
        chains.advance(Target(PRIOR), 5)
        draws.append(to_ratios(chains.latent().T))
    draws, sd = np.hstack(draws), np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(axis=1) - mean) / sd, 0, atol=0.04)
    error = (np.cov(draws) - covariance) / np.outer(sd, sd)
    np.testing.assert_allclose(error, 0, atol=0.05)


@pytest.mark.parametrize(("sampler", "counts"), CASES)
def test_the_control_variate_keeps_the_mean(sampler, counts):
    mean, covariance = exact(counts)
    estimates, _ = burnt_in(counts, sampler, 200).moments(Target(PRIOR), 200)
    error = to_ratios(estimates.mean(axis=0)) - mean
    np.testing.assert_allclose(error / np.sqrt(np.diag(covariance)), 0, atol=0.03)


def test_the_random_walk_is_exact_on_the_deep_ratio_beside_a_zero():
    counts = (0, 400_000, 600_000)
    mean, covariance = exact(counts)
    chains = burnt_in(counts, "random-walk", 4000)
    chains.advance(Target(PRIOR), 20)
    ratio = to_ratios(chains.latent().T)[1]
    assert abs(ratio.mean() - mean[1]) < 0.06 * np.sqrt(covariance[1, 1])
    assert ratio.var() == pytest.approx(covariance[1, 1], rel=0.1)


@pytest.mark.parametrize("reads", [100, 10_000, 30_000_000])
def test_the_default_sampler_mixes_at_any_depth(reads):
    generator = np.random.default_rng(0)
    prior = Gaussian(generator.normal(0, 3, 100), np.empty((0, 100)), np.full(100, 2.0))
    shares = np.exp(prior.mean + generator.normal(0, 2**0.5, (50, 100)))
    counts = generator.multinomial(reads, shares / shares.sum(axis=1, keepdims=True))
    chains = Chains(np.float32(counts), np.arange(50, dtype=np.uint64), "cellwise")
    assert chains.advance(Target(prior), 20) > 0.7
    path = []
    for _ in range(200):
        chains.advance(Target(prior), 1)
        path.append(to_ratios(chains.latent().T))
    path = np.array(path) - np.mean(path, axis=0)
    correlation = (path[5:] * path[:-5]).mean(axis=0) / path.var(axis=0)
    assert correlation.mean(axis=1).max() < 0.2


def test_the_random_walk_tunes_its_step():
    chains = burnt_in((2000, 3000, 5000), "random-walk", 100)
    assert chains.advance(Target(PRIOR), 50) == pytest.approx(0.234, abs=0.05)
