"""An estimator as files, and as a PAMIRModel artifact."""

import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, export, numeric_model, predict, run, study
from numpy.testing import assert_allclose, assert_array_equal
from qiime2 import Artifact
from sklearn.exceptions import NotFittedError

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor, load

COUNTS, Y = study(classes=2)


@pytest.mark.parametrize(
    "labels",
    [
        np.array([10, -2]),
        np.array([2**63 + 1, 0], np.uint64),
        np.array([True, False]),
        np.array([1, 0], np.float32),
        np.array(["1", "True"]),
        np.array(["é\t<b>", "NA"], object),
        np.array(["2020-01-01", "2021-01-01"], "datetime64[ns]"),
    ],
    ids=lambda labels: labels.dtype.name,
)
def test_labels_keep_their_type(tmp_path, labels):
    model = PAMIRClassifier().fit(COUNTS, labels[Y])
    model.save(tmp_path / "new" / "model")
    loaded = load(str(tmp_path / "new" / "model"))
    assert loaded.classes_.dtype == labels.dtype
    assert_array_equal(loaded.predict(COUNTS), model.predict(COUNTS))
    assert_array_equal(loaded.predict_proba(COUNTS), model.predict_proba(COUNTS))


@pytest.mark.parametrize("counts", [COUNTS, COUNTS.to_numpy()], ids=["frame", "array"])
def test_every_attribute_comes_back(tmp_path, counts):
    PAMIRClassifier().fit(COUNTS, Y).save(tmp_path)
    model = PAMIRRegressor(degree=np.int64(2), calibrate=False).fit(counts, study()[1])
    model.save(tmp_path)
    assert not list(tmp_path.glob("calibration*"))
    loaded = pickle.loads(pickle.dumps(load(tmp_path)))
    assert type(loaded) is PAMIRRegressor and vars(loaded).keys() == vars(model).keys()
    for name in vars(model).keys() - {"_model"}:
        assert_array_equal(getattr(loaded, name), getattr(model, name), name)
    assert_array_equal(loaded.predict_interval(COUNTS), model.predict_interval(COUNTS))


def test_refusals(tmp_path):
    with pytest.raises(NotFittedError):
        PAMIRClassifier().save(tmp_path)
    with pytest.raises(PAMIRError, match="cannot be stored"):
        PAMIRClassifier().fit(COUNTS, Y.map(Decimal)).save(tmp_path)
    with pytest.raises(PAMIRError, match="not a folder with a model.json"):
        load(tmp_path)
    header = export(numeric_model(), tmp_path) / "model.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"label_type": "V9"}))
    with pytest.raises(PAMIRError, match="damaged"):
        load(tmp_path)


def test_an_artifact_views_as_its_own_kind_of_estimator():
    model = numeric_model().view(PAMIRRegressor)
    expected = predict(COUNTS, numeric_model())["prediction"]
    assert_array_equal(model.predict(COUNTS.iloc[:, ::-1]), expected)
    with pytest.raises(PAMIRError, match="is a PAMIRRegressor"):
        numeric_model().view(PAMIRClassifier)


def test_an_estimator_imports_as_an_artifact(tmp_path):
    model = PAMIRClassifier().fit(COUNTS, Y.rename("is sick") == 1)
    path = Artifact.import_data("PAMIRModel", model).save(str(tmp_path / "model"))
    artifact = Artifact.load(path)
    assert artifact.view(PAMIRClassifier).classes_.dtype == bool
    predicted = predict(COUNTS, artifact)["probability-True"]
    assert_array_equal(predicted, model.predict_proba(COUNTS)[:, 1])
    page = export(run("plot_loadings", artifact)[0], tmp_path / "page") / "index.html"
    assert "is sick" in page.read_text()


def test_qiime_does_not_guess_the_features_of_an_array():
    model = PAMIRClassifier().fit(COUNTS.to_numpy(), Y.to_numpy())
    artifact = Artifact.import_data("PAMIRModel", model)
    by_position = pd.DataFrame(COUNTS.to_numpy(), COUNTS.index)
    predicted = predict(by_position.rename(columns=str).iloc[:, ::-1], artifact)
    assert_array_equal(predicted["probability-1"], model.predict_proba(COUNTS)[:, 1])
    with pytest.raises(PAMIRError, match="no feature IDs"):
        predict(by_position.rename(columns=lambda j: str(j + 1)), artifact)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/released/v1/*model*.qza")), ids=lambda p: p.stem
)
def test_version_1_models_load(tmp_path, path):
    artifact = Artifact.load(str(path))
    model = load(export(artifact, tmp_path))
    counts = study(p=model.n_features_in_)[0].set_axis(model.feature_names_in_, axis=1)
    expected = predict(counts, artifact)
    assert_allclose(model.transform(counts), expected.filter(like="axis-"))
    viewed = artifact.view(type(model))
    assert_array_equal(viewed.predict(counts), expected["prediction"])
