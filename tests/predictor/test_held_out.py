"""The held-out rule against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.numerics.arrays import normalise
from q2_pamir.predictor import held_out
from q2_pamir.predictor.training_set import Blocking
from q2_pamir.study.design import Design
from q2_pamir.study.trait import trait_of


def labels(y):
    n = len(y)
    design = Design(n)
    layout = Blocking(design, np.arange(n) % 5)
    return layout.held_out(trait_of(y, [str(k) for k in np.unique(y)]))


def test_many_samples_give_the_true_distribution():
    generator = np.random.default_rng(0)
    known = labels(generator.integers(3, size=40_000))
    slopes, noise = np.array([[1, 0.3], [0.3, 0.4]]), np.array([[1, -0.2], [-0.2, 0.5]])
    scores = known.contrasts @ slopes
    scores += generator.multivariate_normal([0, 0], noise, len(scores))
    rule = held_out.fit_rule(scores, known)
    np.testing.assert_allclose(rule.slopes, slopes, atol=0.02)
    np.testing.assert_allclose(rule.covariance, noise, atol=0.02)

    means = known.trait.support.basis @ slopes
    exact = [stats.multivariate_normal(m, noise).pdf(rule.scores) for m in means]
    exact = np.array(exact).T * known.trait.support.counts
    found = normalise(
        rule.log_likelihood(np.eye(2)) + np.log(known.trait.support.counts)
    )
    assert np.abs(found - exact / exact.sum(axis=1, keepdims=True)).mean() < 0.005


@pytest.mark.parametrize("estimate", [-0.3, 0.05, 0.4, 2.0])
@pytest.mark.parametrize("error", [0.1, 0.3])
def test_the_slope_is_a_posterior_mean(estimate, error):
    prior = stats.lognorm(held_out._LOG_SLOPE_SD, scale=held_out._USUAL_SLOPE)

    def moment(power):
        return (1 - held_out._NO_SIGNAL) * integrate.quad(
            lambda g: g**power * prior.pdf(g) * stats.norm.pdf(estimate, g, error),
            *(0, 6),
            points=[0.2, max(estimate, 0.3)],
        )[0]

    none = held_out._NO_SIGNAL * stats.norm.pdf(estimate, 0, error)
    found = held_out._posterior_slope(estimate, error)
    assert found == pytest.approx(moment(1) / (none + moment(0)), abs=0.005)


def test_the_quirks_of_a_few_groups_are_not_taken_for_the_trait():
    groups, certainty, coverage = np.arange(120) // 15, [], []
    for seed in range(10):
        generator = np.random.default_rng(seed)
        latent = generator.normal(0, 1, (8, 60))[groups] + generator.normal(
            size=(120, 60)
        )
        counts = generator.poisson(np.exp(latent + 2))
        model = PAMIRClassifier().fit(counts[:60], groups[:60] % 2, groups[:60])
        certainty.append(model.predict_proba(counts[60:]).max(axis=1).mean())
        y = generator.normal(size=8)[groups] + generator.normal(size=120)
        model = PAMIRRegressor().fit(counts[:60], y[:60], groups[:60])
        lower, upper = model.predict_interval(counts[60:]).T
        coverage.append(np.mean((lower <= y[60:]) & (y[60:] <= upper)))
    assert np.mean(certainty) < 0.65 and np.mean(coverage) > 0.78
