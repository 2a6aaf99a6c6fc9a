"""The mixed model's parts, against closed forms and plain tests."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import digamma

from q2_pamir.effects.log_counts import log_counts, log_size_factors
from q2_pamir.effects.moderation import any_of, moderate, skewed_error
from q2_pamir.effects.results import BETWEEN, POOLED, WITHIN
from q2_pamir.effects.strata import Nuisance, Stratum
from q2_pamir.numerics.workers import Workers


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def t_test(kind, y, z, groups=None, correlation=0.0):
    n = len(y)
    groups = np.arange(n) if groups is None else groups
    design = Nuisance(groups, np.zeros(n, int), np.empty((n, 0)))
    stratum = Stratum(kind, design, 1.0 * y[:, None], None, correlation)
    found = stratum.estimator(np.ones(1))
    squares = np.sum(found.residuals(z[:, None]) ** 2)
    return found.weights @ z / np.sqrt(squares * found.variance), found.freedom


def test_each_stratum_is_the_plain_test_of_its_design(generator):
    z, y = generator.normal(size=24), np.arange(24) % 2
    plain = stats.ttest_ind(z[1::2], z[::2]).statistic
    assert t_test(POOLED, y, z) == pytest.approx((plain, 22), rel=1e-4)
    paired = stats.ttest_rel(z[1::2], z[::2]).statistic
    assert t_test(WITHIN, y, z, np.arange(24) // 2) == pytest.approx((paired, 11), 1e-4)
    cages, means = np.arange(24) // 3, z.reshape(8, 3).mean(axis=1)
    of_means = stats.ttest_ind(means[1::2], means[::2]).statistic
    for kind in (POOLED, BETWEEN):
        found = t_test(kind, cages % 2, z, cages, 0.4)
        assert found == pytest.approx((of_means, 6), rel=1e-4)
    time = np.arange(24) % 3
    slopes = z[2::3] - z[::3]
    of_slopes = stats.ttest_1samp(slopes, 0).statistic
    assert t_test(WITHIN, time, z, cages) == pytest.approx((of_slopes, 7), rel=1e-4)


def test_a_rare_feature_s_transform_is_the_harmonic_number():
    counts = np.r_[0, np.ones(40), 2, 3, 10, 50][:, None]
    found = log_counts(counts, np.zeros(45), np.ones(45), 1, Workers())
    expected = digamma(counts + 1) + np.euler_gamma
    np.testing.assert_allclose(found.values, expected, atol=0.01)


def test_the_transform_s_mean_ignores_depth_and_follows_its_sensitivity(generator):
    depths = np.log(np.repeat([1, 10], 40_000))
    counts = generator.poisson(np.exp(depths)[:, None] * [30, 3000])
    found = log_counts(counts, depths, np.ones(80_000), 1, Workers())
    rates = found.one_read * np.sqrt(10) * [30, 3000]
    exact = [integrate.quad(lambda u: -np.expm1(-u) / u, 0, r)[0] for r in rates]
    for half in np.split(found.values, 2):
        np.testing.assert_allclose(half.mean(axis=0, dtype=float), exact, rtol=0.01)
    np.testing.assert_allclose(found.seen, -np.expm1(-rates), rtol=0.01)


def test_size_factors_see_past_a_bloom(generator):
    y, truth = np.arange(60) % 2, generator.normal(3, 1, 60)
    logs = truth[:, None] + generator.normal(generator.normal(size=80), 1, (60, 80))
    logs[:, 0] += 8 * y
    found = log_size_factors(generator.poisson(np.exp(logs)), 1.0 * y[:, None])
    assert np.std(found - truth) < 0.15


def test_moderation_recovers_its_prior(generator):
    trend = generator.normal(size=(20_000, 1))
    true = np.exp(trend[:, 0]) * 8 / generator.chisquare(8, 20_000)
    observed = true * generator.chisquare(4, 20_000) / 4
    variances, freedom = moderate(observed, 4, trend, np.ones(20_000, bool))
    t = generator.normal(0, np.sqrt(true)) / np.sqrt(variances)
    assert 10 < freedom < 18
    assert np.mean(np.abs(t) > stats.t.ppf(0.995, freedom)) == pytest.approx(0.01, 0.4)


def test_a_skewed_tail_is_the_gamma_s():
    shape, t = 10, 5.0
    exact = stats.norm.isf(stats.gamma.sf(shape + t * np.sqrt(shape), shape))
    skewness = np.array([2, -2]) / np.sqrt(shape)
    np.testing.assert_allclose(
        t / skewed_error(t, skewness, 1e9), [exact, t], rtol=0.04
    )


def test_any_difference_by_hand():
    p_values = np.array([[0.01, 0.5, 0.9], [0.04, 0.03, 0.02]])
    np.testing.assert_allclose(any_of(p_values), [0.04, 0.04])
