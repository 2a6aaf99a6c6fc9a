"""What `adapt` learns from a site's known traits."""

import re
from functools import cache

import numpy as np
import pytest
from helpers import study
from sklearn.metrics import log_loss, roc_auc_score

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.predictor import site_weights
from q2_pamir.predictor.depth import thin
from q2_pamir.reports.common.notes import adaptation_sentence

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.errors.PAMIRWarning")


@cache
def trained(classes):
    kind = PAMIRClassifier if classes else PAMIRRegressor
    return kind().fit(*study(150, 40, classes))


def site(classes, moved=True, n=400):
    """Return a site at which, if `moved`, other features mark the trait."""
    counts, y = study(n, 40, classes, seed=1)
    return counts.set_axis(np.roll(counts.columns, 3 * moved), axis=1), y.to_numpy()


def first(count, y):
    return np.where(np.arange(len(y)) < count, y, np.nan)


@pytest.mark.parametrize("features", [6, 50])
def test_held_out_scores_are_those_of_a_ridge_without_the_sample(features, monkeypatch):
    generator = np.random.default_rng(0)
    terms = generator.normal(size=(30, features))
    terms -= terms.mean(axis=0)
    weights, traits = np.ones((features, 1)), generator.normal(size=(20, 1))
    monkeypatch.setattr(site_weights, "_posterior_means", lambda *_: (0.3, 0.5, 0))
    known = hosts = np.arange(20)
    found = site_weights.regress_at_site(terms, weights, known, hosts, traits, 0.3)

    scores = terms @ weights
    rest = terms - scores @ np.linalg.lstsq(scores, terms, rcond=None)[0]
    penalty = np.sum(rest[:20] ** 2) / 20 * np.eye(features)
    for row in (0, 7, 25):
        others = np.setdiff1d(range(20), row)
        x = rest[others] - rest[others].mean(axis=0)
        y = traits[others] - 0.3 * scores[others]
        expected = rest[row] @ np.linalg.solve(x.T @ x + penalty, x.T @ y)
        np.testing.assert_allclose(found.held_out[row], expected)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_site_teaches_its_own_markers_and_stays_calibrated(classes):
    (counts, y), model = site(classes), trained(classes)
    adapted = model.adapt(counts, first(60, y))
    before, after = (m.predict_proba(counts[60:]) for m in (model, adapted))
    members = np.eye(classes)[y[60:]]
    assert roc_auc_score(members, after) > roc_auc_score(members, before) + 0.1
    assert log_loss(y[60:], after) < 0.8 * np.log(classes)
    right = np.mean(after.argmax(axis=1) == y[60:])
    assert after.max(axis=1).mean() == pytest.approx(right, abs=0.08)


def test_a_number_gains_and_its_intervals_cover():
    (counts, y), model = site(0), trained(0)
    errors, covered = [], []
    for shift in range(0, 400, 50):
        given = np.roll(first(40, np.roll(y, -shift)), shift)
        adapted, new = model.adapt(counts, given), np.isnan(given)
        errors.append(np.abs(adapted.predict(counts[new]) - y[new]).mean())
        lower, upper = adapted.predict_interval(counts[new]).T
        covered.append(np.mean((lower <= y[new]) & (y[new] <= upper)))
    assert np.mean(errors) < 0.9 * np.abs(y - y.mean()).mean()
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


def test_shuffled_labels_cost_little_rank_and_much_confidence():
    (counts, y), model = site(2, moved=False), trained(2)
    losses, generator = [], np.random.default_rng(0)
    for _ in range(8):
        adapted = model.adapt(counts, first(40, generator.permutation(y)))
        found = adapted.predict_proba(counts)[:, 1]
        losses.append(roc_auc_score(y, model.predict_proba(counts)[:, 1]))
        losses[-1] -= roc_auc_score(y, found)
        assert np.mean(np.abs(found - 0.5) > 0.4) < 0.05
    assert np.mean(losses) < 0.02


@pytest.mark.parametrize("classes", [0, 2])
def test_repeats_of_a_host_count_once(classes):
    counts, y = site(classes, moved=False, n=212)
    hosts, generator = (
        np.r_[np.repeat(np.arange(12), 5), 12:212],
        np.random.RandomState(0),
    )
    counts, y = thin(counts.to_numpy(float)[hosts], 500, generator), y[hosts]
    if not classes:  # as a host's weight changes a little between visits
        y = y + generator.normal(0, 0.05, len(y))
    every, one_each = (
        trained(classes).adapt(
            counts, np.where(np.arange(260) % step, np.nan, first(60, y))
        )
        for step in (1, 5)
    )
    (note,) = (
        n for n in every._model.adaptation["notes"] if n.code == "repeated-hosts"
    )
    assert re.search("about 1[1-4] hosts", note)
    method = "predict_proba" if classes else "predict_interval"
    found, expected = (getattr(m, method)(counts[60:]) for m in (every, one_each))
    assert np.abs(found - expected).mean() < (0.05 if classes else 0.25)


def test_picked_controls_with_one_case_do_not_make_cases_rare():
    counts, y = site(2, moved=False)
    given = np.full(400, np.nan)
    given[np.flatnonzero(y == 0)[:30]], given[np.argmax(y)] = 0, 1
    with pytest.warns(PAMIRWarning, match="seem to have been picked"):
        adapted = trained(2).adapt(counts, given)
    assert adapted.predict_proba(counts)[:, 1].mean() == pytest.approx(0.5, abs=0.08)


def test_the_new_weights_explain_and_are_kept_and_forgotten(tmp_path):
    (counts, y), model = site(2, n=100), trained(2)
    adapted = model.adapt(counts, first(40, y))
    assert not np.allclose(adapted.weights_, model.weights_)
    np.testing.assert_array_equal(adapted.sigma_, model.sigma_)
    total = adapted.explain(counts).sum(axis=1)
    np.testing.assert_allclose(total, adapted.transform(counts)[:, 0])

    adapted.save(tmp_path)
    loaded = q2_pamir.load(tmp_path)
    np.testing.assert_array_equal(
        loaded.predict_proba(counts), adapted.predict_proba(counts)
    )
    afresh, unlabelled = loaded.adapt(counts), model.adapt(counts)
    np.testing.assert_array_equal(afresh.weights_, model.weights_)
    np.testing.assert_array_equal(
        afresh.predict_proba(counts), unlabelled.predict_proba(counts)
    )


def test_the_reports_say_how_much_came_from_the_site():
    shares = []
    for moved in (False, True):
        counts, y = site(2, moved, 100)
        model = trained(2).adapt(counts, first(60, y))._model
        shares.append(model.fit.update.share)
    assert shares[0] < 0.1 and shares[1] > 0.5
    assert (
        stated := re.search(r"([\d.]+)% comes from weights", adaptation_sentence(model))
    )
    assert float(stated[1]) == pytest.approx(100 * shares[1], abs=0.5)


def test_too_few_or_equal_labels_leave_the_weights():
    (counts, y), model = site(2, n=100), trained(2)
    for given in (first(9, y), np.where(y == 0, 0, np.nan)):
        adapted = model.adapt(counts, given)
        np.testing.assert_array_equal(adapted.weights_, model.weights_)
        assert "weights-kept" in [n.code for n in adapted._model.adaptation["notes"]]


@pytest.mark.parametrize("classes", [0, 2])
def test_traits_coded_the_other_way_round(classes):
    counts, y = site(classes, moved=False, n=40)
    with pytest.warns(PAMIRWarning, match="run against the model's predictions"):
        trained(classes).adapt(counts, 1 - y)


@pytest.mark.parametrize("cases", [1, 2, 5, 20])
def test_samples_of_different_hosts_are_seldom_taken_for_repeats(cases):
    generator, y = np.random.default_rng(0), 1.0 * (np.arange(40) < cases)
    tables = generator.normal(size=(20, 40, 60))
    found = [site_weights.find_hosts(x, y, y[:, None], True).max() + 1 for x in tables]
    assert np.mean(found) > 38


def test_traits_all_beyond_the_training_range_teach_nothing():
    counts, y = site(0, moved=False, n=60)
    with pytest.warns(PAMIRWarning, match="60 of 60 are outside the training range"):
        adapted = trained(0).adapt(counts, y + 100)
    np.testing.assert_array_equal(adapted.weights_, trained(0).weights_)
    assert np.isfinite(adapted.predict_interval(counts)).all()
