"""Other libraries' tables are matched by their IDs, and clashing labels are named."""

from functools import cache

import biom
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import labelled, study

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRWarning

COUNTS, Y = study(30, 12, classes=2)
AGES = pd.DataFrame({"age": np.arange(30) * 7 % 11 + 0.5, "sex": [*"fmm"] * 10})


def as_polars(frame):
    return pytest.importorskip("polars").DataFrame(frame.to_dict("list"))


def as_biom(frame):
    return biom.Table(frame.to_numpy(float).T, list(frame), list(frame.index))


def as_anndata(frame):
    matrix = scipy.sparse.csr_matrix(frame.to_numpy(float))
    axes = (pd.DataFrame(index=ids) for ids in frame.axes)
    return pytest.importorskip("anndata").AnnData(matrix, *axes)


@cache
def expected():
    return PAMIRClassifier().fit(COUNTS, Y).predict_proba(COUNTS)


@pytest.mark.parametrize("convert", [as_polars, as_biom, as_anndata])
def test_features_in_another_order(convert):
    model = PAMIRClassifier().fit(convert(COUNTS), Y)
    assert list(model.feature_names_in_) == list(COUNTS)
    found = model.predict_proba(convert(COUNTS.iloc[:, ::-1]))
    np.testing.assert_allclose(found, expected(), atol=1e-9)


@pytest.mark.parametrize("convert", [as_biom, as_anndata])
def test_samples_in_another_order(convert):
    with pytest.raises(PAMIRError, match="in another order"):
        PAMIRClassifier().fit(convert(COUNTS), Y[::-1])


def test_a_polars_trait_and_covariates():
    known = as_polars(AGES.assign(y=Y.to_numpy()))
    ours = PAMIRClassifier().fit(COUNTS, known["y"], covariates=known.drop("y"))
    theirs = PAMIRClassifier().fit(COUNTS, Y, covariates=AGES)
    np.testing.assert_array_equal(ours.weights_, theirs.weights_)


@pytest.mark.parametrize("twin", ["CAFÉ", "café ", "cafe\u0301"])
def test_labels_that_differ_only_in_spelling(twin):
    y = labelled(Y, "café", "tea").mask(np.arange(30) < 5, twin)
    with pytest.warns(PAMIRWarning, match="differ only in case or spacing"):
        assert len(PAMIRClassifier().fit(COUNTS, y).classes_) == 3
