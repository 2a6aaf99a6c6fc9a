"""Released artifacts of format version 3 open whole."""

from html import unescape

import pandas as pd
import pytest
import qiime2
from helpers import export, run
from pandas.testing import assert_frame_equal
from released_files import Released

RELEASED = Released(3)
pytestmark = pytest.mark.parametrize("name", ["numeric", "classes"])


def test_models_predict_as_they_did(name):
    hosts = qiime2.Metadata.load(str(RELEASED.folder / "hosts.tsv"))
    given = {"batch": hosts.get_column("batch"), "covariates": hosts}
    model = RELEASED.artifact(f"{name}-model")
    found = run("predict_pamir", RELEASED.artifact("table"), model, **given)[0]
    wanted = RELEASED.table(f"{name}-expected")
    assert_frame_equal(found.view(pd.DataFrame), wanted, rtol=0, atol=0.02)


def test_models_keep_their_effects_and_report(name, tmp_path):
    model, wanted = (
        RELEASED.artifact(f"{name}-model"),
        RELEASED.table(f"{name}-effects"),
    )
    found = run("extract_effects", model)[0].view(pd.DataFrame)
    assert_frame_equal(found.iloc[:, : wanted.shape[1]], wanted)
    page = export(run("plot_loadings", model)[0], tmp_path) / "index.html"
    text = unescape(page.read_text())
    assert "within each “subject”" in text and "batches of “batch” agree?" in text


def test_results_open_whole(name, tmp_path):
    results = RELEASED.artifact(f"{name}-results")
    assert results.view(pd.DataFrame).groupby("method").size().tolist() == [48] * 5
    assert results.view(qiime2.Metadata).id_count == 48
    page = export(run("plot_cv_error", results)[0], tmp_path) / "index.html"
    assert "pairs in the right order" in page.read_text()
