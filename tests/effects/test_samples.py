"""Samples that would give a confident wrong effect are left out, and it is said."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.effects.samples import far_values

pytestmark = pytest.mark.filterwarnings("ignore:Covariate")


def draw(shifts):
    generator = np.random.default_rng(1)
    return generator.multinomial(20_000, softmax(generator.normal(shifts), axis=1))


def test_gaps_in_a_confounder_leave_no_false_effect():
    y = np.arange(300) % 2
    age = np.random.default_rng(0).normal(2 * y)
    counts = draw(np.outer(age, np.arange(40) < 8) + np.outer(y, np.arange(40) == 39))
    known = pd.DataFrame({"age": np.where(np.arange(300) < 120, np.nan, age)})
    model = PAMIRClassifier().fit(counts, y, covariates=known)
    changes, q = model.effects_[["log2-fold-change", "q-value"]].to_numpy().T
    assert abs(changes[:8].mean()) < 0.25 and q[:8].min() > 0.05 > q[39]
    assert model._model.effects.incomplete == 120


def test_a_covariate_known_in_one_class_gives_no_intervals():
    y = np.arange(40) % 2
    known = pd.DataFrame({"dose": np.where(y, np.arange(40), np.nan)})
    model = PAMIRClassifier().fit(draw(np.zeros((40, 20))), y, covariates=known)
    assert model.effects_.isna().mean().tolist()[:8] == [0, 1, 1, 1, 1, 1, 0, 1]
    assert model._model.effects.incomplete == 20


@pytest.mark.parametrize("options", [{}, {"basis": "polynomial", "degree": 1}])
def test_a_code_for_missing_does_not_flatten_every_slope(options, tmp_path):
    y = np.random.default_rng(0).normal(25, 4, 100)
    counts = draw(np.outer(y - 25, 0.25 * (np.arange(30) < 3)))
    recorded = np.r_[999, y[1:]]
    PAMIRRegressor(dimensions=1, **options).fit(counts, recorded).save(tmp_path)
    model, spread = q2_pamir.load(tmp_path), y[1:].std()
    true = 0.25 * spread / np.log(2)
    np.testing.assert_allclose(model.effects_["log2-fold-change"][:3], true, atol=0.35)
    assert model.effects_["q-value"][:3].max() < 1e-4
    effects = model._model.effects
    assert effects.unit == pytest.approx(spread) and effects.far == 1
    if options:  # Γβ is per standard deviation of the basis, which has every sample
        fitted = model.loadings_[:, 0] * model.beta_[0, 0] / recorded.std()
        assert fitted[:3].mean() - fitted[3:].mean() == pytest.approx(0.25, abs=0.04)


def test_doses_and_second_humps_are_not_far():
    bulk = np.linspace(0, 1, 50)
    assert list(np.flatnonzero(far_values(np.r_[-9, bulk, 99, 99]))) == [0, 51, 52]
    for y in (np.repeat([0, 1, 2, 1000], [20, 20, 20, 3]), np.r_[bulk, [99] * 20]):
        assert not far_values(y).any()
