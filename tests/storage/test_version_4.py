"""Released artifacts of format version 4 open whole."""

from html import unescape

import pandas as pd
import pytest
import qiime2
from helpers import export, run
from pandas.testing import assert_frame_equal
from released_files import Released

from q2_pamir.model.record import Model
from q2_pamir.validation.records import Validation

RELEASED = Released(4)


@pytest.mark.parametrize("name", ["classes", "profile", "adapted"])
def test_models_predict_as_they_did(name):
    hosts = qiime2.Metadata.load(str(RELEASED.folder / "hosts.tsv"))
    given = {"batch": hosts.get_column("batch"), "covariates": hosts}
    model = RELEASED.artifact(f"{name}-model")
    found = run("predict_pamir", RELEASED.artifact("table"), model, **given)[0]
    wanted = RELEASED.table(f"{name}-expected")
    found = found.view(pd.DataFrame).iloc[:, : wanted.shape[1]]
    assert_frame_equal(found, wanted, rtol=0, atol=0.02)
    stored = model.view(Model)
    assert stored.features.is_profile == (name == "profile")
    assert (stored.fit.update is not None) == (name == "adapted")


@pytest.mark.parametrize("name", ["classes", "profile"])
def test_models_keep_their_effects(name):
    wanted = RELEASED.table(f"{name}-effects")
    (found,) = run("extract_effects", RELEASED.artifact(f"{name}-model"))
    assert_frame_equal(found.view(pd.DataFrame).iloc[:, : wanted.shape[1]], wanted)


def test_a_trial_keeps_its_report(tmp_path):
    (page,) = run("plot_loadings", RELEASED.artifact("classes-model"))
    text = unescape((export(page, tmp_path) / "index.html").read_text())
    assert "difference in change" in text and "“week”" in text


def test_predictions_keep_their_rule_and_notes():
    found = RELEASED.artifact("classes-predictions").view(pd.DataFrame)
    assert found.attrs["rule"] == {"positive": "drug", "cutoff": 0.3, "case_share": 0.1}
    assert "training-samples" in [note.code for note in found.attrs["notes"]]
    assert (found["prediction"] == "drug").equals(found["probability-drug"] >= 0.3)


def test_results_open_whole(tmp_path):
    results = RELEASED.artifact("classes-results")
    assert results.view(pd.DataFrame).groupby("method").size().tolist() == [96] * 5
    assert results.view(Validation).positive == "drug"
    page = export(run("plot_cv_error", results)[0], tmp_path) / "index.html"
    assert "AUC" in page.read_text()
