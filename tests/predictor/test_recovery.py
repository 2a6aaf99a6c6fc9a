"""Simulated truth comes back, with honest uncertainty."""

import numpy as np
import pytest
from helpers import cosine
from scipy.linalg import subspace_angles
from scipy.special import softmax
from sklearn.metrics import log_loss, roc_auc_score

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.paper.simulation import paper_study, sparse_study
from q2_pamir.predictor.depth import thin

COVARIANCES = pytest.mark.parametrize("covariance", ["structured", "full"])


@COVARIANCES
@pytest.mark.parametrize("d", [1, 2])
def test_parameters(covariance, d):
    generator = np.random.default_rng(d)
    n, q = 1500, 7
    sigma = 0.5 * np.eye(q) + 0.3
    gamma = np.linalg.cholesky(sigma) @ np.linalg.qr(generator.normal(size=(q, d)))[0]
    y, mu = generator.uniform(-1, 1, n), generator.normal(0, 0.5, q)
    v = np.column_stack([3 * y, 3 * (y**2 - 1 / 3)])[:, :d]
    w = mu + v @ gamma.T + generator.multivariate_normal(np.zeros(q), sigma, n)
    counts = generator.multinomial(5000, softmax(np.c_[w, np.zeros(n)], axis=1))

    model = PAMIRRegressor(covariance=covariance, basis="polynomial", degree=2)
    model.fit(counts, y)
    assert model.chosen_["dimensions"] == d and model.converged_
    assert subspace_angles(model.gamma_, gamma).max() < 0.12
    np.testing.assert_allclose(np.abs(model.gamma_), np.abs(gamma), atol=0.15)
    np.testing.assert_allclose(
        np.abs(model.beta_).max(axis=1), v.std(axis=0), rtol=0.12
    )
    np.testing.assert_allclose(model.mu_, mu + v.mean(axis=0) @ gamma.T, atol=0.1)
    np.testing.assert_allclose(model.sigma_, sigma, atol=0.15)


@COVARIANCES
def test_the_papers_design(covariance):
    study = paper_study(150, 10, 10_000, seed=0)
    model = PAMIRRegressor(covariance=covariance).fit(study.counts[:100], study.y[:100])
    assert cosine(model.gamma_[:, 0], study.effects[:-1]) > 0.98
    assert np.mean((model.predict(study.counts[100:]) - study.y[100:]) ** 2) < 0.072


@COVARIANCES
@pytest.mark.parametrize("classes", [2, 4])
def test_the_constraint_and_the_weights(covariance, classes):
    study = sparse_study(60, 25, 1000, 0, classes)
    model = PAMIRClassifier(covariance=covariance, dimensions=classes - 1)
    model.fit(study.counts, study.y)
    weights = np.linalg.solve(model.sigma_, model.gamma_)
    np.testing.assert_allclose(model.gamma_.T @ weights, np.eye(classes - 1), atol=1e-8)
    np.testing.assert_allclose(weights, model.weights_[:-1], atol=1e-8)
    assert np.linalg.eigvalsh(model.sigma_).min() > 0
    assert (model.beta_.max(axis=1) == np.abs(model.beta_).max(axis=1)).all()


@COVARIANCES
def test_the_reduction_of_a_deep_sample_is_the_papers_formula(covariance):
    study = paper_study(60, 6, 10**9, seed=0, classes=2)
    model = PAMIRClassifier(covariance=covariance).fit(study.counts, study.y)
    w = np.log(study.counts[:, :-1] / study.counts[:, -1:])
    exact = (w - model.mu_) @ np.linalg.solve(model.sigma_, model.gamma_)
    np.testing.assert_allclose(model.transform(study.counts), exact, atol=0.02)


def test_intervals_cover_and_widen_as_reads_fall():
    # Over seeds, since each depth's quantile has its own noise.
    widths, misses = np.zeros(3), np.zeros((3, 2))
    for seed in range(4):
        study = sparse_study(1200, 100, 10_000, seed)
        model = PAMIRRegressor().fit(study.counts[:200], study.y[:200])
        y = study.y[200:]
        for k, depth in enumerate((10**9, 300, 20)):
            counts = thin(study.counts[200:], depth, np.random.RandomState(0))
            for j, level in enumerate((0.5, 0.9)):
                lower, upper = model.predict_interval(counts, level).T
                misses[k, j] += (np.mean((lower <= y) & (y <= upper)) - level) / 4
            widths[k] += np.mean(upper - lower)
    assert np.abs(misses).max() < 0.05
    assert widths[0] < widths[1] < widths[2]


def test_probabilities_are_honest_at_any_depth():
    study = sparse_study(1100, 500, 3000, seed=0, classes=2)
    model = PAMIRClassifier().fit(study.counts[:100], study.y[:100])
    for depth in (10**9, 30):
        counts = thin(study.counts[100:], depth, np.random.RandomState(0))
        chances = model.predict_proba(counts)
        right = np.mean(chances.argmax(axis=1) == study.y[100:])
        assert chances.max(axis=1).mean() == pytest.approx(right, abs=0.06)
        assert right > 0.55


def test_shuffled_labels_give_the_class_shares():
    study, found = sparse_study(400, 500, 3000, seed=0), []
    for seed in range(1, 13):
        y = np.random.default_rng(seed).random(400) < 0.3
        model = PAMIRClassifier().fit(study.counts[:100], y[:100])
        chances = model.predict_proba(study.counts[100:])[:, 1]
        distance = np.abs(chances - y[:100].mean()).mean()
        found.append((roc_auc_score(y[100:], chances), distance))
    auc, distance = np.mean(found, axis=0)
    assert auc == pytest.approx(0.5, abs=0.03) and distance < 0.05


@pytest.mark.parametrize("repeats", [1, 4])
def test_loading_intervals_cover(repeats):
    effects = np.r_[0.6, -0.6, 0.3, -0.3, np.zeros(16)]
    groups, hits = np.arange(120) // repeats, []
    y = groups % 2
    for seed in range(25):
        generator = np.random.default_rng(seed)
        subjects = generator.normal(0, 0.7, (120, 20))[groups]
        latent = np.outer(y, effects) + subjects + generator.normal(0, 0.7, (120, 20))
        counts = generator.multinomial(5000, softmax(latent, axis=1))
        model = PAMIRClassifier().fit(counts, y, groups)
        truth = effects * y.std() / model.beta_[0, 0]
        hits.append(
            np.abs(model.loadings_.T - truth) < model._model.fit.loading_margins.T
        )
    assert 0.92 < np.mean(hits) < 0.98


@pytest.mark.parametrize(("n", "classes"), [(60, 15), (100, 50)])
def test_many_random_classes_stay_near_chance(n, classes):
    study = sparse_study(n + 300, 100, 3000, seed=0)
    y = np.arange(n + 300) % classes
    chances = (
        PAMIRClassifier().fit(study.counts[:n], y[:n]).predict_proba(study.counts[n:])
    )
    assert log_loss(y[n:], chances) < np.log(classes) + 0.15


def test_a_much_deeper_run_stays_calibrated():
    train, test = sparse_study(150, 300, 1000, 0), sparse_study(500, 300, 10**5, 9)
    model = PAMIRRegressor().fit(train.counts, train.y)
    lower, upper = model.predict_interval(test.counts).T
    assert np.mean((lower <= test.y) & (test.y <= upper)) > 0.86
    assert abs(np.mean(model.predict(test.counts) - test.y)) < 0.12


def test_one_outlying_trait_value_leaves_the_ranking():
    study = paper_study(280, 10, 3000, seed=4)
    model = PAMIRRegressor().fit(study.counts[:80], np.r_[100, study.y[1:80]])
    assert model.chosen_["basis"] == "rank-spline"
    assert np.median(np.abs(model.predict(study.counts[80:]) - study.y[80:])) < 0.3
