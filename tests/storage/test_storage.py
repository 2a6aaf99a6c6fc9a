"""Stored artifacts: released ones open, and damaged ones are refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import archive_text, export, fit, numeric_model, predict, run, study
from pandas.testing import assert_frame_equal
from qiime2.plugin import ValidationError

from q2_pamir.storage.files import FormatError
from q2_pamir.storage.model import load_model
from q2_pamir.storage.sample_data import load_predictions, load_trait
from q2_pamir.storage.validation import load_validation

# Never change these files: each stands for artifacts that users already have.
RELEASED = Path(__file__).parents[1] / "released" / "v1"
TYPES = {
    "numeric-model": "PAMIRModel",
    "numeric-predictions": "SampleData[PAMIRPredictions]",
    "classes-predictions": "SampleData[PAMIRPredictions]",
    "numeric-results": "PAMIRValidation",
    "classes-results": "PAMIRValidation",
    "numeric-trait": "SampleData[PAMIRTrait]",
}
LOADERS = {
    "model": load_model,
    "predictions": load_predictions,
    "results": load_validation,
    "trait": load_trait,
}


def released(name):
    return qiime2.Artifact.load(str(RELEASED / f"{name}.qza"))


def assert_same_predictions(model, name):
    (found,) = run("predict_pamir", released("table"), model)
    expected = pd.read_csv(RELEASED / f"{name}.tsv", sep="\t", index_col=0)
    # Another processor or compiler may round a rare accept-or-reject differently.
    assert_frame_equal(found.view(pd.DataFrame), expected, rtol=0, atol=0.02)


@pytest.mark.parametrize("name", ["numeric", "classes", "paper"])
def test_released_models_predict_as_they_did(name, tmp_path):
    model = released(f"{name}-model")
    model.validate()
    assert_same_predictions(model, f"{name}-expected")
    (page,) = run("plot_loadings", model)
    assert (export(page, tmp_path) / "loadings-1.svg").exists()


def test_a_model_fitted_on_rachis_predicts_the_same_everywhere():
    model = qiime2.Artifact.import_data("PAMIRModel", str(RELEASED / "rachis-model"))
    assert_same_predictions(model, "rachis-expected")


@pytest.mark.parametrize("name", ["numeric", "classes"])
def test_the_other_released_artifacts_open_whole(name):
    expected = pd.read_csv(RELEASED / f"{name}-expected.tsv", sep="\t", index_col=0)
    assert_frame_equal(released(f"{name}-predictions").view(pd.DataFrame), expected)
    results = released(f"{name}-results").view(pd.DataFrame)
    assert results.groupby("method").size().tolist() == [40] * 4
    trait = released(f"{name}-trait").view(qiime2.Metadata).get_column("trait")
    observed = results.groupby("sample-id")["observed"].first()
    assert observed.to_dict() == trait.to_series().to_dict()


@pytest.mark.parametrize("options", [{}, {"covariance": "full", "calibrate": False}])
def test_a_saved_model_predicts_identically(options, tmp_path):
    counts, y = study(p=10)
    model = fit(counts, y, **options).model
    loaded = qiime2.Artifact.load(model.save(str(tmp_path / "model.qza")))
    assert_frame_equal(
        predict(counts, loaded), predict(counts, model), check_exact=True
    )


def test_sample_ids_are_only_in_the_provenance(tmp_path):
    for path in export(numeric_model(), tmp_path / "data").iterdir():
        assert b"s0-001" not in path.read_bytes()
    assert "s0-001" in archive_text(numeric_model().save(str(tmp_path / "model.qza")))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("weights", lambda a: a[1:], "shape"),
        ("weights", lambda a: a.ravel(), "shape"),
        ("modelled", lambda a: a * 0, "shape"),
        ("beta", lambda a: a * np.nan, "non-finite"),
        ("prior-variances", lambda a: a * np.inf, "non-finite"),
        ("prior-variances", lambda a: a * 0, "not positive"),
        ("noise-variances", lambda a: -a, "not positive"),
        ("mean", lambda a: a.astype(str), "floats"),
        ("support-values", lambda a: a[::-1], "rise"),
    ],
)
def test_damaged_arrays(name, change, message, tmp_path):
    path = export(numeric_model(), tmp_path) / f"{name}.npy"
    np.save(path, change(np.load(path)))
    with pytest.raises(ValidationError, match=f"{name}.npy is damaged.*{message}"):
        qiime2.Artifact.import_data("PAMIRModel", str(tmp_path))


def test_an_object_array_is_refused_and_never_run(tmp_path):
    folder = export(numeric_model(), tmp_path / "model")
    np.save(folder / "mean.npy", np.array([Trap(tmp_path / "ran")]), allow_pickle=True)
    with pytest.raises(ValidationError, match="not a plain numeric array"):
        qiime2.Artifact.import_data("PAMIRModel", str(folder))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", TYPES)
def test_truncating_any_file_is_noticed(name, tmp_path):
    load = LOADERS[name.split("-")[1]]
    for path in export(released(name), tmp_path).iterdir():
        whole = path.read_bytes()
        last_line = whole.rfind(b"\n", 0, -1) + 1
        for length in (0, len(whole) // 2, len(whole) - 3, last_line):
            path.write_bytes(whole[:length])
            with pytest.raises(FormatError, match=f"{path.name} is damaged"):
                load(tmp_path)
        path.write_bytes(whole)
    path.write_bytes(whole[:-3])
    with pytest.raises(ValidationError, match=f"{path.name} is damaged"):
        qiime2.Artifact.import_data(TYPES[name], str(tmp_path))


@pytest.mark.parametrize("name", TYPES)
def test_a_newer_version_asks_for_an_upgrade(name, tmp_path):
    (header,) = export(released(name), tmp_path).glob("*.json")
    header.write_text(
        json.dumps(json.loads(header.read_text()) | {"format_version": 99})
    )
    (tmp_path / "new-in-99.bin").touch()
    with pytest.raises(ValidationError, match="version 99.*Upgrade"):
        qiime2.Artifact.import_data(TYPES[name], str(tmp_path))
