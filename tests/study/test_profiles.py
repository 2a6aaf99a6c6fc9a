"""Telling relative abundances from counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import labelled, study

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor, PAMIRWarning
from q2_pamir.study.tables.features import choose_features
from q2_pamir.study.tables.reading import read_new_table, read_training_table

COUNTS, Y = study(40, 60)
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
GENERATOR = np.random.default_rng(0)
# A profiler's shares are no multiples of a read.
ESTIMATES = COUNTS * GENERATOR.uniform(0.6, 1.4, COUNTS.shape)
PROFILE = ESTIMATES.div(ESTIMATES.sum(axis=1), axis=0)
FACTORS = GENERATOR.lognormal(0, 0.6, 40)
RAREFIED = pd.DataFrame([GENERATOR.multinomial(100, row) for row in SHARES.to_numpy()])


def features_of(table, **options):
    table = read_training_table(table, **options)
    return choose_features(table, table.reads > 0, 0.05)


def codes(table):
    return [note.code for note in table.notes if note.is_warning]


@pytest.mark.parametrize(
    "table",
    [
        PROFILE,
        PROFILE.iloc[:, 20:],
        (100 * PROFILE).round(2),
        (100 * PROFILE).mul(GENERATOR.uniform(0.1, 0.8, 40), axis=0),  # less UNKNOWN
        (0.2 * PROFILE).assign(f0=GENERATOR.uniform(0.7, 0.8, 40)),  # one dominates
        1e6 * PROFILE,
        (1e6 * PROFILE).round(),
        37 * PROFILE,
        pd.concat([PROFILE[:20], 100 * PROFILE[20:]]),
        ESTIMATES.assign(UNMAPPED=500.0),  # HUMAnN's RPK
    ],
)
def test_profiles(table):
    found = read_training_table(table)
    assert found.is_profile and not codes(found)


@pytest.mark.parametrize(
    "table", [COUNTS, ESTIMATES, 0.97 * COUNTS, 10 * COUNTS, RAREFIED, 10**4 * RAREFIED]
)
def test_counts(table):
    found = read_training_table(table)
    assert not found.is_profile and not codes(found)
    np.testing.assert_array_equal(found.matrix, table)


def test_the_scale_changes_nothing():
    expected = PAMIRRegressor().fit(PROFILE, Y)
    for table, table_type in [
        (100 * PROFILE, "auto"),
        (PROFILE.mul(1e4 * FACTORS, axis=0), "profile"),
    ]:
        model = PAMIRRegressor(table_type=table_type).fit(table, Y)
        pd.testing.assert_frame_equal(model.effects_, expected.effects_)
        np.testing.assert_array_equal(model.predict(table), expected.predict(PROFILE))


def test_cells_per_gram_point_to_total_load():
    classes = labelled(pd.Series(np.arange(40) % 2, Y.index), "control", "case")
    loads = 1e8 * FACTORS**0.2 / np.where(classes == "case", 4, 1)
    cells = SHARES.mul(loads, axis=0).round()
    with pytest.warns(PAMIRWarning, match="are not reads.*total_load"):
        PAMIRClassifier().fit(cells, classes)
    effects = PAMIRClassifier().fit(cells, classes, total_load=loads).effects_
    assert effects["log2-fold-change"].median() == pytest.approx(-2, abs=0.4)


def test_table_type_overrules_the_signs_but_not_a_proof():
    forced = read_training_table(1e6 * PROFILE, table_type="counts")
    assert not forced.is_profile and codes(forced) == ["table-type"]
    with pytest.raises(PAMIRError, match="holds proportions"):
        read_training_table(PROFILE, table_type="counts")


@pytest.mark.parametrize(
    ("table", "table_type", "is_profile"),
    [
        (COUNTS, "auto", False),
        (ESTIMATES, "auto", False),
        (37 * PROFILE, "auto", True),
        (ESTIMATES, "profile", True),
        (COUNTS, "profile", True),
        (1e6 * PROFILE, "counts", False),
    ],
)
def test_one_new_sample_is_read_as_training_was(table, table_type, is_profile):
    features = features_of(table, table_type=table_type)
    for row in range(0, 40, 4):
        new = read_new_table(features, table.iloc[[row]])
        assert new.is_profile == is_profile and not new.notes


@pytest.mark.parametrize(("old", "new"), [(COUNTS, 100 * SHARES), (SHARES, COUNTS)])
def test_a_model_predicts_the_other_type_with_a_note(old, new):
    model = PAMIRRegressor().fit(old, Y)
    with pytest.warns(PAMIRWarning, match="was fitted to .* and this table holds"):
        found = model.predict(new)
    assert np.corrcoef(found, model.predict(old))[0, 1] > 0.99


def test_an_older_model_still_takes_cpm_for_counts():
    features = replace(features_of(COUNTS), type_is_forced=None)
    assert not read_new_table(features, 1e6 * PROFILE).is_profile
    assert read_new_table(features, 100 * PROFILE).is_profile
