"""Signals in a few features, and panels of them."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from q2_pamir import PAMIRClassifier


def drawn(seed, n=600, p=200):
    generator = np.random.default_rng(seed)
    y, latent = np.arange(n) % 2, generator.normal(1, 1, (n, p))
    return generator, y, latent


def test_a_rare_feature_that_blooms_in_one_class_counts():
    generator, y, latent = drawn(0)
    blooms = generator.random(600) < 0.6 * y
    latent[:, 0] = np.where(blooms, 4, -9)
    counts = generator.poisson(np.exp(latent))
    model = PAMIRClassifier().fit(counts[:60], y[:60])
    chances = model.predict_proba(counts[60:])[:, 1]
    assert roc_auc_score(blooms[60:], chances) > 0.97


@pytest.mark.parametrize("covariance", ["structured", "full"])
def test_a_panel_holds_the_features_that_matter_and_uses_no_others(covariance):
    generator, y, latent = drawn(0)
    latent[:, :4] += np.outer(y, [1.5, -1.5, 1.5, -1.5])
    counts = generator.poisson(np.exp(latent))
    model = PAMIRClassifier(max_features=6, covariance=covariance)
    model.fit(counts[:100], y[:100])
    panel = [int(name.strip("x")) for name in model.modelled_features_[:-1]]
    assert len(panel) == 6 and panel[:4] == [0, 1, 2, 3]
    chances = model.predict_proba(counts[100:])
    assert roc_auc_score(y[100:], chances[:, 1]) > 0.9

    others, mixed = np.setdiff1d(range(200), panel), counts[100:].copy()
    mixed[:, others] = generator.permuted(mixed[:, others], axis=1)
    np.testing.assert_array_equal(model.predict_proba(mixed), chances)


def test_choosing_a_panel_from_noise_gives_no_confidence():
    distances = []
    for seed in range(8):
        generator, y, latent = drawn(seed, 300, 500)
        counts = generator.poisson(np.exp(latent))
        model = PAMIRClassifier(max_features=10).fit(counts[:80], y[:80])
        distances.append(np.abs(model.predict_proba(counts[80:]) - 0.5).mean())
    assert np.mean(distances) < 0.07
