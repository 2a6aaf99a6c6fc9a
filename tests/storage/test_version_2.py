"""Released artifacts of format version 2 open whole."""

import pandas as pd
import pytest
import qiime2
from helpers import export, run
from pandas.testing import assert_frame_equal
from released_files import Released

RELEASED = Released(2)


@pytest.mark.parametrize("name", ["numeric", "classes", "adapted"])
def test_models_predict_as_they_did(name, tmp_path):
    model, hosts = (
        RELEASED.artifact(f"{name}-model"),
        RELEASED.artifact("hosts").view(qiime2.Metadata),
    )
    given = {"batch": hosts.get_column("batch"), "covariates": hosts}
    (found,) = run("predict_pamir", RELEASED.artifact("table"), model, **given)
    assert_frame_equal(
        found.view(pd.DataFrame), RELEASED.table(f"{name}-expected"), rtol=0, atol=0.02
    )
    (page,) = run("plot_loadings", model)
    assert "log2 fold change" in (export(page, tmp_path) / "index.html").read_text()


@pytest.mark.parametrize("name", ["numeric", "classes"])
def test_predictions_and_results_open_whole(name, tmp_path):
    found = RELEASED.artifact(f"{name}-predictions").view(pd.DataFrame)
    assert_frame_equal(found, RELEASED.table(f"{name}-expected"))
    results = RELEASED.artifact(f"{name}-results")
    rows = results.view(pd.DataFrame)
    assert rows.groupby(["method", "batch"]).size().tolist() == [15] * 15
    (page,) = run("plot_cv_error", results)
    assert "Scores in each batch" in (export(page, tmp_path) / "index.html").read_text()
