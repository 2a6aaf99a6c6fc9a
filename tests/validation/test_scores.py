"""Scores that are honest under every scheme, and intervals that cover."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import norm
from sklearn import metrics

from q2_pamir.validation.assessment import correct_prior_shift
from q2_pamir.validation.intervals import Jackknife
from q2_pamir.validation.probabilities import rates_by_cutoff
from q2_pamir.validation.records import Validation
from q2_pamir.validation.scores import (
    mean_roc,
    score,
    score_by,
)


def validated(y, folds, evidence, groups="", equal=False):
    """Level a guess, and Bayes' rule on `evidence` under each fold's class shares."""
    classes = list("abc")[: evidence.shape[1]]
    members = np.eye(len(classes))[y]
    shares = np.array([members[folds != fold].mean(axis=0) for fold in folds])
    with np.errstate(divide="ignore"):
        own = softmax(evidence + (0 if equal else np.log(shares)), axis=1)
    keys = {"sample-id": np.arange(len(y)), "group": groups, "repeat": 1, "fold": folds}
    frame = pd.concat(
        pd.DataFrame(values, columns=[f"probability-{c}" for c in classes]).assign(
            **keys,
            method=method,
            observed=np.take(classes, y),
            prediction=np.take(classes, values.argmax(axis=1)),
        )
        for method, values in [("pamir", own), ("guess", shares)]
    )
    options = {"priors": "equal"} if equal else {}
    stored = Validation(
        frame, "t", classes, None, "k-fold", 0, {}, [], 0, None, options
    )
    return correct_prior_shift(stored).set_index("sample-id")


def evidence_of(y, gap=1.0, seed=0):
    signal = gap * np.eye(y.max() + 1)[y]
    return gap * np.random.default_rng(seed).normal(signal)


def scores_of(frame, method):
    return score(frame[frame["method"] == method])


TWO = np.arange(60) % 2
DESIGNS = {
    "leave one out": (TWO, np.arange(60)),
    "one class a fold": (TWO, np.arange(60) % 12),
    "unequal cohorts": (np.repeat([0, 1, 0, 1], [26, 4, 4, 26]), np.arange(60) // 30),
    "cases, controls, mixed": (np.repeat([0, 1], 30), np.arange(60) // 20),
    "a rare class": (np.repeat([0, 1], [57, 3]), np.arange(60) % 5),
    "three classes, one out": (np.arange(60) % 3, np.arange(60)),
    "a class in one fold": (np.repeat([0, 1, 2], [28, 28, 4]), np.arange(60) // 4),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("equal", [False, True])
def test_guessing_scores_chance(design, equal):
    y, folds = DESIGNS[design]
    frame = validated(y, folds, 0 * evidence_of(y), equal=equal)
    for method in ("guess", "pamir"):
        scores = scores_of(frame, method)
        assert scores["AUC"] == pytest.approx(0.5)
        assert scores["balanced accuracy"] == pytest.approx(1 / (y.max() + 1))
        assert scores["error rate"] == pytest.approx(1 - np.bincount(y).max() / 60)


@pytest.mark.parametrize("design", list(DESIGNS)[:4])
def test_the_auc_and_its_curve_are_those_of_the_evidence(design):
    y, folds = DESIGNS[design]
    evidence = evidence_of(y)
    odds = evidence[:, 1] - evidence[:, 0]
    parts = [folds == f for f in set(folds) if len(set(y[folds == f])) == 2] or [y >= 0]
    truth = np.mean([metrics.roc_auc_score(y[rows], odds[rows]) for rows in parts])
    if design == "cases, controls, mixed":  # 10 against 10, and one fold against one
        apart = metrics.roc_auc_score(y[folds != 1], odds[folds != 1])
        truth = (5 * truth + 0.5 * apart) / 5.5
    own = validated(y, folds, evidence).query("method == 'pamir'")
    assert score(own)["AUC"] == pytest.approx(truth)
    for k in (0, 1):
        curve = mean_roc(own, ["a", "b"], k)
        assert metrics.auc(curve["x"], curve["y"]) == pytest.approx(truth, abs=0.01)
    rates = rates_by_cutoff(own, ["a", "b"], "a").loc["pamir", 0.5]
    assert rates["sensitivity"] == pytest.approx((odds[y == 0] < 0).mean())
    assert rates["specificity"] == pytest.approx((odds[y == 1] > 0).mean())


def test_each_fold_scores_as_in_scikit_learn():
    y, folds = np.arange(90) % 3, np.arange(90) // 30
    own = validated(y, folds, evidence_of(y).round()).query("method == 'pamir'")
    found = score_by(own, "fold").loc["pamir", 1, 2]
    rows = own[own["fold"] == 2]
    truth, given = rows["observed"], rows.filter(like="probability").round(12)
    auc = metrics.roc_auc_score(truth, given, multi_class="ovr")
    assert found["AUC"] == pytest.approx(auc)
    assert found["log loss"] == pytest.approx(metrics.log_loss(truth, given))
    balanced = metrics.balanced_accuracy_score(truth, rows["prediction"])
    assert found["balanced accuracy"] == pytest.approx(balanced)


@pytest.mark.parametrize("folds", [np.arange(20), np.arange(20) // 10])
def test_guessing_the_mean_explains_nothing(folds):
    y = np.arange(20.0) ** 2
    guesses = [y[folds != fold].mean() for fold in folds]
    frame = pd.DataFrame({"sample-id": range(20), "fold": folds, "observed": y}).assign(
        repeat=1, method="guess", prediction=guesses, lower=np.nan, upper=np.nan
    )
    frame = correct_prior_shift(
        Validation(frame, "t", None, None, "k-fold", 0, {}, [], 0)
    )
    assert score(frame)["R²"] == pytest.approx(0, abs=1e-12)
    halved = frame.assign(prediction=(y + guesses) / 2)
    assert score(halved)["R²"] == pytest.approx(0.75)


def test_intervals_cover_when_subjects_repeat():
    y, subject = np.arange(30) % 2, np.arange(120) // 4
    covers = []
    for seed in range(60):
        frame = validated(y[subject], subject % 5, evidence_of(y, 1, seed)[subject])
        own = frame.query("method == 'pamir'").drop(columns="fold")
        both = [Jackknife(own.assign(group=g)) for g in (subject, "")]
        found = [scores.estimate("pamir", "AUC") for scores in both]
        covers.append([each.lower < norm.cdf(1) < each.upper for each in found])
    by_subject, by_sample = np.mean(covers, axis=0)
    assert by_subject >= 0.88 and by_sample < 0.8


def test_differences_are_paired_and_need_enough_groups():
    own = validated(TWO, np.arange(60) % 5, evidence_of(TWO)).query("method == 'pamir'")
    frame = pd.concat([own, own.assign(method="forest")])
    gap = Jackknife(frame).difference("pamir", "forest", "AUC")
    assert (gap.lower, gap.upper) == (0, 0)
    few = Jackknife(own.assign(group=np.arange(60) // 30)).estimate("pamir", "AUC")
    assert few.value > 0.6 and np.isnan(few.lower)


def test_a_faultless_score_on_few_samples_is_not_certain():
    y = np.arange(12) % 2
    frame = validated(y, np.arange(12), evidence_of(y, 20))
    found = Jackknife(frame).estimate("pamir", "AUC")
    assert found.value == 1 and 0.6 < found.lower < 0.9
