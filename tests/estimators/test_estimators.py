"""The scikit-learn interface, and what must not change a result."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import cosine, labelled, study
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.paper import em

COUNTS, Y = study(n=80, p=60)
NEW, _ = study(n=300, p=60, seed=1)


@pytest.fixture(scope="module")
def model():
    return PAMIRRegressor().fit(COUNTS, Y)


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        scipy.sparse.csc_matrix,
        scipy.sparse.coo_matrix,
        lambda frame: frame.astype(pd.SparseDtype(float, 0)),
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.to_numpy().tolist(),
    ],
)
def test_containers_agree(model, convert):
    other = PAMIRRegressor().fit(convert(COUNTS), Y.to_numpy())
    assert_array_equal(other.predict(convert(NEW)), model.predict(NEW))


def test_works_inside_scikit_learn(model):
    assert is_regressor(model) and is_classifier(PAMIRClassifier())
    assert clone(PAMIRRegressor(degree=2)).degree == 2
    assert cross_val_score(PAMIRRegressor(), COUNTS, Y, cv=3).mean() > 0.4
    labels = labelled((Y > 0).astype(int), "low", "high")
    pipeline = make_pipeline(PAMIRClassifier())
    assert cross_val_score(pipeline, COUNTS, labels, scoring="roc_auc").mean() > 0.75
    reducer = make_pipeline(PAMIRRegressor(), LinearRegression()).fit(COUNTS, Y)
    assert reducer.score(COUNTS, Y) > 0.6
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW)
    )
    with pytest.raises(NotFittedError):
        PAMIRClassifier().predict(NEW)


def test_imports_no_qiime():
    script = (
        "import sys; sys.modules.update(qiime2=None, rachis=None, biom=None)\n"
        "from q2_pamir import PAMIRClassifier\n"
        "model = PAMIRClassifier().fit([[90, 1], [1, 90]] * 9, [*'ab'] * 9)\n"
        "print(*model.predict([[1, 80]]))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "b\n"


@pytest.mark.parametrize("options", [{}, {"covariance": "full", "min_prevalence": 0.6}])
def test_sample_order_changes_nothing(options):
    groups = pd.Series(np.arange(80) // 2, COUNTS.index)
    order = np.random.default_rng(0).permutation(80)
    options = options | {"basis": "spline"}
    one = PAMIRRegressor(**options).fit(COUNTS, Y, groups)
    other = clone(one).fit(COUNTS.iloc[order], Y.iloc[order], groups.iloc[order])
    assert_array_equal(one.predict(NEW), other.predict(NEW))


def test_threads_change_nothing():
    counts, y = study(n=700, p=2500, classes=3, depth=50_000)
    one, two = (PAMIRClassifier(n_jobs=k).fit(counts, y) for k in (1, 2))
    assert len(one.modelled_features_) * len(counts) > 2**20  # several blocks
    assert_array_equal(one.weights_, two.weights_)
    assert_array_equal(one.predict_proba(counts[:99]), two.predict_proba(counts[:99]))


@pytest.mark.parametrize("calibrate", [True, False])
def test_a_prediction_ignores_the_other_samples(calibrate):
    model = PAMIRRegressor(calibrate=calibrate).fit(COUNTS, Y)
    together = model.predict_interval(NEW)
    for rows in ([299], [5, 270, 5]):
        assert_array_equal(model.predict_interval(NEW.iloc[rows]), together[rows])


def test_feature_order_changes_only_monte_carlo_noise(model):
    other = PAMIRRegressor().fit(COUNTS.iloc[:, ::-1], Y)
    assert np.std(other.predict(NEW) - model.predict(NEW)) < 0.05 * Y.std()
    loadings = pd.Series(other.loadings_[:, 0], other.modelled_features_)
    assert cosine(loadings[model.modelled_features_], model.loadings_[:, 0]) > 0.99


def test_rare_features_are_pooled_last_and_only_if_there_are_any():
    common = COUNTS.loc[:, (COUNTS > 0).mean() >= 0.5]
    pooled = PAMIRRegressor(min_prevalence=0.5).fit(COUNTS, Y)
    assert pooled.modelled_features_ == [*common, "(pooled rare features)"]
    by_hand = common.assign(rest=COUNTS.sum(axis=1) - common.sum(axis=1))
    plain = PAMIRRegressor(min_prevalence=0).fit(by_hand, Y)
    assert plain.modelled_features_ == list(by_hand)
    assert_array_equal(plain.gamma_, pooled.gamma_)


@pytest.mark.parametrize("basis", ["polynomial", "spline", "slices"])
def test_fixed_choices_are_used_and_recorded(basis):
    given = {"basis": basis, "degree": 4, "dimensions": 2, "shrinkage": 0.5}
    model = PAMIRRegressor(**given).fit(COUNTS, Y)
    assert given.items() <= model.chosen_.items()
    assert model.beta_.shape == (2, 4) and model.transform(NEW).shape == (300, 2)
    assert model.score(*study(n=200, p=60, seed=2)) > 0.3


def test_progress_and_running_out_of_iterations(monkeypatch, capsys):
    monkeypatch.setattr(em, "MAX_ITERATIONS", 3)
    model = PAMIRRegressor(verbose=True).fit(COUNTS, Y)
    assert not model.converged_ and model.n_iter_ == 3
    assert "3 iterations" in capsys.readouterr().err


def test_long_steps_show_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr("q2_pamir.numerics.workers.LONG_SECONDS", 0)
    for verbose in (False, True):
        PAMIRRegressor(verbose=verbose).fit(COUNTS, Y).predict(COUNTS)
        shown = capsys.readouterr().err
        for step in ("Weights", "Estimating effects", "Predicting"):
            assert (f"{step}: 100%" in shown) == verbose


@pytest.mark.parametrize(
    ("options", "counts", "y", "message"),
    [
        ({"dimensions": 4}, COUNTS, Y, "at most 3"),
        ({"basis": "cubic"}, COUNTS, Y, "must be one of"),
        ({"shrinkage": 0}, COUNTS, Y, "covariance='full'"),
        ({"shrinkage": 0, "covariance": "full"}, COUNTS[:20], Y[:20], "need at least"),
        ({"min_prevalence": 10}, COUNTS, Y, "from 0 to 1"),
        ({"n_jobs": 1.5}, COUNTS, Y, "n_jobs"),
        ({}, COUNTS.T, Y, "transpose"),
        ({}, COUNTS, Y.where(Y > 0), "missing"),
        ({}, COUNTS, ["a", "b"] * 40, "PAMIRClassifier"),
        ({}, COUNTS.assign(site="gut"), Y, "not a number"),
        ({}, COUNTS.rename(columns={"f1": "f0"}), Y, "repeated: 'f0'"),
        ({}, COUNTS.where(COUNTS > 0), Y, "not finite"),
    ],
)
def test_refusals(options, counts, y, message):
    with pytest.raises(PAMIRError, match=message):
        PAMIRRegressor(**options).fit(counts, y)


def test_arrays_must_keep_their_width(model):
    with pytest.raises(PAMIRError, match="59 features"):
        model.predict(NEW.to_numpy()[:, 1:])


def test_a_classifier_refuses_measurements():
    with pytest.raises(PAMIRError, match="PAMIRRegressor"):
        PAMIRClassifier().fit(COUNTS, Y.round(1))
