"""Small, paired and referenced studies get the effects that were put in."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import as_column, as_table, export, fit, run
from scipy.special import softmax

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.errors import PAMIRError

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
P = 60
MOVED = np.arange(P) < 5
CHANGE, Q = "log2-fold-change", "q-value"


def draw(log2, sd=0.6, seed=0):
    """Return counts whose log2 abundances are shifted so, and the total loads."""
    generator = np.random.default_rng(seed)
    logs = generator.normal(np.log(2) * log2 + generator.normal(size=P), sd)
    counts = generator.multinomial(30_000, softmax(logs, axis=1))
    index = [f"s{i:03}" for i in range(len(counts))]
    frame = pd.DataFrame(counts, index).add_prefix("f")
    return frame, pd.Series(1e6 * np.exp(logs).sum(axis=1), index, name="load")


def hosts(groups, seed=1):
    return np.random.default_rng(seed).normal(0, 1.5, (groups.max() + 1, P))[groups]


def significant(effects, column=Q):
    return list(np.flatnonzero(effects[column] < 0.05))


def test_three_against_three_in_one_calculation():
    y = np.arange(6) % 2
    effects = PAMIRClassifier().fit(draw(np.outer(y, 4 * MOVED))[0], y).effects_
    assert significant(effects) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(effects[CHANGE], (effects.lower + effects.upper) / 2)
    assert np.ptp((effects.upper - effects[CHANGE]) / effects["standard-error"]) < 1e-9
    assert ((effects.lower * effects.upper > 0) == (effects["p-value"] < 0.05)).all()


@pytest.mark.parametrize(("carriers", "cases", "n"), [(8, 20, 100), (9, 9, 200)])
def test_a_small_class_s_marker_is_named(carriers, cases, n):
    counts = draw(np.zeros((n, P)))[0]
    counts["marker"] = np.where(np.arange(n) < carriers, 20 + 7 * np.arange(n), 0)
    marker = PAMIRClassifier().fit(counts, np.arange(n) < cases).effects_.loc["marker"]
    assert marker[Q] < 0.05 and marker["joint-q-value"] < 0.01 and marker.lower > 1


def test_a_slope_within_subjects_is_told_from_its_reverse_across_them():
    generator, subject = np.random.default_rng(2), np.arange(120) // 4
    usual, change = generator.normal(size=30)[subject], generator.normal(0, 0.5, 120)
    counts = draw(np.outer(change - 2 * usual, MOVED) + hosts(subject))[0]
    with pytest.warns(PAMIRWarning, match="disagrees with the difference across"):
        effects = PAMIRRegressor().fit(counts, usual + change, subject).effects_
    assert effects[CHANGE][:5].mean() == pytest.approx(np.std(usual + change), abs=0.2)
    assert effects[Q][:5].max() < 0.05 > effects["between-q-value"][:5].max()
    assert effects["between-log2-fold-change"][:5].max() < -1


@pytest.mark.parametrize("returning", [35, 15])
def test_dropouts_that_differ_are_no_change(returning):
    subject = np.r_[np.arange(50), np.arange(returning)]
    counts = draw(np.outer(subject >= returning, 5 * MOVED) + hosts(subject))[0]
    y = np.where(np.arange(len(subject)) < 50, "pre", "post")
    assert not significant(PAMIRClassifier().fit(counts, y, subject).effects_)


def test_few_changing_groups_leave_all_the_information():
    subject = np.arange(120) // 2
    y = np.where(subject < 3, np.arange(120) % 2, subject % 2)
    counts = draw(np.outer(y, 2.5 * MOVED) + hosts(subject))[0]
    effects = PAMIRClassifier().fit(counts, y, subject).effects_
    assert effects[Q][:5].max() < 0.001 and "between-q-value" not in effects


def test_a_number_that_barely_changes_in_subjects_is_compared_across_them():
    generator, subject, found = np.random.default_rng(2), np.arange(180) // 3, []
    for seed in range(10, 18):
        y = generator.normal(size=60)[subject] + generator.normal(0, 0.15, 180)
        counts = draw(np.outer(y, MOVED) + hosts(subject), sd=1, seed=seed)[0]
        model = PAMIRRegressor(calibrate=False).fit(counts, y, subject)
        found.append(model.effects_[Q][:5] < 0.05)
    assert np.mean(found) > 0.6


def test_a_few_long_courses_with_slopes_of_their_own_are_no_common_slope():
    subject = np.repeat(np.arange(20), [12] * 5 + [4] * 15)
    y = 1.0 * pd.Series(subject).groupby(subject).cumcount().to_numpy()
    p_values = []
    for seed in range(8):
        counts = draw(0.15 * y[:, None] * hosts(subject, seed + 10), seed=seed)[0]
        model = PAMIRRegressor(calibrate=False).fit(counts, y, subject)
        p_values.append(model.effects_["p-value"])
    assert np.mean(np.array(p_values) < 0.05) < 0.1


def test_a_change_in_both_arms_is_no_treatment_effect_where_they_start_apart():
    subject, time = np.divmod(np.arange(400), 2)
    arm, many = subject % 2, np.arange(P) < 10
    counts = draw(2 * np.outer(arm + time - 1, many) + hosts(subject) / 1.5, sd=0.4)[0]
    known = pd.DataFrame({"time": time}, counts.index)
    model = PAMIRClassifier(calibrate=False).fit(
        counts, arm * time, subject, covariates=known
    )
    assert len(significant(model.effects_)) <= 1


def test_two_mixed_litters_are_tested_as_batches():
    litter, y = np.arange(24) // 12, np.arange(24) % 2
    counts = draw(np.outer(y, 2 * MOVED) + hosts(litter))[0]
    assert PAMIRClassifier().fit(counts, y, litter).effects_[Q].isna().all()
    effects = PAMIRClassifier().fit(counts, y, batch=litter).effects_
    assert effects[Q][:5].max() < 0.05


def test_references_and_loads_make_effects_absolute():
    y, falls = np.arange(60) % 2, -4.0 * (np.arange(P) >= 12)
    counts, load = draw(np.outer(y, falls), sd=0.3)
    with pytest.warns(PAMIRWarning, match="none is typical"):
        plain = PAMIRClassifier().fit(counts, y)
    assert plain.effects_[CHANGE][:12].min() > 3
    assert plain.effects_["share-log2-fold-change"][12:].max() < -1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        steady = PAMIRClassifier(reference_features=["f0", "f1", "f2"]).fit(counts, y)
        weighed = PAMIRClassifier().fit(counts, y, total_load=load)
    for model in (steady, weighed):
        np.testing.assert_allclose(model.effects_[CHANGE][:12], 0, atol=0.3)
        assert model.effects_[CHANGE][12:].mean() == pytest.approx(-4, abs=0.3)
        np.testing.assert_allclose(
            model.predict_proba(counts), plain.predict_proba(counts), atol=1e-6
        )
        for name in ("weights_", "loadings_", "sigma_"):
            np.testing.assert_array_equal(getattr(model, name), getattr(plain, name))
        np.testing.assert_array_equal(model.transform(counts), plain.transform(counts))


def test_bad_references_are_refused():
    y = np.arange(20) % 2
    counts, load = draw(np.zeros((20, P)))
    counts.iloc[:12, 1] = 0
    for options, given, message in [
        ({"reference_features": ["f0", "spike"]}, None, "does not have: 'spike'"),
        ({"reference_features": "f1"}, None, "no reads in 12 of 20 samples: 's000'"),
        ({"reference_features": ["f0"]}, load, "only one of them"),
        ({}, load.mask(load.index == "s003"), "missing .* 's003'"),
        ({}, load.mask(load.index == "s004", 0), "zero or negative .* 's004'"),
        ({"reference_class": 2}, None, "reference_class is '2', but"),
        ({"reference_class": 1, "positive_class": 1}, None, "are both '1'"),
    ]:
        with pytest.raises(PAMIRError, match=message):
            PAMIRClassifier(**options).fit(counts, y, total_load=given)
    with pytest.warns(PAMIRWarning, match="as logarithms"):
        PAMIRClassifier().fit(counts, y, total_load=np.log10(load))


def test_classes_against_a_reference_beside_blanks(tmp_path):
    y = np.repeat(["blank", "case", "control"], [4, 15, 15])
    counts = draw(np.outer(y == "case", 2 * MOVED))[0]
    counts.iloc[:4] = np.random.default_rng(0).poisson(8 * (np.arange(P) > 50), (4, P))
    PAMIRClassifier(reference_class="control").fit(counts, y).save(tmp_path)
    effects = q2_pamir.load(tmp_path).effects_
    assert significant(effects, "q-value-case") == [0, 1, 2, 3, 4]
    assert effects[f"{CHANGE}-case"][:5].mean() == pytest.approx(2, abs=0.3)
    assert list(effects)[-11] == "any-q-value" and f"{CHANGE}-control" not in effects


def test_a_covariate_that_stands_in_for_one_class_leaves_the_others():
    y = np.repeat(list("abc"), 15)
    known = pd.DataFrame({"medium": np.where(y == "c", "rich", "plain")})
    counts = draw(np.outer(y == "a", 2 * MOVED))[0]
    effects = PAMIRClassifier().fit(counts, y, covariates=known).effects_
    assert effects[f"{CHANGE}-c"].isna().all()
    assert significant(effects, "q-value-a") == [0, 1, 2, 3, 4]
    assert effects["any-q-value"][:5].max() < 0.05


def test_a_cohort_that_lacks_a_covariate_still_counts():
    y, cohort = np.arange(100) % 2, np.where(np.arange(100) < 90, "large", "small")
    age = np.where(cohort == "large", np.nan, np.arange(100) * 7 % 31 + 20.5)
    counts = draw(np.outer(y, MOVED))[0]
    with pytest.warns(PAMIRWarning, match="'age' is lacking where 'batch' is 'large'"):
        model = PAMIRClassifier().fit(
            counts, y, None, cohort, pd.DataFrame({"age": age})
        )
    assert model.effects_[Q][:5].max() < 0.001
    leaders = model._model.effects.batches
    large = model._model.batches.index("large")
    assert sorted(leaders.rows[:5]) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(leaders.estimates[:5, large], 1, atol=0.45)


def test_extract_effects_has_real_features_and_no_empty_cell():
    y = np.arange(30) % 2
    counts, load = draw(np.outer(y, 3 * MOVED))
    counts["rare"] = 1 * (np.arange(30) == 0)
    time = pd.Series(np.where(y, "post", "pre"), counts.index, name="time")
    model, loadings = fit(counts, time, total_load=as_column(load), max_features=4)
    effects = run("extract_effects", model).effects.view(pd.DataFrame)
    assert list(effects.index) == list(counts)[:-1] and effects.notna().all(axis=None)
    assert list(effects)[8] == "post-vs-pre" and effects["post-vs-pre"][:5].min() > 2
    assert "(pooled rare features)" in loadings.view(pd.DataFrame).index


def test_the_load_is_no_covariate_in_the_cross_validation(tmp_path):
    y = pd.Series(np.tile(["ill", "well"], 15), name="state")
    counts, load = draw(np.outer(y == "ill", 3 * MOVED))
    hosts = pd.DataFrame({"load": load, "age": np.arange(30) * 7 % 31 + 20.5})
    outputs = run(
        "fit",
        as_table(counts),
        as_column(y.set_axis(counts.index)),
        total_load=as_column(load),
        covariates=qiime2.Metadata(hosts.rename_axis("id")),
        reference_class="ill",
        repeats=1,
    )
    header = (export(outputs.results, tmp_path) / "validation.json").read_text()
    assert json.loads(header)["covariates"] == ["age"]
    page = export(outputs.cv_plot, tmp_path / "page") / "index.html"
    assert "reference_class names the other" in page.read_text()
