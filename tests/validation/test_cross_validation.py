"""cross-validate: its splits, its honesty and its partitions."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_column, as_table, export, labelled, run, study
from pandas.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from q2_pamir import PAMIRError
from q2_pamir.storage.validation import Validation
from q2_pamir.validation.scores import score

COUNTS, CODES = study(n=60, classes=2)
Y = labelled(CODES, "a", "b")
SUBJECTS = pd.Series([f"g{i // 3}" for i in range(60)], Y.index, name="subject")


def validate(counts=COUNTS, trait=Y, groups=None, **parameters):
    groups = None if groups is None else as_column(groups)
    parameters = {"baselines": False, "repeats": 1} | parameters
    return run(
        "cross_validate", as_table(counts), as_column(trait), groups, **parameters
    )[0]


def test_repeated_folds_are_stratified_and_shared_with_the_baselines(tmp_path):
    results = validate(repeats=2, cv=3, baselines=True)
    frame = pd.read_csv(export(results, tmp_path) / "predictions.tsv", sep="\t")
    assert set(frame["method"]) == {"pamir", "forest", "ridge", "guess"}
    assert (frame.groupby(["method", "repeat", "fold", "observed"]).size() == 10).all()
    folds = frame.pivot(index=["repeat", "sample-id"], columns="method", values="fold")
    assert (folds.nunique(axis=1) == 1).all() and not folds.loc[1].equals(folds.loc[2])
    for method, rows in results.view(pd.DataFrame).groupby("method"):
        auc = np.mean(
            [
                roc_auc_score(fold["observed"] == "b", fold["probability-b"])
                for _, fold in rows.groupby(["repeat", "fold"])
            ]
        )
        assert score(rows)["AUC"] == pytest.approx(auc)
        assert auc == 0.5 if method == "guess" else auc > 0.8


@pytest.mark.parametrize(
    ("scheme", "splits", "tested"),
    [("k-fold", 10, 120), ("two-thirds", 2, 40), ("leave-one-group-out", 20, 60)],
)
def test_no_subject_is_on_both_sides(scheme, splits, tested):
    frame = validate(groups=SUBJECTS, scheme=scheme, repeats=2).view(pd.DataFrame)
    assert frame.groupby(["repeat", "fold"]).ngroups == splits
    assert len(frame) == pytest.approx(tested, abs=4)
    assert (frame.groupby(["repeat", "fold", "group"]).size() == 3).all()


def test_wide_noise_stays_at_chance():
    counts, _ = study(n=120, p=3000, depth=50_000)
    generator = np.random.default_rng(99)  # not the study's own seed
    numbers = pd.Series(generator.normal(size=120), counts.index, name="trait")
    assert score(validate(counts, numbers).view(pd.DataFrame))["R²"] < 0.03
    labels = labelled((numbers > 0).astype(int), "a", "b")
    scores = score(validate(counts, labels).view(pd.DataFrame))
    assert 0.35 < scores["AUC"] < 0.62 and 0.67 < scores["log loss"] < 0.74


def test_random_labels_on_repeated_subjects_stay_at_chance():
    generator = np.random.default_rng(0)
    subject = np.arange(240) // 4
    rates = np.exp(generator.normal(1, 1.5, (60, 200))[subject])
    counts = pd.DataFrame(generator.poisson(rates)).rename(index=str, columns=str)
    y = labelled(pd.Series(subject % 2, counts.index, name="trait"), "a", "b")
    groups = pd.Series(subject, counts.index, name="subject")
    honest = score(validate(counts, y, groups).view(pd.DataFrame))
    assert 0.3 < honest["AUC"] < 0.65 and 0.67 < honest["log loss"] < 0.8
    assert score(validate(counts, y).view(pd.DataFrame))["AUC"] > 0.95


def test_a_test_folds_labels_do_not_reach_its_predictions():
    cohorts = pd.Series(list("xyz") * 20, Y.index, name="cohort")
    flipped = Y.mask(cohorts == "x", Y.map({"a": "b", "b": "a"}))
    one, other = (
        validate(trait=y, groups=cohorts, scheme="leave-one-group-out", baselines=True)
        .view(pd.DataFrame)
        .query("group == 'x'")
        .drop(columns="observed")
        for y in (Y, flipped)
    )
    assert_frame_equal(one, other, check_exact=True)


def test_partitions_threads_and_sample_order_change_nothing():
    shared = {"trait": study(n=60)[1], "cv": 3, "repeats": 2, "baselines": True}
    serial = validate(**shared).view(pd.DataFrame)
    split = validate(COUNTS[::-1], num_partitions=4, n_jobs=2, **shared)
    assert_frame_equal(split.view(pd.DataFrame), serial, check_exact=True)


def test_few_groups_and_rare_classes_are_adapted_to():
    cohorts = pd.Series(["x"] * 30 + ["y"] * 30, Y.index, name="cohort")
    rare = Y.mask(np.arange(60) < 2, "rare")
    results = validate(trait=rare, groups=cohorts, baselines=True, num_partitions=9)
    small, first, second = results.view(Validation).notes
    assert "only 1 group" in small and "2 were used" in first and "'rare'" in second


def test_splits_that_cannot_work():
    with pytest.raises(PAMIRError, match="needs groups"):
        validate(scheme="leave-one-group-out")
    with pytest.raises(PAMIRError, match="cannot be told apart"):
        validate(groups=Y.rename("cohort"))
