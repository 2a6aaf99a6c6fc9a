"""case_share and cutoff."""

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import as_table, labelled, run, study
from scipy.special import logit

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.model.predicting import decision_rule

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.errors.PAMIRWarning")

COUNTS, Y = study(80, 8, classes=2, depth=100)
LABELS = labelled(Y, "control", "case")  # the positive class sorts first
NEW = study(40, 8, classes=2, depth=100, seed=1)[0]


def test_case_share_follows_bayes_rule():
    kept = (Y == 0) | (np.arange(80) < 30)
    age = pd.DataFrame({"age": 2 * Y + np.random.default_rng(0).normal(size=80)})
    model = PAMIRClassifier().fit(COUNTS[kept], LABELS[kept], covariates=age[kept])
    before, after = (
        model.predict_proba(COUNTS, None, age, case_share=share)[:, 0]
        for share in (None, 0.7)
    )
    moved = logit(after) - logit(before)
    np.testing.assert_allclose(moved, logit(0.7) - logit(Y[kept].mean()))


def test_an_adapted_model_starts_from_its_sites_own_share():
    age = pd.DataFrame({"age": 2 * Y + np.random.default_rng(0).normal(size=80)})
    model = PAMIRClassifier().fit(COUNTS, LABELS, covariates=age)
    counts, y = study(400, 8, classes=2, depth=100, seed=2)
    counts, y = (x[(y == 0) | (np.arange(400) < 50)] for x in (counts, y))
    age = pd.DataFrame({"age": 2 * y + np.random.default_rng(1).normal(size=len(y))})
    adapted = model.adapt(counts, labelled(y, "control", "case"), age)
    found = adapted.predict_proba(counts, None, age, case_share=y.mean())[:, 0]
    assert found.mean() == pytest.approx(y.mean(), abs=0.025)


def test_case_share_overrules_a_batch_and_holds_over_covariates():
    batch = np.where((np.arange(80) < 50) & (Y == 1), "clinic", "town")
    batch[:6] = "clinic"
    age = pd.DataFrame({"age": Y + np.random.default_rng(0).normal(size=80)})
    model = PAMIRClassifier().fit(COUNTS, LABELS, batch=batch, covariates=age)
    found = model.predict_proba(COUNTS, batch, age, case_share=0.1)[:, 0]
    # In a population with that share, calibrated probabilities average it.
    assert 0.1 * found[Y == 1].mean() + 0.9 * found[Y == 0].mean() == pytest.approx(
        0.1, abs=0.03
    )


def test_the_predictions_apply_and_record_both():
    model = PAMIRClassifier().fit(COUNTS, LABELS)
    artifact = qiime2.Artifact.import_data("PAMIRModel", model)
    rule = {"case_share": 0.2, "cutoff": 0.1}
    (found,) = run("predict_pamir", as_table(NEW), artifact, **rule)
    frame = found.view(pd.DataFrame)
    assert frame.attrs["rule"] == rule | {"positive": "case"}
    chances = frame["probability-case"]
    assert chances.between(0.1, 0.5).any()
    assert frame["prediction"].eq("case").equals(chances >= 0.1)
    assert list(model.predict(NEW, **rule)) == list(frame["prediction"])


@pytest.mark.parametrize("name", ["case_share", "cutoff"])
def test_a_rule_that_cannot_apply_is_refused(name):
    model = PAMIRClassifier().fit(COUNTS, Y)
    for value in (0, 1, 10, -0.1, np.nan, "0.5"):
        with pytest.raises(PAMIRError, match=f"{name} is .* between 0 and 1"):
            model.predict(NEW, **{name: value})
    for other, kind in [(PAMIRClassifier, "has 3 classes"), (PAMIRRegressor, "number")]:
        fitted = other().fit(COUNTS, np.arange(80) % 3)._model
        with pytest.raises(PAMIRError, match=f"{name} is for .*{kind}"):
            decision_rule(fitted, **{name: 0.3})
