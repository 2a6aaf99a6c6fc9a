"""Untidy metadata, as the framework reads it."""

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import as_column, as_table, fit, labelled, predict, run, study
from pandas.testing import assert_frame_equal

from q2_pamir import PAMIRError
from q2_pamir.model.record import Model
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.metadata.columns import restored
from q2_pamir.study.metadata.covariates import choose_covariates
from q2_pamir.study.tables.counts import read_counts

COUNTS, Y = study()
AGES = (Y * 2 + 10).round(1)
CLASSES = (Y > 0).astype(int)
FIRST = COUNTS.index[0]


def with_first(series, *cells):
    changed = series.astype(str).astype(object)
    changed.iloc[: len(cells)] = cells
    return changed


def read(trait, counts=COUNTS, **parameters):
    """Return the study, from a column that the framework has typed."""
    column = as_column(trait).to_series()
    return assemble_study(read_counts(counts), column, **parameters)


def stored(trait, **parameters):
    return fit(COUNTS, trait, **parameters).model.view(Model)


def assert_twins(untidy, counts, clean, **parameters):
    found = read(untidy, **parameters)
    assert found.trait.classes is None and list(found.trait.y) == list(clean)
    assert found.table.sample_ids == list(counts.index)


@pytest.mark.parametrize(
    "word",
    ["NA", "n/a", "not applicable", "missing: not provided", "Unknown", "-", np.nan],
)
def test_a_missing_word_keeps_a_column_numeric(word):
    assert_twins(with_first(AGES, word), COUNTS[1:], AGES[1:])
    assert read(with_first(AGES, word)).left_out == {"no trait value": 1}


def test_a_missing_word_in_a_row_beyond_the_table():
    scores = AGES.rank(pct=True).mul(12).round()
    extra = pd.concat([scores.astype(str), pd.Series({"blank": "NA"})]).rename("trait")
    assert_twins(extra, COUNTS, scores)


def test_missing_values_overrides_the_list():
    region = labelled(CLASSES, "NA", "EU")
    with pytest.raises(PAMIRError, match="constant.*missing_values"):
        stored(region)
    assert stored(region, missing_values=["none"]).classes == ["EU", "NA"]
    coded = AGES.mask(AGES.index == FIRST, -999)
    assert_twins(coded, COUNTS[1:], AGES[1:], missing_values=["-999"])


def test_decimal_commas():
    assert_twins(AGES.astype(str).str.replace(".", ",", regex=False), COUNTS, AGES)


@pytest.mark.parametrize(
    ("other", "value"),
    [("6,5", 1.2), ("6.5", 1200), ("1,000,000", 1200), ("0,125", 1.2)],
)
def test_the_column_settles_a_comma(other, value):
    trait = with_first(AGES.round().astype(int), "1,200", other)
    assert value in read(trait).trait.y


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,200"], "'trait' has ambiguous numbers: '1,200'"),
        (["1,200", "6,5", "6.5"], "ambiguous"),
        (["<5"], f"not numbers: '<5' .samples '{FIRST}'"),
        (["7 years"], "not numbers: '7 years'"),
        (["adult"], "not numbers: 'adult'"),
        (["inf"], "not numbers: 'inf'"),
    ],
)
def test_unclear_numbers_are_refused(cells, message):
    with pytest.raises(PAMIRError, match=message):
        stored(with_first(AGES.round().astype(int), *cells))


def test_ages_with_units_never_become_classes():
    with pytest.raises(PAMIRError, match="not numbers"):
        stored(AGES.astype(str) + " years")


def test_trait_type_overrides_each_guess():
    assert read(CLASSES * 1.0).trait.classes == ["0", "1"]
    assert read(CLASSES * 1.0, trait_type="numeric").trait.classes is None
    stages = pd.Series([1.0, 2, 10, 2] * 10, Y.index, name="trait")
    assert read(stages).trait.classes is None
    assert read(stages, trait_type="categorical").trait.classes == ["1", "2", "10"]
    assert read(stages.astype(int).astype(str)).trait.classes == ["1", "2", "10"]


@pytest.mark.parametrize("variant", ["Ulcerative Colitis", "ulcerative  colitis"])
def test_near_duplicate_labels(variant):
    trait = with_first(labelled(CLASSES, "ulcerative colitis", "no"), variant, variant)
    with pytest.raises(PAMIRError, match=f"'{variant}' and 'ulcerative colitis'"):
        stored(trait)
    assert len(stored(trait, trait_type="categorical").classes) == 3


@pytest.mark.parametrize(
    "labels",
    [("001", "1e5", "True", "Crohn's disease"), ("001", "002"), ('"a"', "é\tb")],
)
def test_labels_and_ids_come_back_as_typed(labels, tmp_path):
    ids = ["001", "1e5", "True", "NA", "1.0", *COUNTS.index[5:]]
    counts = COUNTS.set_axis(ids).rename(columns={"f0": "007", "f1": "1e3"})
    trait = pd.Series(labels * (40 // len(labels)), ids, name="trait")
    model, loadings = fit(counts, trait)
    assert list(loadings.view(pd.DataFrame).index[:2]) == ["007", "1e3"]

    (predictions,) = run("predict_pamir", as_table(counts), model)
    predictions = qiime2.Artifact.load(predictions.save(str(tmp_path / "p.qza")))
    for frame in (
        predictions.view(pd.DataFrame),
        predictions.view(qiime2.Metadata).to_dataframe(),
    ):
        assert list(frame.index) == ids
        assert set(frame["prediction"]) <= set(labels)
        assert {f"probability-{label}" for label in labels} <= set(frame)
    (results,) = run(
        "cross_validate", as_table(counts), as_column(trait), cv=2, repeats=1
    )
    observed = results.view(pd.DataFrame).groupby("sample-id")["observed"].first()
    assert observed.to_dict() == trait.to_dict()


@pytest.mark.parametrize(
    ("trait", "parameters", "message"),
    [
        (AGES * 0, {}, "constant"),
        (pd.Series(Y.index, Y.index, name="trait"), {}, "different label"),
        (with_first(labelled(CLASSES, "a", "b"), "c"), {}, "only one sample: 'c'"),
        (AGES.where(AGES.index < "s0-003"), {}, "Only 3 samples.*37 with no trait"),
        (AGES * np.nan, {}, "Only 0 samples"),
        (AGES.where(AGES.index < "s0-005"), {"basis": "spline"}, "at least 6 samples"),
    ],
)
def test_traits_that_cannot_be_learnt(trait, parameters, message):
    with pytest.raises(PAMIRError, match=message):
        stored(trait, **parameters)


def test_an_automatic_basis_adapts_to_few_samples():
    assert stored(AGES.where(AGES.index < "s0-005")).fit.chosen["degree"] == 1


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["NA"], f"no value for samples '{FIRST}'"),
        (["A"], "'A' and 'a'"),
        ([], "one group"),
    ],
)
def test_unclear_groups(cells, message):
    groups = with_first(pd.Series("a", Y.index, name="subject"), *cells)
    with pytest.raises(PAMIRError, match=message):
        stored(AGES, groups=as_column(groups))


def test_a_trait_from_alpha_diversity():
    richness = (COUNTS > 0).sum(axis=1).rename("observed_features")
    artifact = qiime2.Artifact.import_data("SampleData[AlphaDiversity]", richness)
    column = artifact.view(qiime2.Metadata).get_column("observed_features")
    model, _ = run("fit_pamir", as_table(COUNTS), column)
    assert model.view(Model).classes is None
    twin = fit(COUNTS, richness.astype(float)).model
    assert_frame_equal(predict(COUNTS, model), predict(COUNTS, twin), check_exact=True)


def test_forms_that_only_the_encoding_tells_apart():
    trait = with_first(labelled(CLASSES, "Sj\u00f6gren", "no"), "Sjo\u0308gren")
    assert read(trait).trait.classes == ["Sj\u00f6gren", "no"]
    assert -12.5 in read(with_first(AGES, "−１２．５")).trait.y


def test_unclear_cells_beyond_the_table_do_no_harm():
    ages, extra = AGES.round(), pd.Series({"x": "1,200", "y": "<5"})
    untidy = pd.concat([ages.astype(int).astype(str), extra]).rename("trait")
    assert_twins(untidy, COUNTS, ages)


def test_names_that_galaxy_has_stripped_of_their_accents():
    trait = with_first(labelled(CLASSES, "a", "b"), "égaré")
    assert read(trait, missing_values=["XgarX"]).left_out == {"no trait value": 1}
    assert restored("Xge", ["âge", "Xge"]) == restored("Xge", ["âge", "àge"]) == "Xge"
    frame = pd.DataFrame(columns=["âge", "sexe"])
    assert list(choose_covariates(frame, ["Xge"], [])) == ["âge"]
