"""The rule's heavy tails, and what they and the thinning protect against."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.metrics import roc_auc_score

from q2_pamir import PAMIRClassifier
from q2_pamir.paper.simulation import paper_study, sparse_study
from q2_pamir.predictor import held_out as reliability

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
SHARES = np.array([0.2, 0.3, 0.5])


def test_em_recovers_the_shares_of_the_reliabilities():
    generator, true = np.random.default_rng(0), np.array([0.1, 0, 0.9, 0, 0])
    normal = generator.normal(0, 6, (20_000, 3))
    tau = generator.choice(reliability.RELIABILITIES, (len(normal), 1), p=true)
    y = (tau * normal + np.log(SHARES) + generator.gumbel(size=normal.shape)).argmax(1)
    found = reliability.learn_reliabilities(normal, SHARES, y, np.arange(len(y)))
    exact = 0.1 * SHARES + 0.9 * softmax(normal + np.log(SHARES), axis=1)
    chances = np.exp(reliability.heavy_tailed(normal, SHARES, found[None])) * SHARES
    assert found[0] == pytest.approx(0.1, abs=0.025)
    assert np.abs(chances - exact).mean() < 0.01


def test_the_gradient_matches_finite_differences():
    generator = np.random.default_rng(0)
    normal, pull, step = generator.normal(0, 2, (3, 4, 3))
    weights = generator.dirichlet(np.ones(5), 4)
    ends = [
        reliability.heavy_tailed(normal + h * step, SHARES, weights)
        for h in (1e-5, -1e-5)
    ]
    found = reliability.through_tails(pull, normal, SHARES, weights)
    exact = (pull * (ends[0] - ends[1])).sum(axis=1) / 2e-5
    np.testing.assert_allclose((found * step).sum(axis=1), exact, atol=1e-6)


@pytest.mark.parametrize(("n", "swapped", "least"), [(20, 0, 0.005), (600, 30, 0.03)])
def test_clear_classes_are_only_as_sure_as_their_labels(n, swapped, least):
    study = paper_study(n + 100, 10, 5000, seed=0, classes=2)
    y = np.where(np.arange(n) < swapped, 1 - study.y[:n], study.y[:n])
    chances = PAMIRClassifier().fit(study.counts[:n], y).predict_proba(study.counts[n:])
    assert (chances.argmax(axis=1) == study.y[n:]).all()
    assert least < chances.min() and chances.min(axis=1).max() < 0.07


def test_depth_that_follows_the_class_is_not_learnt():
    scores = []
    for seed in range(6):
        generator, y = np.random.default_rng(seed), np.arange(240) % 2
        counts = sparse_study(240, 300, 10_000, seed).counts
        counts = generator.binomial(counts, np.where(y, 1, 0.1)[:, None])
        model = PAMIRClassifier().fit(counts[:120], y[:120])
        scores.append(roc_auc_score(y[120:], model.predict_proba(counts[120:])[:, 1]))
    assert np.mean(scores) == pytest.approx(0.5, abs=0.1)


def with_a_shallow_class(seed, reads):
    """Two deep classes that differ, and a third that is the first, barely read."""
    study = sparse_study(400, 300, 20_000, seed, classes=2)
    y = np.where((study.y == 0) & (np.arange(400) % 8 == 0), 2, study.y)
    kept = np.where(y == 2, reads / 20_000, 1)[:, None]
    return np.random.default_rng(seed).binomial(study.counts, kept), y


def test_a_small_shallow_class_neither_costs_the_others_nor_is_told_by_depth():
    costs, leaks = [], []
    for seed in range(6):
        counts, y = with_a_shallow_class(seed, 60)
        train, deep = np.arange(400) < 160, y < 2
        models = [PAMIRClassifier().fit(counts[k], y[k]) for k in (train, train & deep)]
        odds = [np.log(model.predict_proba(counts)) for model in models]
        test = ~train & deep
        both, alone = (roc_auc_score(y[test], (x[:, 1] - x[:, 0])[test]) for x in odds)
        costs.append(alone - both)
        test = ~train & (y != 1)
        leaks.append(roc_auc_score(y[test], (odds[0][:, 2] - odds[0][:, 0])[test]))
    assert np.mean(costs) < 0.05
    assert np.mean(leaks) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_a_strong_covariate_is_inside_the_heavy_tails(share):
    n, generator = 400, np.random.default_rng(0)
    counts, y = sparse_study(n + 2, 30, 2000, 0).counts, np.arange(n) < share * n
    z = pd.DataFrame({"z": np.r_[3 * y + generator.normal(size=n), -6, 9]})
    model = PAMIRClassifier().fit(counts[:n], y, covariates=z[:n])
    chances = model.predict_proba(counts[n:], covariates=z[n:])
    assert (np.diag(chances) > 0.97).all()
    assert chances.min() > share / (n + 16) / 2


def test_many_samples_of_a_few_subjects_do_not_buy_certainty():
    study = sparse_study(160, 60, 5000, 0, classes=2)
    counts = study.counts + 300 * np.outer(study.y, np.arange(60) < 10)
    few, many = (
        PAMIRClassifier().fit(counts, study.y, groups).predict_proba(counts).min()
        for groups in (np.arange(160) // 20, None)
    )
    assert many < 0.01 and few > 0.4 / (2 * 8 + 16)
