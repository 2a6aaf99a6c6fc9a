"""Integrated posterior means against long runs of the sampler."""

import numpy as np
import pytest
from scipy.special import softmax

from q2_pamir.paper.chains import Target
from q2_pamir.paper.latent import integrated_moments, warm_chains
from q2_pamir.paper.records import Gaussian


@pytest.mark.parametrize("p", [5, 300])
@pytest.mark.parametrize("reads", [10, 1000, 10_000_000])
def test_they_agree(p, reads):
    generator = np.random.default_rng(p)
    mean, variances = generator.normal(0, 3, p), generator.uniform(0.3, 4, p)
    prior = Gaussian(mean - mean.mean(), np.empty((0, p)), variances)
    shares = softmax(generator.normal(mean, np.sqrt(variances), (20, p)), axis=1)
    counts = np.float32(generator.multinomial(reads, shares))
    chains = warm_chains(counts, Target(prior), "cellwise", 0)
    sampled, spread = chains.moments(Target(prior), 3000)

    means, left, _ = integrated_moments(counts, prior)
    errors = means - (sampled - sampled.mean(axis=1, keepdims=True))
    # The level is taken as known, which is roughest with few reads and few features.
    tolerance = 0.12 if p * reads < 100 else 0.03
    assert np.sqrt(np.mean(errors**2)) < tolerance
    assert np.abs(errors).max() < 0.2 + 2 * tolerance
    if p > 5 and reads < 10**6:  # else the level's own variance is much of it
        assert np.mean(left * variances) == pytest.approx(spread.mean(), rel=0.05)
