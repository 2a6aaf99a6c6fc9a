"""scikit-learn's own checks, and the habits of its users."""

import inspect

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import study
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.estimators import base
from q2_pamir.study.options import thread_count

COUNTS, Y = study()


@parametrize_with_checks([PAMIRClassifier(), PAMIRRegressor()])
def test_check_estimator(estimator, check):
    check(estimator)


def test_a_pipeline_passes_named_axes_on():
    pipeline = make_pipeline(PAMIRRegressor(dimensions=2), LinearRegression())
    pipeline = clone(pipeline.set_output(transform="pandas")).fit(COUNTS, Y)
    assert list(pipeline[-1].feature_names_in_) == ["axis-1", "axis-2"]
    axes = pipeline[0].transform(COUNTS)
    assert axes.index.equals(COUNTS.index)
    assert_array_equal(pipeline[:1].get_feature_names_out(), axes.columns)
    plain = pipeline[0].set_output(transform="default").transform(COUNTS)
    assert isinstance(plain, np.ndarray) and (plain == axes.to_numpy()).all()


@pytest.mark.parametrize(
    ("kind", "plain"),
    [
        ("Int64", "i"),
        ("Float64", "f"),
        ("boolean", "b"),
        (object, "b"),
        ("string", "O"),
    ],
)
def test_nullable_labels(kind, plain):
    labels = (Y > 0).astype(kind)
    model = PAMIRClassifier().fit(COUNTS, labels)
    predicted = model.predict(COUNTS)
    assert predicted.dtype.kind == plain
    assert model.score(COUNTS, labels) == (labels == predicted).mean() > 0.6
    with pytest.raises(PAMIRError, match="missing"):
        model.fit(COUNTS, labels.mask(Y == Y.max()))


def test_text_is_not_scored_against_numbers():
    labels = (Y > 0).astype(int)
    with pytest.raises(PAMIRError, match="only one is text"):
        PAMIRClassifier().fit(COUNTS, labels.astype(str)).score(COUNTS, labels)


DAYS = pd.Series(pd.date_range("2020-01-01", periods=len(Y)), Y.index)


@pytest.mark.parametrize(
    "y",
    [
        DAYS,
        DAYS.dt.tz_localize("UTC"),
        DAYS.dt.date,
        DAYS.dt.to_period("D"),
        DAYS.astype("category"),
        DAYS - DAYS.min(),
        DAYS.to_numpy().astype("datetime64[D]"),
        np.array(list(DAYS.to_numpy()), object),
    ],
)
def test_dates_are_refused(y):
    with pytest.raises(PAMIRError, match="dates or durations"):
        PAMIRRegressor().fit(COUNTS, y)


def test_negative_n_jobs_count_back_from_every_core():
    cores = thread_count(0)
    assert [thread_count(k) for k in (-1, -2, -9999)] == [cores, max(cores - 1, 1), 1]


@pytest.mark.parametrize("routed", [False, True])
def test_groups_reach_fit_as_documented(monkeypatch, routed):
    seen, train = [], base.train
    monkeypatch.setattr(
        base, "train", lambda *a: seen.append(a[0].design.group_labels) or train(*a)
    )
    groups = pd.Series(np.arange(len(Y)) // 4, Y.index)
    modern = "params" in inspect.signature(cross_val_score).parameters
    given = {
        "cv": GroupKFold(2),
        "params" if modern else "fit_params": {"groups": groups},
    }
    if not routed:
        cross_val_score(PAMIRRegressor(), COUNTS, Y, groups=groups, **given)
    elif modern:
        with sklearn.config_context(enable_metadata_routing=True):
            model = PAMIRRegressor().set_fit_request(groups=True)
            cross_val_score(model, COUNTS, Y, **given)
    else:
        pytest.skip("this scikit-learn has no metadata routing")
    assert sorted(np.concatenate(seen)) == list(groups)
