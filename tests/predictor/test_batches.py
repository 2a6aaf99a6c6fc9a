"""Batches, covariates and new sites, against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, r2_score, roc_auc_score

from q2_pamir import PAMIRClassifier, PAMIRRegressor, load
from q2_pamir.paper.simulation import sparse_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")


def biased(generator, batch, p=40, signal=0):
    """Return counts whose batches have strong biases; `signal` moves ten features."""
    latent = generator.normal(0, 1, (batch.max() + 1, p))[batch]
    latent += generator.normal(size=latent.shape)
    latent[:, :10] += np.outer(signal, np.resize([1, -1], 10))
    return generator.poisson(np.exp(latent + 2))


@pytest.mark.parametrize(("covariance", "p"), [("structured", 100), ("full", 12)])
def test_intervals_cover_in_known_and_in_new_batches(covariance, p):
    rows = []
    for seed in range(8 if covariance == "structured" else 3):
        study = sparse_study(400, p, 3000, seed, batches=5)
        new = sparse_study(400, p, 3000, 100 + seed, batches=20)
        train = np.arange(400) < 200
        model = PAMIRRegressor(covariance=covariance).fit(
            study.counts[train], study.y[train], batch=study.batch[train]
        )
        counts, y = study.counts[~train], study.y[~train]
        known = model.predict_interval(counts, batch=study.batch[~train])
        unknown = model.predict_interval(new.counts)
        for (lower, upper), truth in [(known.T, y), (unknown.T, new.y)]:
            covered = (lower <= truth) & (truth <= upper)
            rows.append([covered.mean(), np.mean(upper - lower)])
    coverage, widths = np.reshape(rows, (-1, 2, 2)).mean(axis=0).T
    np.testing.assert_allclose(coverage, 0.9, atol=0.05)
    assert widths[0] < widths[1]


def test_labels_that_follow_only_the_batch_teach_nothing():
    batch, distances = np.arange(300) % 5, []
    for seed in range(6):
        generator = np.random.default_rng(seed)
        y = generator.random(300) < np.linspace(0.1, 0.9, 5)[batch]
        model = PAMIRClassifier().fit(biased(generator, batch), y, batch=batch)
        chances = model.predict_proba(biased(generator, np.arange(200)))[:, 1]
        distances.append(np.abs(chances - 0.5).mean())
    assert np.mean(distances) < 0.07


def test_batches_of_one_class_do_not_mislead():
    generator = np.random.default_rng(0)
    batch = np.r_[np.arange(120) % 3, np.full(60, 3), np.full(60, 4), 5, 6, 6]
    y = np.where(batch < 3, generator.integers(2, size=243), batch % 2)
    model = PAMIRClassifier().fit(biased(generator, batch, signal=y), y, batch=batch)
    y = np.arange(400) % 2
    chances = model.predict_proba(biased(generator, np.arange(400) // 10, signal=y))
    assert log_loss(y, chances) < 0.55
    assert chances.max(axis=1).mean() < np.mean(chances.argmax(axis=1) == y) + 0.05


def test_a_confounder_is_not_credited_to_the_microbiome():
    generator = np.random.default_rng(0)
    age = pd.DataFrame({"age": generator.normal(size=900)})
    y = age["age"].to_numpy() + generator.normal(size=900)
    counts = biased(generator, np.zeros(900, int), signal=age["age"])
    model = PAMIRRegressor().fit(counts[:300], y[:300], covariates=age[:300])
    found = model.predict(counts[300:], covariates=age[300:])
    assert np.sqrt(np.mean((found - age["age"][300:]) ** 2)) < 0.25
    assert (model.effects_["q-value"] > 0.05).all()


def test_a_covariate_adds_to_the_counts_and_noise_takes_nothing():
    study = sparse_study(700, 30, 300, 0)
    noise = np.random.default_rng(0).normal(size=(700, 5))

    def score(columns):
        z = None if columns is None else pd.DataFrame(columns)
        train, test = (None, None) if z is None else (z[:100], z[100:])
        model = PAMIRRegressor().fit(
            study.counts[:100], study.y[:100], covariates=train
        )
        return r2_score(study.y[100:], model.predict(study.counts[100:], None, test))

    assert score(noise) > score(None) - 0.02
    assert score(study.y + noise[:, 0]) > score(None) + 0.04


def test_adapting_removes_a_bias_and_keeps_controls_as_controls():
    generator, rows = np.random.default_rng(0), []
    batch, y = np.arange(360) % 6, np.arange(360) // 6 % 2
    model = PAMIRClassifier().fit(biased(generator, batch, signal=y), y, batch=batch)
    y = np.arange(100) % 2
    for _ in range(20):
        counts = biased(generator, np.zeros(100, int), signal=y)
        some = np.where(np.arange(100) < 20, y, np.nan)
        models = model, model.adapt(counts), model.adapt(counts, some)
        losses = [log_loss(y[20:], m.predict_proba(counts[20:])) for m in models]
        controls = counts[y == 0]
        rows.append(
            [*losses, model.adapt(controls).predict_proba(controls)[:, 1].mean()]
        )
    plain, unlabelled, labelled, controls = np.mean(rows, axis=0)
    assert labelled < unlabelled < plain - 0.03
    assert controls < 0.33


def test_equal_priors_shift_the_log_odds_and_nothing_else():
    study = sparse_study(400, 50, 1000, 0, 2)
    rows = np.r_[np.flatnonzero(study.y == 0)[:114], np.flatnonzero(study.y)[:6]]
    odds = []
    for priors in ("training", "equal"):
        model = PAMIRClassifier(priors=priors).fit(study.counts[rows], study.y[rows])
        odds.append(np.diff(np.log(model.predict_proba(study.counts))).ravel())
    np.testing.assert_allclose(odds[1] - odds[0], np.log(114 / 6), atol=1e-6)
    assert roc_auc_score(study.y, odds[1]) > 0.8


def test_reference_controls_show_a_bias_and_not_a_lack_of_cases():
    generator = np.random.default_rng(1)
    batch, y = np.arange(360) % 6, np.arange(360) // 6 % 2
    model = PAMIRClassifier().fit(biased(generator, batch, signal=y), y, batch=batch)
    y, means = np.r_[np.zeros(20, int), np.arange(100) % 2], []
    for _ in range(10):
        counts = biased(generator, np.zeros(120, int), signal=y)
        adapted = model.adapt(counts[:20], y[:20])
        means.append(adapted.predict_proba(counts[20:])[:, 1].mean())
    assert np.mean(means) == pytest.approx(0.5, abs=0.06)


def test_equal_priors_with_a_strong_covariate_are_bayes_rule():
    generator = np.random.default_rng(0)
    y = np.arange(600) % 10 == 0
    z = pd.DataFrame({"test": 2 * y + generator.normal(size=600)})
    counts = biased(generator, np.zeros(600, int), signal=0.5 * y)
    equal, plain = (
        PAMIRClassifier(priors=priors)
        .fit(counts, y, covariates=z)
        .predict_proba(counts, covariates=z)
        for priors in ("equal", "training")
    )
    assert np.abs(equal[:, 1] - 9 * plain[:, 1] / (plain @ [1, 9])).mean() < 0.02


def test_a_covariate_may_rise_and_fall(tmp_path):
    generator = np.random.default_rng(0)
    z = pd.DataFrame({"bmi": generator.uniform(-2, 2, 600)})
    y = z["bmi"].abs().to_numpy() + generator.normal(0, 0.3, 600)
    counts = biased(generator, np.zeros(600, int))
    PAMIRRegressor().fit(counts[:200], y[:200], covariates=z[:200]).save(tmp_path)
    assert load(tmp_path).score(counts[200:], y[200:], covariates=z[200:]) > 0.7
