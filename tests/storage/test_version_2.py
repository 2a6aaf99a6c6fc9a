"""Released artifacts of format version 2 open whole."""

import pandas as pd
import pytest
import qiime2
from helpers import ROOT, export, run
from pandas.testing import assert_frame_equal

# Never change these files: each stands for artifacts that users already have.
RELEASED = ROOT / "tests" / "released" / "v2"


def released(name):
    artifact = qiime2.Artifact.load(str(RELEASED / f"{name}.qza"))
    artifact.validate()
    return artifact


def expected(name):
    return pd.read_csv(RELEASED / f"{name}-expected.tsv", sep="\t", index_col=0)


@pytest.mark.parametrize("name", ["numeric", "classes", "adapted"])
def test_models_predict_as_they_did(name, tmp_path):
    model, hosts = released(f"{name}-model"), released("hosts").view(qiime2.Metadata)
    given = {"batch": hosts.get_column("batch"), "covariates": hosts}
    (found,) = run("predict_pamir", released("table"), model, **given)
    assert_frame_equal(found.view(pd.DataFrame), expected(name), rtol=0, atol=0.02)
    (page,) = run("plot_loadings", model)
    assert "log2 fold change" in (export(page, tmp_path) / "index.html").read_text()


@pytest.mark.parametrize("name", ["numeric", "classes"])
def test_predictions_and_results_open_whole(name, tmp_path):
    found = released(f"{name}-predictions").view(pd.DataFrame)
    assert_frame_equal(found, expected(name))
    results = released(f"{name}-results")
    rows = results.view(pd.DataFrame)
    assert rows.groupby(["method", "batch"]).size().tolist() == [15] * 15
    (page,) = run("plot_cv_error", results)
    assert "Scores in each batch" in (export(page, tmp_path) / "index.html").read_text()
