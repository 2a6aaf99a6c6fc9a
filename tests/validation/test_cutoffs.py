"""Cutoffs keep their promise on new samples, and a recorded rule is what is scored."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit
from scipy.stats import binomtest, norm
from studies import cohorts, validate

from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train
from q2_pamir.reports.accuracy.pages import evaluation_page
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.options import Options
from q2_pamir.validation.assessment import assess_cohort, assess_validation
from q2_pamir.validation.probabilities import choose_cutoffs


def cohort(cases, log_odds):
    chance = expit(log_odds)
    return pd.DataFrame(
        {
            "observed": np.where(cases, "ill", "control"),
            "prediction": np.where(chance > 0.5, "ill", "control"),
            "probability-control": 1 - chance,
            "probability-ill": chance,
        }
    )


def cutoffs_of(assessed):
    return {(cutoff.aim, cutoff.level): cutoff for cutoff in choose_cutoffs(assessed)}


def test_a_cutoff_from_few_samples_meets_its_aim_on_average():
    rng, cases, true = np.random.default_rng(0), np.arange(38) < 19, []
    for _ in range(25):
        found = cutoffs_of(assess_cohort(cohort(cases, rng.normal(cases)), "t"))
        cleared = norm.cdf(logit(found["specificity", 0.8].probability))
        caught = norm.sf(logit(found["sensitivity", 0.8].probability) - 1)
        true += [cleared, caught]
    assert np.mean(true) == approx(0.8, abs=0.03)  # the plain quantile has 0.77


@pytest.mark.parametrize("scale", [1, 8])
def test_the_stated_number_calls_the_samples_that_it_should(scale):
    cases = np.arange(78) < 39
    frame = cohort(cases, scale * np.random.default_rng(1).normal(cases))
    for (aim, level), cutoff in cutoffs_of(assess_cohort(frame, "t")).items():
        right = (frame["probability-ill"] >= cutoff.probability) == cases
        assert right[cases == (aim == "sensitivity")].sum() == round(40 * level)
        assert 0 < cutoff.probability < 1


def test_no_subject_is_scored_by_a_cutoff_that_it_helped_to_choose():
    subject = np.arange(100) // 10
    frame = cohort(subject >= 5, subject / 10).assign(group=subject)
    cutoff = cutoffs_of(assess_cohort(frame, "t", groups="subject"))[
        "specificity", 0.95
    ]
    # The cutoff clears every control, but the other controls' would miss the highest.
    assert logit(cutoff.probability) == approx(0.4, abs=0.005)
    assert cutoff.rates.specificity.value == approx(0.8)
    assert cutoff.rates.specificity.lower < 0.4  # five subjects, and not 50 samples


def test_too_few_samples_give_no_cutoff():
    cases = np.arange(40) < 9
    found = cutoffs_of(assess_cohort(cohort(cases, np.linspace(2, -2, 40)), "t"))
    missing = [key for key, cutoff in found.items() if np.isnan(cutoff.probability)]
    assert missing == [("sensitivity", 0.95)]


def test_a_cutoff_for_new_batches_is_on_the_scale_of_their_predictions():
    # Most batches are mostly cases, and most samples are controls.
    batch = np.repeat(range(6), [150, 20, 20, 20, 20, 20])
    y = 1 * (np.arange(250) % 10 < np.where(batch, 7, 1))
    results = validate(cohorts(y, batch, 0.5), scheme="leave-one-batch-out")
    assessed = assess_validation(results)
    controls = assessed.own.query("observed == 'control'")
    stated = cutoffs_of(assessed)["specificity", 0.9].probability
    typical = logit(assessed.own.groupby("fold")["prior-ill"].first()).mean()
    as_new = logit(controls["probability-ill"]) - logit(controls["prior-ill"]) + typical
    assert abs(typical - logit(y.mean())) > 0.5
    assert (expit(as_new) < stated).mean() == approx(0.91, abs=0.01)


def test_a_new_cohort_is_scored_by_the_rule_that_its_predictions_record(tmp_path):
    study = cohorts(np.arange(160) // 2 % 2, np.arange(160) // 2, 0.8, role="groups")
    old, new = study.take(np.arange(60)), study.take(np.arange(60, 160))
    model = train(old, Options(positive_class="control"), 1, effects=False)
    frame = prediction_table(model, NewSamples.of(new), case_share=0.3, cutoff=0.15)
    frame["observed"] = new.trait.labels()
    page = evaluation_page(tmp_path, assess_cohort(frame, "t"), {})
    said = " ".join(b["text"] for b in page.blocks if b["kind"] == "lead")
    cases, called = frame["observed"] == "control", frame["probability-control"] >= 0.15
    assert (called != (frame["probability-control"] > 0.5)).any()
    assert "“control” from a probability of 0.15, with a case_share of 0.3" in said
    assert f"a specificity of {1 - called[~cases].mean():.0%}" in said
    assert f"a sensitivity of {called[cases].mean():.0%} (95% interval " in said
    low = binomtest(called[cases].sum(), cases.sum()).proportion_ci(method="wilson").low
    assert int(said.split("sensitivity of ")[1].split()[3][:-1]) == approx(
        100 * low, abs=1.5
    )
    scores = pd.read_csv(tmp_path / "scores.tsv", sep="\t")
    assert scores["error rate"][0] == approx((called != cases).mean())

    frame["group"] = new.design.group_labels.to_numpy()
    evaluation_page(tmp_path, assess_cohort(frame, "t", groups="subject"), {})
    subjects = pd.read_csv(tmp_path / "subjects.tsv", sep="\t")
    called = subjects["probability-control"] >= 0.15
    assert (called == (subjects["prediction"] == "control")).all()
