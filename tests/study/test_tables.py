"""Untidy tables, through the framework."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import fit, labelled, numeric_model, predict, study
from pandas.testing import assert_frame_equal

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.model.record import Model

COUNTS, Y = study()
NEW, _ = study(seed=1)
FIRST = COUNTS.index[0]


def test_outputs():
    model, loadings = fit(COUNTS, Y, dimensions=2)
    frame = loadings.view(pd.DataFrame)
    axes = ["gamma-1", "weight-1", "gamma-2", "weight-2"]
    released = [*axes, "log2-fold-change", "lower", "upper", "q-value"]
    assert list(frame)[: len(released)] == released
    np.testing.assert_allclose(frame[axes].sum(), 0, atol=1e-9)
    predictions = predict(NEW, model)
    assert list(predictions) == [
        "prediction",
        "sd",
        "lower",
        "upper",
        "axis-1",
        "axis-2",
        "reads",
        "known-fraction",
        "typicality",
    ]
    assert list(predictions["reads"]) == list(NEW.sum(axis=1))
    estimator = PAMIRRegressor(dimensions=2).fit(COUNTS, Y)
    assert list(predictions["prediction"]) == list(estimator.predict(NEW))


def test_samples_missing_from_the_metadata():
    with pytest.raises(PAMIRError, match=f"'{FIRST}'.*missing_samples"):
        fit(COUNTS, Y[1:])
    model = fit(COUNTS, Y[1:], missing_samples="ignore").model
    assert model.view(Model).left_out == {"not in the metadata": 1}
    extra_rows = fit(COUNTS[1:], Y).model
    assert_frame_equal(predict(NEW, model), predict(NEW, extra_rows))


def test_no_shared_samples():
    with pytest.raises(PAMIRError, match="'s1-000'.*'s0-000'"):
        fit(NEW, Y, missing_samples="ignore")
    with pytest.raises(PAMIRError, match="transposed"):
        fit(COUNTS.T, Y)


def test_empty_samples_and_features_change_nothing():
    padded = COUNTS.assign(absent=0).reindex([*COUNTS.index, "blank"], fill_value=0)
    model = fit(padded, Y.reindex(padded.index, fill_value=99)).model
    assert model.view(Model).left_out == {"no reads": 1}
    assert_frame_equal(predict(NEW, model), predict(NEW, numeric_model()))


def test_an_empty_sample_gets_the_training_distribution():
    row = predict(NEW[:1] * 0, numeric_model()).iloc[0]
    np.testing.assert_allclose(row[["prediction", "sd"]], [Y.mean(), Y.std(ddof=0)])
    assert Y.between(row["lower"], row["upper"]).mean() == pytest.approx(0.9, abs=0.03)
    model = fit(COUNTS, labelled((Y > 1).astype(int), "no", "yes")).model
    chance = predict(NEW[:1] * 0, model)["probability-yes"].iloc[0]
    assert chance == pytest.approx((Y > 1).mean())


def test_extreme_depths_and_a_dominant_feature():
    counts = COUNTS.astype(float)
    counts.iloc[:10, 0] = 1e9
    counts.iloc[10:13] = np.eye(3, 30)
    assert np.isfinite(predict(counts, fit(counts, Y).model)).all(axis=None)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (COUNTS.assign(f3=-1), f"'f3' in sample '{FIRST}' is negative"),
        (COUNTS.assign(f3=np.inf), "not finite"),
    ],
)
def test_values_that_are_not_counts(counts, message):
    with pytest.raises(PAMIRError, match=message):
        fit(counts, Y)
    with pytest.raises(PAMIRError, match=message):
        predict(counts, numeric_model())


def test_fractional_counts():
    found = predict(NEW * 0.97, fit(COUNTS * 0.97, Y).model)["prediction"]
    assert found.corr(predict(NEW, numeric_model())["prediction"]) > 0.97


def test_feature_ids_that_metadata_cannot_hold():
    odd = [
        "",
        " padded ",
        "#7",
        "id",
        "Feature ID",
        'feature "#7"',
        "(pooled rare features)",
    ]
    counts = (COUNTS + (np.arange(30) < 7)).set_axis(
        [*odd, *COUNTS.columns[7:]], axis=1
    )
    model, loadings = fit(counts, Y, min_prevalence=0.5)
    ids = list(loadings.view(pd.DataFrame).index)
    assert ids[:3] == ['feature ""', 'feature " padded "', 'feature "#7"_']
    assert ids[5:7] == odd[5:] and ids[-1] == "(pooled rare features)_"
    assert (predict(counts, model)["known-fraction"] == 1).all()


def test_features_are_matched_by_id():
    model = numeric_model()
    assert_frame_equal(predict(NEW.iloc[:, ::-1], model), predict(NEW, model))
    absent = predict(NEW.drop(columns="f4"), model)
    assert_frame_equal(absent, predict(NEW.assign(f4=0), model))
    diluted = predict(NEW.assign(novel=NEW.sum(axis=1)), model)
    clean = predict(NEW, model)
    np.testing.assert_allclose(diluted["known-fraction"], clean["known-fraction"] / 2)
    assert diluted["prediction"].corr(clean["prediction"]) > 0.95


def test_a_table_of_other_features_is_refused():
    with pytest.raises(PAMIRError, match="0.0%.*'asv-f0'.*'f0'"):
        predict(NEW.add_prefix("asv-"), numeric_model())
    with pytest.raises(PAMIRError, match="transposed"):
        predict(NEW.T, numeric_model())


def test_limits():
    y = np.arange(404) % 101
    with pytest.raises(PAMIRError, match="101 classes"):
        PAMIRClassifier().fit(np.ones((404, 3)), y)
    with pytest.raises(PAMIRError, match="at most 1,000"):
        PAMIRRegressor(covariance="full").fit(np.ones((9, 1001)), y[:9])
    wide = scipy.sparse.csr_matrix(
        (np.ones(60_000), (np.arange(60_000) % 9, range(60_000)))
    )
    with pytest.raises(PAMIRError, match="limit of 50,000"):
        PAMIRRegressor().fit(wide, y[:9])
    with pytest.raises(PAMIRError, match="Lower min_prevalence"):
        PAMIRRegressor(min_prevalence=0.5).fit(wide, y[:9])
