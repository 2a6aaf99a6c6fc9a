"""What cross-validation concludes where batches, cohorts or depth follow the trait."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from studies import cohorts, report, validate

from q2_pamir import PAMIRError
from q2_pamir.storage.validation import load_validation, save_validation
from q2_pamir.study.depth import depth_link
from q2_pamir.validation.assessment import correct_prior_shift
from q2_pamir.validation.background import fit_background
from q2_pamir.validation.scores import covered

BY_BATCH = "leave-one-batch-out"
COHORT = np.arange(120) // 30
LABELS = 1 * (np.arange(120) % 30 < np.array([4, 10, 20, 26])[COHORT])
VALUES = 2.0 * COHORT + np.random.default_rng(1).normal(size=120)


@pytest.mark.parametrize("scheme", ["k-fold", BY_BATCH])
@pytest.mark.parametrize("y", [LABELS, VALUES])
def test_a_trait_that_follows_only_the_cohort(y, scheme, tmp_path):
    said = report(validate(cohorts(y, COHORT), scheme=scheme), tmp_path)
    assert said["lead"].startswith("Within batches (“cohort”)")
    assert "within batches is little or no better than chance" in said["warning"]
    assert ("only show how the batches differ" in said["warning"]) == (
        scheme == "k-fold"
    )


@pytest.mark.parametrize("y", [LABELS, VALUES])
def test_a_real_effect_in_new_batches(y, tmp_path):
    results = validate(cohorts(y, COHORT, effect=4.0), scheme=BY_BATCH)
    assert "chance" not in report(results, tmp_path)["warning"]
    table = pd.read_csv(tmp_path / "batches.tsv", sep="\t", index_col=[0, 1])
    for batch, rows in results.predictions.query("method == 'pamir'").groupby("batch"):
        truth = rows["observed"]
        assert rows["fold"].nunique() == 1
        if results.classes:
            expected = roc_auc_score(truth == "ill", rows["probability-ill"])
        else:
            expected = 1 - np.mean((truth - rows["prediction"]) ** 2) / truth.var(
                ddof=0
            )
        found = table.loc[("PAMIR", batch), "AUC" if results.classes else "R²"]
        assert found == pytest.approx(expected)


def test_a_new_batchs_prior_is_not_taken_for_skill(tmp_path):
    cohort = np.repeat(range(4), [60, 60, 15, 15])
    y = np.where(np.arange(150) % 15 == 0, 1 - cohort % 2, cohort % 2) * (cohort < 3)
    save_validation(validate(cohorts(y, cohort), scheme=BY_BATCH), tmp_path)
    frame = correct_prior_shift(load_validation(tmp_path)).groupby("method")[
        "corrected-ill"
    ]
    assert frame.get_group("background").to_numpy() == pytest.approx(y.mean())
    assert frame.get_group("pamir").to_numpy() == pytest.approx(y.mean(), abs=0.1)


def test_leaving_single_samples_out_does_not_flatter_the_microbiome(tmp_path):
    study = cohorts(np.arange(24) % 2, np.arange(24) // 12)
    sex = pd.DataFrame({"sex": np.where(np.arange(24) % 3, "f", "m")})
    said = report(validate(study.with_design(covariate_values=sex), cv=24), tmp_path)
    assert "adds nothing" in said["lead"] and "the log loss is" in said["lead"]


def test_a_subject_in_two_batches_is_not_trained_on():
    study = cohorts(LABELS, COHORT)
    subjects = np.where(np.arange(120) % 30 == 29, -1, np.arange(120))
    study = study.with_design(
        group_labels=pd.Series(subjects.astype(str), name="subject")
    )
    flipped = replace(
        study,
        trait=replace(study.trait, y=np.where(np.arange(120) == 59, 1, study.trait.y)),
    )
    one, other = (validate(s, scheme=BY_BATCH) for s in (study, flipped))
    first, second = (r.predictions.query("fold == 1") for r in (one, other))
    pd.testing.assert_frame_equal(first, second)
    assert "span batches" in one.notes[0]
    with pytest.raises(PAMIRError, match="needs a batch column"):
        validate(study.with_design(batch_labels=None), scheme=BY_BATCH)


@pytest.mark.parametrize("role", ["groups", "batch"])
@pytest.mark.parametrize("spread", [None, 0.01, 1.0])
def test_a_cohort_of_cases_one_of_controls_and_a_mixed_one(role, spread, tmp_path):
    cohort = np.arange(90) // 30
    y = np.where(cohort == 2, np.arange(90) % 2, cohort)
    if spread:
        y = 10 * y + np.random.default_rng(1).normal(0, spread, 90)
    scheme = BY_BATCH if role == "batch" else "leave-one-group-out"
    results = validate(cohorts(y, cohort, role=role), scheme=scheme)
    own, said = (
        results.predictions.query("method == 'pamir'"),
        report(results, tmp_path),
    )
    if spread:
        assert covered(own).groupby(own["fold"]).mean().min() > 0.6
        assert own["sd"].min() > 1 and "interval" not in said["text"].split(". ")[0]
    else:
        assert own["probability-ill"].between(0.1, 0.9).all()
        assert own.query("fold == 3")["probability-ill"].between(0.45, 0.55).all()
        assert "right for" not in said["lead"] + said["text"].split(". ")[0]


def test_covariates_reach_every_baseline_and_the_methods(tmp_path):
    rng = np.random.default_rng(2)
    marker = np.exp(3 * LABELS + rng.normal(size=120))
    frame = pd.DataFrame({"marker": marker, "same": 1.0})
    study = cohorts(LABELS, COHORT % 2).with_design(covariate_values=frame)
    options = {"max_features": 4, "priors": "equal", "positive_class": "control"}
    results = validate(study, options, baselines=True)
    save_validation(results, tmp_path)
    said = report(load_validation(tmp_path), tmp_path)
    scores = pd.read_csv(tmp_path / "scores.tsv", sep="\t", index_col=0)["AUC"]
    assert len(scores) == 5 and (scores[:4] > 0.9).all()
    assert results.covariates == ["marker"] and "only 2 batches" in said["text"]
    for words in (
        "The batch was “cohort” (2 levels)",
        "predicted from, “marker”.",
        "at most 4 features",
        "priors were equal",
        "“control” taken as positive",
    ):
        assert words in said["text"]


def test_the_background_is_a_logistic_regression_where_data_are_many():
    rng = np.random.default_rng(0)
    age, cohort = rng.normal(size=1500), np.arange(1500) % 3
    y = 1 * (age + cohort - 1 + rng.logistic(size=1500) > 0)
    study = cohorts(y, cohort).with_design(covariate_values=pd.DataFrame({"age": age}))
    X = np.c_[age, np.eye(3)[cohort]]
    plain = LogisticRegression().fit(X, y).predict_proba(X)
    assert np.abs(fit_background(study, study).predictions[1] - plain).mean() < 0.02


def test_the_panel_is_counted_over_splits(tmp_path):
    study = cohorts(LABELS, 0 * COHORT, effect=1.5, role=None)
    said = report(validate(study, {"max_features": 4}, baselines=True), tmp_path)
    assert said["text"].startswith("This is a panel of at most 4 of the 20 features")
    assert "in 3 splits: f0 (3), f1 (3), f2 (3) and " in said["text"]
    assert "the panel is " in said["text"] and "had every feature" in said["text"]
    table = pd.read_csv(tmp_path / "chosen-features.tsv", sep="\t", index_col=1)
    assert table["splits"].sum() == 3 * 4
    assert (table.loc[["f0", "f1", "f2"], "share"] == 1).all()


def test_depth_that_follows_the_trait_or_only_the_batch(tmp_path):
    noise = np.random.default_rng(3).normal(0, 0.5, 120)
    for cause, warned in [(LABELS, True), (COHORT, False)]:
        reads = (1000 * np.exp(cause + noise)).astype(int)
        said = report(validate(cohorts(LABELS, COHORT, reads=reads)), tmp_path)
        assert "Read depth alone predicts" in said["warning" if warned else "text"]
        assert ("depth" in said["warning"]) == warned
    link = depth_link(reads, LABELS.astype(str), ["0"])
    assert link.strength == pytest.approx(roc_auc_score(LABELS, reads), abs=1e-3)
    assert not link.deeper
    rho = spearmanr(reads, VALUES)[0]
    assert depth_link(reads, VALUES, None).strength == pytest.approx(rho, abs=1e-3)
    assert depth_link(1e6 + 1e-9 * VALUES, VALUES, None) is None


def test_depth_is_seldom_blamed_when_subjects_repeat():
    rng, subject = np.random.default_rng(0), np.arange(100) // 5
    draws = (rng.lognormal(8, 1, (2, 20))[:, subject] for _ in range(100))
    assert sum(bool(depth_link(x, y, None, subject)) for x, y in draws) <= 4


def test_equal_priors_do_not_credit_the_microbiome_with_batches(tmp_path):
    cohort = np.repeat(range(3), [30, 30, 24])
    y = np.where(cohort < 2, cohort, np.arange(84) % 2)
    for seed, effect in enumerate([0, 0, 0, 2]):
        study = cohorts(y, cohort, effect, seed=seed)
        said = report(validate(study, {"priors": "equal"}), tmp_path)
        assert ("chance" in said["warning"]) != bool(effect)


def test_a_gain_that_may_only_fill_a_covariates_gaps_is_doubted(tmp_path):
    study, drug = cohorts(LABELS, 0 * COHORT, 2.0, role=None), VALUES.round()
    for gaps in (0, 40):
        column = np.where(np.arange(120) % 3 * 40 < gaps, np.nan, drug)
        results = validate(
            study.with_design(covariate_values=pd.DataFrame({"drug": column}))
        )
        assert ("standing in" in report(results, tmp_path)["warning"]) == bool(gaps)


@pytest.mark.parametrize("role", ["groups", "batch"])
def test_a_score_from_the_prior_cannot_be_estimated(role, tmp_path):
    cohort = np.arange(90) // 30
    y = np.where(cohort == 2, np.arange(90) % 2, cohort)
    scheme = BY_BATCH if role == "batch" else "leave-one-group-out"
    results = validate(cohorts(y, cohort, 2.0, role), scheme=scheme, baselines=True)
    said = report(results, tmp_path)
    assert results.fell_back == [[1, 3]]
    assert "cannot be estimated" in said["lead"] and "AUC" not in said["lead"]
    assert "chance" not in said["warning"] and "tied" not in said["text"]
    for name in ("scores", "errors"):
        table = pd.read_csv(tmp_path / f"{name}.tsv", sep="\t")
        assert table["AUC"].isna().all() and table["log loss"].notna().all()


def test_a_few_splits_on_the_prior_are_left_out_of_the_scores(tmp_path):
    results = validate(cohorts(LABELS, COHORT, 2.0), scheme=BY_BATCH)
    rows = results.predictions.query("method == 'pamir' and fold != 2")
    said = report(replace(results, fell_back=[[1, 2]]), tmp_path)
    assert "on 90 samples of 3 held-out batches" in said["lead"]
    assert "fell back on the prior in 1 split" in said["text"]
    stated = np.where(
        rows["observed"] == "ill", rows["probability-ill"], rows["probability-control"]
    )
    loss = pd.read_csv(tmp_path / "scores.tsv", sep="\t")["log loss"][0]
    assert loss == pytest.approx(-np.log(np.maximum(stated, 0.001)).mean())


def test_a_profile_has_no_reads(tmp_path):
    study = cohorts(VALUES, COHORT, 1.0, reads=(1000 * np.exp(VALUES / 3)).astype(int))
    results = validate(replace(study, table=replace(study.table, is_profile=True)))
    said = report(results, tmp_path)
    assert results.by_sample()["reads"].isna().all()
    assert "relative abundances of 20 features" in said["text"]
    text = " ".join(said.values()) + (tmp_path / "coverage.tsv").read_text()
    assert not re.search(r"\breads\b|depth|\bcounts of", text)


def test_the_page_of_a_trial_says_that_it_is_still_about_the_trait(tmp_path):
    subject = np.arange(48) // 4
    study = cohorts(subject % 2, subject, role="groups")
    results = validate(study, {"comparison": "change"})
    assert (
        "is about predicting “y” from one sample" in report(results, tmp_path)["text"]
    )
    plain = replace(results, options=results.options | {"comparison": "auto"})
    assert "from one sample" not in report(plain, tmp_path)["text"]
