"""Time, stated comparisons, and the designs that once gave confident wrong answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_column, fit, run
from scipy import stats
from scipy.special import softmax

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.effects import results
from q2_pamir.effects.samples import Samples
from q2_pamir.effects.steps import estimate_effects
from q2_pamir.effects.times import find_baselines
from q2_pamir.errors import PAMIRError
from q2_pamir.model.effects import what_was_compared
from q2_pamir.study.design import Design
from q2_pamir.study.trait import trait_of

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
P = 60
MOVED, COURSE = np.arange(P) < 5, (np.arange(P) >= 40) * np.resize([3, -3], P)
CHANGE, JOINT = "log2-fold-change", "joint-q-value"
SUBJECT, VISIT = np.divmod(np.arange(120), 5)
ARM, DAY = SUBJECT % 2, np.array([21, 25, 30, 90, 150.0])[VISIT]


def draw(log2, groups=None, absent=False, reads=30_000, seed=0):
    generator = np.random.default_rng(seed)
    logs = generator.normal(np.log(2) * log2 + generator.normal(size=P), 0.6)
    if groups is not None:
        logs += generator.normal(size=(groups.max() + 1, P))[groups]
    return generator.multinomial(
        reads, softmax(np.where(absent, -np.inf, logs), axis=1)
    )


def trial(log2):
    """All subjects share a course that is far from straight."""
    course = np.outer(np.array([0, 1, 1, 0.9, 0.8])[VISIT], COURSE)
    return draw(np.outer(log2 * (VISIT > 0), MOVED) + course, SUBJECT)


def found(q_values):
    return list(np.flatnonzero(q_values < 0.05))


def effects_of(counts, y, groups=None):
    design = Design(len(y), None if groups is None else pd.Series(groups))
    trait = trait_of(y, ["a", "b"] if y.dtype.kind == "i" else None)
    samples = Samples(counts.astype(np.float32), trait, design)
    return estimate_effects(samples, np.arange(counts.shape[1]))


def test_a_trial_with_dropout_and_missed_baselines(tmp_path):
    came = np.random.default_rng(0).random(120) > 0.15
    counts, arm, day = trial(2 * ARM)[came], ARM[came], DAY[came]
    day[7] = np.nan
    model = PAMIRClassifier(comparison="change", positive_class=1)
    model.fit(counts, arm, SUBJECT[came], time=pd.Series(day, name="day")).save(
        tmp_path
    )
    model = q2_pamir.load(tmp_path)
    assert found(model.effects_[JOINT]) == [0, 1, 2, 3, 4]
    assert model.effects_[CHANGE][:5].mean() == pytest.approx(2, abs=0.3)
    assert "from “day” 21 to the average" in what_was_compared(model._model)

    (note,) = (note for note in model.notes_ if note.code == "no-baseline")
    assert f"the {model._model.effects.groups} of 24 groups" in note

    courses = model._model.effects.courses
    assert courses.times == ["21", "25", "30", "90", "150"]
    assert (
        courses.sizes.sum()
        == came.sum() - 1
        == came.sum() - model._model.effects.incomplete
    )
    shares = counts[:, courses.rows[0]] / counts.sum(axis=1)
    mean = np.log10(shares[(arm == 1) & (day == 90)]).mean()
    assert courses.means[0, 1, 3] == pytest.approx(mean, abs=0.01)
    plain = PAMIRClassifier(positive_class=1).fit(counts, arm, SUBJECT[came])
    np.testing.assert_array_equal(model.transform(counts), plain.transform(counts))


def test_several_arms_a_dose_and_scattered_days():
    dose, days = SUBJECT % 3, DAY + np.random.default_rng(0).uniform(0, 2, 120)
    counts = trial(1.5 * dose)
    arms = PAMIRClassifier(comparison="change", reference_class=0)
    arms.fit(counts, dose, SUBJECT, time=days)
    assert arms._model.effects.first_time is None
    assert arms._model.effects.courses.sizes[:, 0].sum() == 24  # the baselines
    sizes = arms.effects_[[f"{CHANGE}-1", f"{CHANGE}-2"]][:5].mean()
    np.testing.assert_allclose(sizes, [1.5, 3], atol=0.45)
    slope = PAMIRRegressor(comparison="change").fit(
        counts, 1.0 * dose, SUBJECT, time=days
    )
    assert found(slope.effects_[JOINT]) == [0, 1, 2, 3, 4]
    assert slope.effects_[CHANGE][:5].mean() == pytest.approx(1.5 * dose.std(), abs=0.2)


@pytest.mark.parametrize(
    ("times", "later"),
    [
        ([[-14, 0, 28], [0, 28], [28]], "001 01 1"),  # screening, and a missed baseline
        ([[-1, 28], [0, 28], [0, 28]], "01 01 01"),
        ([[1, 28, 56], [3, 27, 55], [29, 57]], "011 011 11"),
        ([[0, 28, 56], [100, 128, 156], [100, 128]], "011 011 01"),  # two waves
        ([["screen", "baseline", "wk 4"], ["baseline", "wk 4"]], "001 01"),
        ([["a", "b", "c"], ["a", "c"], ["b", "c"]], "011 01 11"),
    ],
)
def test_each_group_s_baseline_is_found(times, later):
    groups = np.repeat(np.arange(len(times)), [len(own) for own in times])
    time = pd.Series([value for own in times for value in own])
    if isinstance(times[0][0], str):
        time = time.astype(pd.CategoricalDtype(times[0], ordered=True))
    expected = [mark == "1" for mark in later.replace(" ", "")]
    assert list(find_baselines(time, groups).later) == expected


def test_a_site_s_own_course_is_no_effect_of_the_arm_that_it_favours():
    home = np.where(SUBJECT < 4, 1 - ARM, ARM)
    site = np.where(np.arange(120) == 119, 1 - home, home)  # one visit was elsewhere
    model = PAMIRClassifier(comparison="change", calibrate=False)
    effects = model.fit(trial(3 * home), ARM, SUBJECT, site, time=DAY).effects_
    assert not found(effects[JOINT])


@pytest.mark.parametrize("role", ["covariates", "time"])
def test_a_curved_course_is_no_effect_of_a_hand_made_column(role):
    given = {"covariates": pd.DataFrame({"arm": ARM, "day": DAY})}
    given = given if role == "covariates" else {"time": DAY}
    model = PAMIRClassifier(calibrate=False)
    effects = model.fit(trial(2 * ARM), ARM * (VISIT > 0), SUBJECT, **given).effects_
    assert found(effects["q-value"]) == found(effects[JOINT]) == [0, 1, 2, 3, 4]


def test_the_stated_stratum_is_the_one_compared():
    generator = np.random.default_rng(2)
    usual, change = generator.normal(size=24)[SUBJECT], generator.normal(0, 0.5, 120)
    change -= change.reshape(24, 5).mean(axis=1)[SUBJECT]
    y, counts = usual + change, draw(np.outer(change - 2 * usual, MOVED), SUBJECT)
    for comparison, slope in ("within", 1), ("between", -2):
        model = PAMIRRegressor(comparison=comparison, calibrate=False)
        changes = model.fit(counts, y, SUBJECT).effects_[CHANGE]
        assert changes[:5].mean() == pytest.approx(slope * y.std(), rel=0.25)


@pytest.mark.parametrize(
    ("comparison", "y", "groups", "time", "lack"),
    [
        ("change", ARM, None, DAY, "needs groups"),
        ("change", ARM, SUBJECT, None, "needs time"),
        ("change", ARM * (VISIT > 0), SUBJECT, DAY, "same at every visit"),
        (
            "change",
            ARM,
            SUBJECT,
            np.array(["wet", "dry"])[VISIT % 2],
            "no evident order",
        ),
        (
            "change",
            ARM,
            SUBJECT,
            np.where(ARM * (VISIT == 0), 25, DAY),
            "12 of 24 have both",
        ),
        ("within", ARM, SUBJECT, None, "changes within no groups"),
        ("within", ARM + (VISIT == 0) * (SUBJECT == 0), SUBJECT, None, "three or more"),
        ("between", VISIT % 2, SUBJECT, None, "same mix"),
        ("auto", ARM, SUBJECT, np.where(ARM, np.nan, DAY), "60 of 120 samples have no"),
        ("auto", 1 * (VISIT > 0), SUBJECT, DAY, "leave time unset"),
    ],
)
def test_a_comparison_that_cannot_be_made_says_what_it_lacks(
    comparison, y, groups, time, lack
):
    with pytest.raises(PAMIRError, match=f"{lack}.*comparison-not-possible"):
        PAMIRClassifier(comparison=comparison).fit(trial(0), y, groups, time=time)


def test_a_trial_through_the_framework():
    counts = pd.DataFrame(trial(2 * ARM)).add_prefix("f").rename(index="s{}".format)
    columns = {"arm": np.where(ARM, "drug", "placebo"), "mouse": SUBJECT, "day": DAY}
    hosts = pd.DataFrame(columns, counts.index)
    given = {"groups": as_column(hosts["mouse"]), "time": as_column(hosts["day"])}
    model = fit(counts, hosts["arm"], comparison="change", **given).model
    effects = run("extract_effects", model).effects.view(pd.DataFrame)
    assert found(effects[JOINT]) == [0, 1, 2, 3, 4]
    assert effects["change-drug-vs-placebo"][:5].min() > 1


def test_one_site_that_varies_does_not_set_the_slope():
    generator = np.random.default_rng(0)
    y = generator.normal(size=24)[SUBJECT] + generator.normal(0, 0.002, 120)
    y[0] += 0.5
    effects = effects_of(
        draw(np.outer(np.arange(120) == 0, 6 * MOVED), SUBJECT), y, SUBJECT
    )
    assert effects.contrasts[0].stratum == results.POOLED
    assert np.abs(effects.get(results.ABUNDANCE, "estimate")).max() < 1.5
    assert not found(effects.get(results.JOINT, "q"))


def test_a_few_carriers_in_a_class_of_four_are_no_surer_than_their_luck():
    counts = draw(np.zeros((54, P)))
    counts[:, 0] = 40 * (np.arange(54) < 3)
    effects = effects_of(counts, 1 * (np.arange(54) < 4))
    luck = stats.hypergeom.sf(2, 54, 4, 3)
    for scale in results.ABUNDANCE, results.JOINT:
        assert luck / 3 < effects.get(scale, "p")[0, 0] < 0.01


@pytest.mark.parametrize("size", [1, 60])
def test_a_class_of_one_group_has_no_test_and_leaves_the_others_theirs(size):
    y, groups = np.r_[np.arange(40) % 2, [2] * size], np.r_[range(40), [40] * size]
    counts = draw(np.outer(y == 0, 2 * MOVED))
    model = PAMIRClassifier(calibrate=False).fit(counts, y, groups)
    assert found(model.effects_["q-value-0"]) == [0, 1, 2, 3, 4]
    assert model.effects_["q-value-2"].isna().all()


def test_a_few_subjects_with_many_replicates_are_told_of_batch():
    subject, y = np.arange(40) // 8, np.arange(40) % 2
    counts = draw(np.zeros((40, P)), subject)
    for role, told in ("groups", True), ("batch", False):
        notes = (
            PAMIRClassifier(calibrate=False).fit(counts, y, **{role: subject}).notes_
        )
        assert ("few-groups" in [note.code for note in notes]) == told


def test_presence_and_carriers_are_told_apart():
    y, generator = np.arange(200) % 2, np.random.default_rng(0)
    lost = np.outer(y, (np.arange(P) >= 5) & (np.arange(P) < 10))
    absent = generator.random((200, P)) < 0.4 + 0.4 * lost
    effects = effects_of(draw(np.outer(y, MOVED), absent=absent, reads=10**6), y)
    assert found(effects.get(results.PRESENCE, "q")) == [5, 6, 7, 8, 9]
    assert found(effects.get(results.CARRIERS, "q")) == [0, 1, 2, 3, 4]
    assert found(effects.get(results.JOINT, "q")) == list(range(10))
    assert len(found(effects.get(results.ABUNDANCE, "q")[:5])) < 3
    assert sorted(effects.ranking()[0][:10]) == list(range(10))
    assert effects.get(results.CARRIERS, "estimate")[:5].mean() == pytest.approx(1, 0.2)

    table = pd.crosstab(y, absent[:, 5]).to_numpy()
    difference = effects.get(results.PRESENCE, "estimate")[5, 0]
    assert difference == pytest.approx((table[1, 0] - table[0, 0]) / 100, abs=0.01)
    chi_square = stats.chi2_contingency(table, correction=False)[0]
    z = difference / effects.get(results.PRESENCE, "error")[5, 0]
    assert z**2 == pytest.approx(chi_square, rel=0.02)


def test_presence_in_pairs_is_mcnemar_s_test():
    pair, y = np.divmod(np.arange(120), 2)
    absent = np.random.default_rng(0).random((120, P)) < 0.3 + 0.3 * np.outer(y, MOVED)
    effects = effects_of(draw(np.zeros((120, P)), pair, absent, 10**7), y, pair)
    steps = np.diff(1 - absent.reshape(60, 2, P), axis=1)[:, 0]
    z = effects.get(results.PRESENCE, "estimate") / effects.get(
        results.PRESENCE, "error"
    )
    expected = steps.sum(axis=0) / np.sqrt(np.abs(steps).sum(axis=0))
    np.testing.assert_allclose(z[:, 0], expected, atol=0.05)


def test_tenfold_depth_is_neither_presence_nor_abundance():
    y, p_values = np.arange(200) % 2, []
    for seed in range(5):
        absent = np.random.default_rng(seed).random((200, P)) < 0.4
        counts = draw(np.zeros((200, P)), None, absent, 60 * 10**y, seed)
        effects = effects_of(counts, y)
        scales = results.PRESENCE, results.CARRIERS, results.JOINT
        p_values.append([effects.get(scale, "p")[:, 0] for scale in scales])
    assert np.mean(np.array(p_values) < 0.05, axis=(0, 2)).max() < 0.08


def test_batches_that_favour_a_class_do_not_make_it_look_deeper():
    batch = np.arange(120) % 2
    y = np.where(np.arange(120) < 24, 1 - batch, batch)
    counts = draw(np.outer(batch, 6 * (np.arange(P) < 36)), reads=10**6)
    design = Design(120, batch_labels=pd.Series(batch))
    samples = Samples(counts.astype(np.float32), trait_of(y, ["a", "b"]), design)
    assert samples.kept.mean() > 0.95


def test_a_reference_keeps_the_lead_for_abundance():
    y = np.arange(30) % 2
    model = PAMIRClassifier(calibrate=False)
    counts = draw(np.outer(y, 2 * MOVED))
    assert model.fit(counts, y)._model.effects.lead == results.JOINT
    weighed = model.fit(counts, y, total_load=np.linspace(1e8, 2e8, 30))
    assert weighed._model.effects.lead == results.ABUNDANCE
