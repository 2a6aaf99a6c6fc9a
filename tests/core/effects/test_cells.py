"""The integrated likelihood of a count, against sums on a grid and the sampler."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

from q2_pamir.core.effects.cells import score_cells, table
from q2_pamir.core.sampling.chains import Chains, Target
from q2_pamir.core.structures import Gaussian


def score(counts, mean, sd, presence, absence=0.0):
    counts = np.array([counts], np.float32)
    residuals, weights = np.empty((2, *counts.shape), np.float32)
    means, trust = np.full_like(counts, mean), np.ones_like(counts[0])
    law = np.array([[np.log(sd)], [presence], [absence]])
    sums = np.empty((1, 12))
    score_cells(table(), counts, means, trust, *law, residuals, weights, sums)
    return residuals[0], weights[0], sums[0, :3]


def log_likelihood(count, mean, log_sd, log_odds):
    z, presence = np.linspace(-9, 9, 20_001), 1 / (1 + np.exp(-log_odds))
    chances = poisson.pmf(count, np.exp(mean + np.exp(log_sd) * z))
    there = np.average(chances, weights=norm.pdf(z))
    return np.log(presence * there + (1 - presence) * (count == 0))


@pytest.mark.parametrize("count", [0, 1, 5, 9, 300])
@pytest.mark.parametrize(("mean", "sd"), [(-4.1, 2.6), (0.3, 0.7), (3.9, 1.4)])
def test_scores_are_the_gradient(count, mean, sd):
    point = np.array([mean, np.log(sd), np.log(0.7 / 0.3)])
    gradient = [
        log_likelihood(count, *point + step) - log_likelihood(count, *point - step)
        for step in 1e-4 * np.eye(3)
    ]
    found = score([count], mean, sd, 0.7)[2]
    rtol = 0.04 if count < 8 else 0.1  # the normal form, here far into its tail
    np.testing.assert_allclose(found, np.divide(gradient, 2e-4), rtol=rtol, atol=0.02)


@pytest.mark.parametrize("mean", [-3, 0, 2, 6])
def test_residuals_average_zero_and_weights_are_their_slope(mean):
    generator = np.random.default_rng(0)
    rates = np.exp(generator.normal(mean, 1.5, 200_000))
    counts = generator.poisson(rates * (generator.random(len(rates)) < 0.6))
    residuals, weights, _ = score(counts, mean, 1.5, 0.6, 1.0)
    assert abs(residuals.mean()) < 0.015 * residuals.std()
    low, high = (score(counts, mean + d, 1.5, 0.6, 1.0)[0] for d in (-0.25, 0.25))
    assert (low - high).mean() / 0.5 == pytest.approx(weights[0], rel=0.06)


def test_it_agrees_with_the_sampler():
    """Many deep, steady features pin the level, which leaves each cell on its own."""
    counts = np.tile(np.r_[0, 1, 4, 20, np.full(60, 10**5)], (50, 1))
    means = np.r_[np.full(4, 0.5), np.full(60, np.log(10**5))]
    prior = Gaussian(means, np.empty((0, 64)), np.r_[np.full(4, 2), np.full(60, 1e-3)])
    chains = Chains(counts, np.arange(50, dtype=np.uint64), "cellwise")
    chains.advance(Target(prior), 10)
    residual = chains.moments(Target(prior), 100)[0].mean(axis=0) - means
    expected = 2 * score(counts[0, :4], 0.5, np.sqrt(2), 1 - 1e-6)[0]
    np.testing.assert_allclose(residual[:4] - residual[4:].mean(), expected, atol=0.03)
