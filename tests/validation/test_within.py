"""Scores within groups and batches, the folds that keep them fair, and calibration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import binomtest
from sklearn.metrics import r2_score, roc_auc_score
from studies import cohorts, report, validate

from q2_pamir.reports.accuracy.answer import verdicts
from q2_pamir.validation.assessment import Assessment, assess_cohort, assess_validation
from q2_pamir.validation.probabilities import reliability
from q2_pamir.validation.scores import PAIRS
from q2_pamir.validation.splits import outer_folds


def predictions(classes, n=60, seed=0):
    rng = np.random.default_rng(seed)
    if not classes:
        y = rng.integers(5, size=n).astype(float)
        predicted = (y + rng.normal(0, 2, n)).round()
        return pd.DataFrame({"observed": y, "prediction": predicted}).assign(
            lower=0.0, upper=1.0
        )
    y, labels = rng.integers(classes, size=n), np.array(list("abc"), object)[:classes]
    chances = softmax(np.eye(classes)[y] + rng.normal(size=(n, classes)), axis=1)
    frame = pd.DataFrame(chances, columns="probability-" + labels)
    return frame.assign(observed=labels[y], prediction=labels[chances.argmax(axis=1)])


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_pairs_are_those_of_a_plain_count(classes):
    frame = predictions(classes).assign(group=np.arange(60) % 13)
    right = []
    for one, other in combinations(frame.to_dict("records"), 2):
        a, b = one["observed"], other["observed"]
        if one["group"] == other["group"] and a != b:
            if classes:
                a, b = f"probability-{a}", f"probability-{b}"
                gap = one[a] / one[b] - other[a] / other[b]
            else:
                gap = (a - b) * (one["prediction"] - other["prediction"])
            right.append(0.5 if gap == 0 else gap > 0)
    assessed = assess_cohort(frame, "t", groups="subject")
    assert assessed.leading == PAIRS
    assert assessed.score(PAIRS).value == pytest.approx(np.mean(right))


def test_a_few_changing_groups_do_not_take_the_lead():
    frame = predictions(2).assign(group=np.r_[np.arange(12) // 4, 3:51])
    assessed = assess_cohort(frame, "t", groups="subject")
    assert assessed.leading == "AUC" and assessed.within == [PAIRS]


def test_scores_within_batches_are_scikit_learns():
    batch = np.repeat(["x", "y", "z"], [10, 20, 30])
    frame = predictions(2).assign(batch=batch)
    ill, chance = frame["observed"] == "b", frame["probability-b"]
    each = [roc_auc_score(ill[batch == b], chance[batch == b]) for b in "xyz"]
    weights = ill.groupby(batch).agg(lambda y: len(y) * y.var(ddof=0))
    found = assess_cohort(frame, "t", batch="run").score("AUC within batches")
    assert found.value == pytest.approx(np.average(each, weights=weights))

    frame = predictions(0).assign(batch=batch)
    both = frame[["observed", "prediction"]]
    expected = r2_score(*(both - both.groupby(batch).transform("mean")).T.values)
    frame["prediction"] += 100 * (batch == "x")
    found = assess_cohort(frame, "t", batch="run").score("R² within batches")
    assert found.value == pytest.approx(expected)


@pytest.mark.parametrize("role", ["batch", "covariate"])
def test_a_blocked_trial_is_not_scored_below_chance(role, tmp_path):
    plot = np.arange(48) // 3
    study = cohorts(plot % 2, plot // 2)
    study = study.with_design(group_labels=pd.Series(plot.astype(str), name="plot"))
    unnamed = study.with_design(batch_labels=None)
    if role == "covariate":
        study = unnamed.with_design(
            covariate_values=study.design.batch_labels.to_frame("block")
        )
    results = validate(study, cv=4)
    own = results.predictions.query("method == 'pamir'")
    assert (own.groupby(own["group"].astype(int) // 2)["fold"].nunique() == 1).all()
    assert assess_validation(results).score("AUC").value > 0.35
    if role == "batch":
        said = report(validate(study, scheme="leave-one-group-out"), tmp_path)
        assert "far below chance" in said["warning"] and "blocks" in said["warning"]


def test_matched_folds_share_out_a_rare_class_and_a_number():
    batch = np.arange(100) // 10
    study = cohorts(1 * (np.arange(100) % 10 == 0), batch)
    folds = outer_folds(study, 5, 0)
    assert list(np.bincount(folds, study.trait.y)) == [2] * 5
    study = cohorts(np.arange(100.0) % 2 + batch, np.arange(100) // 2)
    folds = outer_folds(study, 5, 0)
    assert (folds[::2] == folds[1::2]).all() and list(np.bincount(folds)) == [20] * 5


def test_calibration_has_even_bins_and_counts_a_subject_once():
    frame = predictions(2, n=100)
    bins = reliability(pd.concat([frame, frame]), ["a", "b"], "b")
    assert list(bins["predictions"]) == [20] * 5
    lowest = (frame.nsmallest(20, "probability-b")["observed"] == "b").sum()
    ends = binomtest(lowest, 20).proportion_ci(method="wilson")
    assert list(bins.loc[0, ["lower", "upper"]]) == pytest.approx(list(ends), abs=0.01)
    copies = frame.assign(group=frame.index).loc[frame.index.repeat(2)]
    twice = reliability(copies.reset_index(drop=True), ["a", "b"], "b")
    assert (twice["upper"] - twice["lower"]).mean() > (
        bins["upper"] - bins["lower"]
    ).mean()


def test_a_log_loss_that_one_sample_decides_has_no_interval():
    frame = predictions(2, n=30)
    chance = np.where(frame["observed"] == "b", 0.99, 0.01)
    chance[0] = 1 - chance[0]
    sure = frame.assign(**{"probability-a": 1 - chance, "probability-b": chance})
    assert np.isnan(assess_cohort(sure, "t").score("log loss").lower)
    assert assess_cohort(frame, "t").score("log loss").lower > 0.2


@pytest.mark.parametrize(("cages", "warned"), [(6, True), (8, False)])
def test_a_perfect_score_on_a_few_cages_may_be_luck(cages, warned, tmp_path):
    cage = np.arange(5 * cages) // 5
    results = validate(cohorts(cage % 2, cage, effect=4, role="groups"))
    assert assess_validation(results).score("AUC").value == 1
    assert ("once in 20 studies" in report(results, tmp_path)["warning"]) == warned


@pytest.mark.parametrize(
    ("spread", "scheme", "warned"),
    [
        (0.6, "leave-one-batch-out", True),
        (0.6, "k-fold", False),
        (3, "leave-one-batch-out", False),
    ],
)
def test_the_page_for_a_new_batch_warns_of_narrow_intervals(
    spread, scheme, warned, tmp_path
):
    site = np.arange(60) // 10
    y = site + spread * np.random.default_rng(0).normal(size=60)
    said = report(validate(cohorts(y, site), scheme=scheme), tmp_path)
    assert ("too narrow for a new batch" in said["warning"]) == warned


def visits(noise, seed):
    """Return one method's predictions of the day, for six mice on twelve days."""
    day = np.tile(np.arange(12.0) * 8, 6)
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"observed": day, "group": np.arange(72) // 12})
    return frame.assign(prediction=day + rng.normal(0, noise, 72), lower=0.0, upper=1.0)


def test_a_difference_in_pairs_is_no_less_sure_than_its_two_sides():
    frame = pd.concat(
        [visits(5, 0).assign(method="pamir"), visits(20, 1).assign(method="forest")]
    )
    assessed = Assessment(frame, "day", "mouse")
    own, rival = assessed.score(PAIRS), assessed.score(PAIRS, "forest")
    lead = assessed.lead_over("forest", PAIRS)
    assert 0 < own.lower - rival.upper <= lead.lower < lead.value < lead.upper
    assert lead.upper <= own.upper - rival.lower


def test_a_number_is_judged_by_its_error_too():
    own = visits(5, 0).assign(method="pamir")
    shrunk = own.assign(method="forest", prediction=44 + (own["prediction"] - 44) / 10)
    errors = [(f["prediction"] - f["observed"]).abs().mean() for f in (own, shrunk)]
    assert verdicts(Assessment(pd.concat([own, shrunk]), "day", "mouse")) == (
        "By pairs in order, PAMIR is tied with random forest. By mean absolute error "
        f"({errors[0]:.3g}), PAMIR is better than random forest ({errors[1]:.3g})."
    )
