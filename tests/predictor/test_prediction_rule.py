"""The paper's rule against quadrature, and from opposite starts."""

import numpy as np
import pytest
import quadrature
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.paper.algorithm import paper_rule
from q2_pamir.paper.chains import Chains, Target
from q2_pamir.paper.simulation import sparse_study

PAPER = {"covariance": "full", "calibrate": False, "min_prevalence": 0}


def three_features(y):
    generator = np.random.default_rng(0)
    latent = np.outer(y, [1.0, -0.7, 0]) + generator.normal(size=(len(y), 3))
    return generator.multinomial(5000, softmax(latent, axis=1))


def exact_posterior(model, basis, shares, counts):
    w, log_likelihood = quadrature.grid(counts)
    means = model.mu_ + basis @ (model.gamma_ @ model.beta_).T
    evidence = [
        logsumexp(log_likelihood + multivariate_normal(mean, model.sigma_).logpdf(w))
        for mean in means
    ]
    return softmax(evidence + np.log(shares))


@pytest.mark.parametrize("sampler", ["cellwise", "random-walk"])
def test_class_probabilities(sampler):
    y = np.repeat([0, 1], [50, 30])
    model = PAMIRClassifier(sampler=sampler, **PAPER).fit(three_features(y), y)
    basis = (np.array([[0], [1]]) - y.mean()) / y.std()
    cases = quadrature.COUNTS if sampler == "cellwise" else quadrature.COUNTS[:4]
    exact = [exact_posterior(model, basis, [50, 30], counts) for counts in cases]
    np.testing.assert_allclose(model.predict_proba(np.array(cases)), exact, atol=0.025)


def test_expected_value():
    values = np.linspace(-1.5, 1.5, 5)
    y = np.repeat(values, 16)
    model = PAMIRRegressor(basis="polynomial", degree=1, **PAPER)
    model.fit(three_features(y), y)
    exact = [
        exact_posterior(model, values[:, None] / y.std(), np.ones(5), counts) @ values
        for counts in quadrature.COUNTS
    ]
    found = model.predict(np.array(quadrature.COUNTS))
    np.testing.assert_allclose(found, exact, atol=0.04)


def test_opposite_starts_agree_with_many_features():
    study = sparse_study(130, 400, 300, seed=0, classes=2)
    model = PAMIRClassifier(min_prevalence=0, calibrate=False)
    fitted = model.fit(study.counts[:120], study.y[:120])._model
    fit, counts = fitted.fit, np.float32(study.counts[120:, fitted.features.modelled])
    target, answers = Target(fit.prior), []
    for sign in (-1, 1):
        chains = Chains(
            counts, np.arange(10, dtype=np.uint64) + (sign + 1) * 5, "cellwise"
        )
        chains.state[:, : chains.features] += (
            4 * sign * np.sign(fit.parameters.weights.T)
        )
        chains.advance(target, 20)
        rule = paper_rule(
            chains, target, fit.parameters, fit.support, np.zeros((10, 1))
        )
        answers.append(softmax(rule, axis=1))
    assert np.ptp(answers[0]) > 0.5
    np.testing.assert_allclose(*answers, atol=0.07)
