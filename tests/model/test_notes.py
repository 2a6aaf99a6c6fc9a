"""Designs and new tables that a model cannot be trusted on are pointed out."""

import warnings

import numpy as np
import pandas as pd
import pytest

from q2_pamir import PAMIRClassifier, PAMIRRegressor

Y = np.arange(80) % 2
LATENT = np.random.default_rng(0).normal(2, 1, (80, 30)) + np.outer(
    Y, np.eye(30)[7] * 3
)
X = pd.DataFrame(np.random.default_rng(1).poisson(np.exp(LATENT))).add_prefix("f")


def said(function, *arguments, **named):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **named)
    return " ".join(str(warning.message) for warning in caught)


def test_a_marker_that_a_new_table_lacks():
    model = PAMIRClassifier().fit(X, Y)
    for lost in (X.assign(f7=0), X.drop(columns="f7")):
        assert "above all 'f7'" in said(model.predict, lost)
        assert "above all 'f7'" in said(model.adapt, lost)
    for ordinary in (X, X.assign(f3=0), X[:2].assign(f7=0)):
        assert said(model.predict, ordinary) == ""


def test_a_known_batch_of_one_class():
    batch = np.where(np.arange(80) < 30, "mixed", np.where(Y, "clinic", "donors"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = PAMIRClassifier().fit(X, Y, batch=batch)
    assert "'donors' were of one class" in said(model.predict, X, ["donors"] * 80)
    assert said(model.predict, X, ["mixed"] * 80) == ""


@pytest.mark.parametrize(
    ("kind", "given", "note"),
    [
        (PAMIRClassifier, {"y": np.arange(80) < 6}, "has only 6 samples"),
        (PAMIRClassifier, {"y": Y, "groups": np.arange(80) % 8}, "only 4 groups"),
        (
            PAMIRRegressor,
            {"y": X.index // 10, "groups": X.index // 10},
            "only 8 groups",
        ),
        (PAMIRClassifier, {"y": Y, "batch": np.minimum(range(80), 30)}, "30 of 80"),
    ],
)
def test_thin_evidence(kind, given, note):
    assert note in said(kind().fit, X, **given)
