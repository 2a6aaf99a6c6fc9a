"""The cheap baselines give what their plain versions would."""

import numpy as np
import pandas as pd
import pytest
from helpers import study
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from q2_pamir.study.design import Design
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation import baselines


@pytest.mark.parametrize("model", [Ridge(3.0), LogisticRegression(tol=1e-10)])
def test_turning_a_wide_table_changes_no_prediction(model):
    X, new = np.random.default_rng(0).normal(size=(2, 20, 100))
    X, y = X - X.mean(axis=0), np.arange(20) % 2
    turned, turned_new = baselines._within_span(X, new)
    assert turned.shape == (20, 20)
    plain = new @ model.fit(X, y).coef_.T
    np.testing.assert_allclose(
        turned_new @ model.fit(turned, y).coef_.T, plain, atol=1e-4
    )


def test_the_forest_for_classes_is_the_default_one():
    counts, y = (part.to_numpy() for part in study(classes=2))
    train = Study(read_counts(counts[:30]), trait_of(y[:30], ["a", "b"]), Design(30))
    found = baselines.forest(train, read_counts(counts[30:]), 0, 1, quick=True)
    plain = RandomForestClassifier(random_state=0).fit(counts[:30], y[:30])
    np.testing.assert_allclose(found, plain.predict_proba(counts[30:]))


def test_both_find_a_numeric_trait_in_a_wide_table_with_groups():
    counts, y = (part.to_numpy() for part in study(n=120))
    counts = np.c_[counts, np.eye(120, 600)]
    train = Study(
        read_counts(counts[:90]),
        trait_of(y[:90]),
        Design(90, pd.Series(np.arange(90) // 2)),
    )
    test = read_counts(counts[90:])
    forest = baselines.forest(train, test, 0, 1, quick=True)
    for found in (forest, baselines.ridge(train, test, 0)):
        assert np.corrcoef(found, y[90:])[0, 1] > 0.5
    assert "tried at each split" in baselines.describe(train)["forest"]


@pytest.mark.parametrize("classes", [2, 3])
def test_the_penalty_is_the_one_that_scikit_learn_finds_best(classes):
    y, noise = np.arange(60) % classes, np.random.default_rng(0).normal(size=(60, 8))
    X, folds = noise + 1.5 * np.eye(8)[y], np.arange(60) % 5

    def loss(strength):
        model = baselines.with_strength(LogisticRegression(tol=1e-8), strength)
        found = cross_val_predict(
            model, X, y, cv=PredefinedSplit(folds), method="predict_proba"
        )
        return log_loss(y, found)

    best = baselines._best_strength(X, y, [folds == k for k in range(5)])
    assert best == min(baselines._STRENGTHS, key=loss) > baselines._STRENGTHS[0]
