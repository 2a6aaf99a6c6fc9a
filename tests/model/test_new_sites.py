"""Models with batches and covariates, and adapted ones, from Python."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import KFold, cross_val_score

import q2_pamir
from q2_pamir import PAMIRRegressor
from q2_pamir.errors import PAMIRError, PAMIRWarning
from q2_pamir.paper.simulation import sparse_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.errors.PAMIRWarning")


def cohorts(seed, batches):
    drawn = sparse_study(48, 20, 1000, seed, 0, batches, True)
    z = pd.DataFrame({"age": drawn.covariate, "sex": ["f", "m", None] * 16})
    return pd.DataFrame(drawn.counts).add_prefix("f"), drawn.y, drawn.batch + 1, z


X, Y, BATCH, Z = cohorts(0, 4)
NEW_X, NEW_Y, _, NEW_Z = cohorts(1, 1)
SOME_Y = np.where(np.arange(48) < 10, NEW_Y, np.nan)
ORDER = np.random.default_rng(0).permutation(48)


@cache
def model():
    return PAMIRRegressor().fit(X, Y, batch=BATCH, covariates=Z)


def test_order_and_threads_change_nothing():
    other = PAMIRRegressor(n_jobs=2).fit(
        X.loc[ORDER], Y[ORDER], batch=BATCH[ORDER], covariates=Z.loc[ORDER]
    )
    np.testing.assert_array_equal(
        other.predict(X, BATCH, Z), model().predict(X, BATCH, Z)
    )
    one = model().adapt(NEW_X, SOME_Y, NEW_Z)
    other = other.adapt(NEW_X.loc[ORDER], SOME_Y[ORDER], NEW_Z.loc[ORDER])
    np.testing.assert_array_equal(other.predict(X, None, Z), one.predict(X, None, Z))


def test_a_prediction_does_not_depend_on_the_rest_of_its_table():
    batch = np.where(np.arange(48) % 2, BATCH, 9)
    alone = [
        model().predict(X[i : i + 1], batch[[i]], Z[i : i + 1])[0] for i in range(4)
    ]
    np.testing.assert_allclose(alone, model().predict(X, batch, Z)[:4], atol=1e-12)


def test_known_and_new_batches():
    known, new = model().predict(X, BATCH, Z), model().predict(X, None, Z)
    assert not np.allclose(known, new)
    for twin in (BATCH * 1.0, [f"00{b}" for b in BATCH], pd.Categorical(BATCH)):
        np.testing.assert_array_equal(model().predict(X, twin, Z), known)
    for stranger in ("elsewhere", None):
        with pytest.warns(PAMIRWarning) as notes:
            found = model().predict(X, [stranger] * 48, Z)
        assert any("as a new batch" in str(note.message) for note in notes)
        np.testing.assert_array_equal(found, new)


def test_covariates_are_needed_and_found_by_name():
    with pytest.raises(PAMIRError, match="uses the covariates 'age', 'sex'"):
        model().predict(X)
    with pytest.raises(PAMIRError, match="no columns 'sex'"):
        model().predict(X, covariates=Z[["age"]])
    wider = Z.assign(other="x").iloc[:, ::-1]
    np.testing.assert_array_equal(
        model().predict(X, None, wider), model().predict(X, None, Z)
    )


def test_adapting_starts_from_the_fitted_model():
    once = model().adapt(NEW_X, SOME_Y, NEW_Z)
    twice = model().adapt(X, None, Z).adapt(NEW_X, SOME_Y, NEW_Z)
    np.testing.assert_allclose(twice.predict(X, None, Z), once.predict(X, None, Z))
    with pytest.raises(PAMIRError, match="adapt needs 5"):
        model().adapt(X[:4], None, Z[:4])


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "full"}, {"calibrate": False}, {"max_features": 5}]
)
def test_saving(options, tmp_path):
    fitted = PAMIRRegressor(**options).fit(X, Y, batch=BATCH, covariates=Z)
    for kept in (fitted, fitted.adapt(NEW_X, SOME_Y, NEW_Z)):
        kept.save(tmp_path)
        found = q2_pamir.load(tmp_path).predict_interval(X, 0.9, BATCH, Z)
        np.testing.assert_array_equal(found, kept.predict_interval(X, 0.9, BATCH, Z))


def coded(name, points, values=(0.0, 1.0)):
    return {"name": name, "points": points, "values": values}


SEX = coded("sex", ["f", "m"])


@pytest.mark.parametrize(
    "damage",
    [
        {"batches": ["1", "2", "3"]},
        {"batches": ["1", "2", "3", "3"]},
        {"covariates": [SEX]},
        {"covariates": [coded("age", [1.0, 0.0]), SEX]},
        {"covariates": [coded("age", [0.0, np.inf]), SEX]},
        {"covariates": [coded("age", [0.0, 1.0], [0.0, np.nan]), SEX]},
        {"covariates": [coded("age", ["a", "a"]), SEX]},
        {"covariates": [coded("sex", [0.0, 1.0]), SEX]},
        {"covariates": ["age", "sex"]},
        {"missing_values": [1]},
        {"notes": [None]},
        {"adaptation": {"samples": 9}},
        {"adaptation": {"samples": 9, "labelled": 0, "notes": [1]}},
    ],
)
def test_a_damaged_header_is_refused(damage, tmp_path):
    model().save(tmp_path)
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(PAMIRError, match="is damaged"):
        q2_pamir.load(tmp_path)


def test_a_damaged_array_is_refused(tmp_path):
    model().save(tmp_path)
    paths = list(tmp_path.glob("context-*.npy"))
    assert paths
    for path in paths:
        values = np.load(path)
        for damaged in (values[1:], values * np.nan):
            np.save(path, damaged)
            with pytest.raises(PAMIRError, match="is damaged"):
                q2_pamir.load(tmp_path)
        np.save(path, values)


@pytest.mark.skipif(not hasattr(PAMIRRegressor, "set_fit_request"), reason="no routing")
def test_routing():
    wanted = {"batch": True, "covariates": True}
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = (
            PAMIRRegressor().set_fit_request(**wanted).set_score_request(**wanted)
        )
        given = {"batch": BATCH, "covariates": Z}
        scores = cross_val_score(estimator, X, Y, cv=KFold(2), params=given)
    fitted = PAMIRRegressor().fit(X[24:], Y[24:], None, BATCH[24:], Z[24:])
    assert scores[0] == fitted.score(X[:24], Y[:24], None, BATCH[:24], Z[:24])


def test_an_adapted_model_names_no_sample(tmp_path):
    ids = [f"patient-{i}" for i in range(48)]
    site = NEW_X.assign(novel=np.where(np.arange(48) < 2, 10**5, 0)).set_axis(ids)
    model().adapt(site, None, NEW_Z.set_axis(ids)).save(tmp_path)
    header = (tmp_path / "model.json").read_text()
    assert "unknown in 2 of 48 samples" in header and "patient" not in header


def test_a_fit_warns_of_what_its_report_would():
    with pytest.warns(PAMIRWarning) as notes:
        PAMIRRegressor().fit(X, Y, batch=BATCH % 2, covariates=Z.assign(same=1))
    text = " ".join(str(note.message) for note in notes)
    assert "only 2 batches" in text and "'same' was left out" in text


def test_slips_in_the_arguments_are_named():
    with pytest.raises(PAMIRError, match="pass them as covariates="):
        model().predict(X, Z)
    with pytest.raises(PAMIRError, match=r"y.reindex\(X.index\)"):
        model().adapt(NEW_X, pd.Series(NEW_Y[:10]), NEW_Z)
    with pytest.raises(PAMIRError, match="batch is missing .* first in row 47"):
        PAMIRRegressor().fit(X, Y, batch=[*map(str, BATCH[:47]), " "])


def test_a_panel_does_not_call_its_remainder_rare():
    counts = X.mask((np.arange(48) % 9 == 0)[:, None] & (np.arange(20) > 2), 0)
    panel = PAMIRRegressor(max_features=3).fit(counts, np.log1p(X.f0 / (X.f1 + 1)))
    assert panel.modelled_features_[-1] == "(pooled other features)"
    assert list(panel.explain(counts)) == panel.modelled_features_
