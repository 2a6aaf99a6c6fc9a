"""Several cohorts and a new site, through the framework."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, export, run
from qiime2 import Artifact, Metadata
from qiime2.plugin import ValidationError

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.errors import PAMIRError
from q2_pamir.reports.features.loadings import loadings_page
from q2_pamir.reports.new_samples.predictions import predictions_page

RELEASED = ROOT / "tests" / "released" / "v1"
SMALL = {"n_samples": 48, "n_features": 20, "depth": 1000, "n_classes": 2}
pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.errors.PAMIRWarning")


@cache
def simulated(seed, batches):
    more = {"random_state": seed, "n_batches": batches, "covariate": True}
    table, trait = run("simulate", **SMALL, **more)
    return table, trait.view(Metadata)


@cache
def fitted(**options):
    table, known = simulated(0, 4)
    given = {"batch": known.get_column("batch"), "covariates": known}
    return run("fit_pamir", table, known.get_column("trait"), **given, **options).model


def test_simulate_adds_columns_only_when_asked():
    plain = run("simulate", **SMALL).trait
    rich = run("simulate", **SMALL, n_batches=4, covariate=True).trait
    assert list(plain.view(pd.DataFrame)) == ["trait"]
    assert list(rich.view(pd.DataFrame)) == ["trait", "batch", "covariate"]
    pd.testing.assert_series_equal(rich.view(pd.Series), plain.view(pd.Series))
    names = [set(simulated(*s)[1].to_dataframe()["batch"]) for s in [(0, 4), (1, 1)]]
    assert list(map(len, names)) == [4, 1] and not names[0] & names[1]
    for options in ({"design": "paper", "covariate": True}, {"n_batches": 49}):
        with pytest.raises(PAMIRError, match="batches"):
            run("simulate", **SMALL, **options)


def test_a_trait_that_lost_a_column_is_refused(tmp_path):
    folder = export(run("simulate", **SMALL, n_batches=2).trait, tmp_path)
    rows = (folder / "trait.tsv").read_text().splitlines()
    (folder / "trait.tsv").write_text(
        "".join(r.rsplit("\t", 1)[0] + "\n" for r in rows)
    )
    with pytest.raises(ValidationError, match="columns"):
        Artifact.import_data("SampleData[PAMIRTrait]", str(folder))


def test_the_framework_and_python_agree():
    table, known = simulated(0, 4)
    batch = known.get_column("batch")
    (found,) = run("predict_pamir", table, fitted(), batch=batch, covariates=known)
    counts, frame = table.view(pd.DataFrame), known.to_dataframe()
    given = {"batch": frame["batch"], "covariates": frame[["covariate"]]}
    model = PAMIRClassifier().fit(counts, frame["trait"], **given)
    np.testing.assert_array_equal(
        found.view(pd.DataFrame).filter(like="probability"),
        model.predict_proba(counts, **given),
    )


def test_an_adapted_artifact_is_evaluated_on_what_taught_it(tmp_path):
    table, known = simulated(1, 1)
    truth = known.get_column("trait")
    some = truth.filter_ids(truth.ids[:20])
    (model,) = run("adapt", table, fitted(), metadata=some, covariates=known)
    model = Artifact.load(model.save(str(tmp_path / "adapted")))
    model.validate()
    (predictions,) = run("predict_pamir", table, model, covariates=known)
    assert list(predictions.view(pd.DataFrame))[-2:] == [
        "typicality",
        "site-typicality",
    ]
    (page,) = run("evaluate_predictions", predictions, truth)
    text = (export(page, tmp_path / "page") / "index.html").read_text()
    assert "gave their traits to adapt the model" in text


def through_every_report(model, table, y, folder, covariates=None):
    some = np.where(np.arange(len(y)) < 10, y, None)
    model.adapt(table, some, covariates).save(folder)
    model = q2_pamir.load(folder)
    assert model._model.adaptation["labelled"] == 10 and not model._model.batches
    samples = model._samples(table, None, covariates, None)
    page = predictions_page(folder, model._model, samples, None)
    assert f"Predicted for {len(y)} samples" in page.blocks[0]["text"]
    assert "10 with a known trait" in str(
        loadings_page(folder, model._model, None).blocks
    )


@pytest.mark.parametrize(
    "options", [{"covariance": "full", "calibrate": False}, {"max_features": 5}]
)
def test_adapted_models_go_through_every_report(options, tmp_path):
    table, known = simulated(1, 1)
    counts, known = table.view(pd.DataFrame), known.to_dataframe()
    model = fitted(**options).view(PAMIRClassifier)
    through_every_report(model, counts, known["trait"], tmp_path, known)


@pytest.mark.parametrize("kind", ["classes", "numeric"])
def test_version_1_models_adapt(kind, tmp_path):
    estimator = PAMIRClassifier if kind == "classes" else PAMIRRegressor
    model = Artifact.load(RELEASED / f"{kind}-model.qza").view(estimator)
    classes = {"n_classes": 3} if kind == "classes" else {}
    table, trait = run("simulate", n_samples=20, n_features=30, n_batches=1, **classes)
    through_every_report(
        model, table.view(pd.DataFrame), trait.view(pd.Series), tmp_path
    )


def test_adapt_refuses_a_class_that_the_model_lacks():
    table, known = simulated(1, 1)
    frame = known.to_dataframe()
    frame.iloc[0, 0] = "class-9"
    with pytest.raises(PAMIRError, match="'class-9'"):
        run("adapt", table, fitted(), Metadata(frame).get_column("trait"), known)
