"""Untidy covariates are read as their clean twins, or refused with the cause."""

import numpy as np
import pandas as pd
import pytest

from q2_pamir.errors import PAMIRError
from q2_pamir.study.metadata.columns import find_levels
from q2_pamir.study.metadata.covariates import (
    choose_covariates,
    code,
    learn_codings,
    read_covariates,
    unfamiliar_values,
)

AGES = [np.nan, *np.arange(20.5, 43.5)]
SEXES = [None, *["f", "m", "f"] * 8][:24]


def read(cells, **more):
    return read_covariates(pd.DataFrame({"z": cells}), **more)


def design(cells, **more):
    frame = read(cells, **more)
    return code(frame, learn_codings(frame)[0])


def predicted(training, cells):
    codings = learn_codings(read(training))[0]
    frame = read(cells, codings=codings)
    return code(frame, codings), " ".join(unfamiliar_values(frame, codings))


@pytest.mark.parametrize(
    "cells",
    [
        *([word, *map(str, AGES[1:])] for word in ("NA", "not collected", "-", " ")),
        [None, *(f" {age}".replace(".", ",") for age in AGES[1:])],
        pd.array(AGES, "Float64"),
        pd.array([None, *map(str, AGES[1:])], "string"),
        pd.Series([pd.NA, *AGES[1:]], dtype=object),
        pd.Series(AGES, index=[0] * 24),
    ],
)
def test_untidy_numbers(cells):
    np.testing.assert_array_equal(read(cells)["z"], AGES)


def test_a_declared_code_is_a_gap():
    for cells in ([-999, *AGES[1:]], ["-999", *map(str, AGES[1:])]):
        np.testing.assert_array_equal(read(cells, missing_values=["-999"])["z"], AGES)


@pytest.mark.parametrize(
    "cells",
    [
        ["unknown", *SEXES[1:]],
        ["", *SEXES[1:]],
        pd.Categorical(SEXES, ["x", "m", "f"]),
        pd.array(SEXES, "string"),
        [sex and sex == "m" for sex in SEXES],
        pd.array([sex and sex == "m" for sex in SEXES], "boolean"),
        pd.array([sex and int(sex == "m") for sex in SEXES], "Int64"),
        ["NA", *("12"[sex == "m"] for sex in SEXES[1:])],
    ],
)
def test_two_levels_however_they_are_typed(cells):
    np.testing.assert_allclose(design(cells), design(SEXES))


@pytest.mark.parametrize(
    ("cells", "columns"),
    [
        ([1, 2, 3] * 8, 1),
        (pd.Series([1, 2, 3, None] * 6, dtype=object), 1),
        (["NA", "4", *"123" * 7], 1),
        (list("123" * 8), 2),
        (["01", "02", "03", "NA"] * 6, 2),
        (pd.Categorical([1, 2, 3] * 8), 2),
    ],
)
def test_codes_are_levels_and_scores_are_numbers(cells, columns):
    assert design(cells).shape[1] == columns


def test_a_missing_word_outside_the_study_does_not_make_codes():
    frame = pd.DataFrame({"z": ["NA", *"12345678"]}, list("abcdefghi"))
    assert read_covariates(frame, samples=list("bcdefghi"))["z"].sum() == 36


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["<5", *map(str, AGES[1:])], "not numbers: '<5'"),
        (["1,200", "3", "4"], "ambiguous"),
        ([np.inf, *AGES[1:]], "not numbers: 'inf'"),
        (["M", *SEXES[1:]], "two ways: 'M' and 'm'"),
        (pd.Categorical(["f ", *SEXES[1:]]), "two ways"),
        (pd.date_range("2020", periods=9), "dates"),
    ],
)
def test_unreadable_cells(cells, message):
    with pytest.raises(PAMIRError, match=message) as error:
        read(cells)
    assert "trait" not in str(error.value)


@pytest.mark.parametrize(
    ("training", "twin"),
    [
        ([1.5, 2.5, 4.0], ["1,5", "2.5", "4"]),
        (["001", "002", "003"], [1.0, 2.0, 3.0]),
        (pd.Categorical([1, 2, 3]), ["1.0", "02", "3"]),
        ([True, False, True], [1, 0, 1]),
        ([True, False, True], ["TRUE", "false", "True"]),
        ([1, 0, 1], [True, False, True]),
        (["a", "b", "c"], ["A", " b", "c"]),
    ],
)
def test_prediction_reads_a_column_as_training_did(training, twin):
    training = pd.concat([pd.Series(training)] * 8, ignore_index=True)
    found, notes = predicted(training, twin)
    np.testing.assert_array_equal(found, design(training)[:3])
    assert not notes


@pytest.mark.parametrize("training", [AGES, SEXES])
@pytest.mark.parametrize("gap", [np.nan, None, "NA", "", "-"])
def test_one_sample_with_a_gap(training, gap):
    found, notes = predicted(training, [gap])
    assert np.isnan(found).all() and "predicted without it" in notes


@pytest.mark.parametrize("stray", ["\0", "\u200b", "\ufeff"])
@pytest.mark.parametrize("row", [1, 2, 23])
def test_an_invisible_character_changes_nothing(stray, row):
    for clean in (SEXES, [None, *map(str, AGES[1:])]):
        cells = [*clean[:row], clean[row] + stray, *clean[row + 1 :]]
        np.testing.assert_array_equal(design(cells), design(clean))


def test_a_larger_unit_is_noticed_though_it_stays_in_range():
    months = np.linspace(0.2, 36, 60)
    assert "units" in predicted(months, months[::6] / 12)[1]
    for part in (months[::6], months[:3], months[:40]):
        assert not predicted(months, part)[1]


def test_a_rare_level_is_a_gap():
    np.testing.assert_array_equal(design(["x", *SEXES[1:]]), design(SEXES))


def test_unfamiliar_values():
    found, notes = predicted(SEXES, ["x", "f"])
    assert np.isnan(found[:, 0]).tolist() == [True, False] and "'x'" in notes
    found, notes = predicted(AGES, [300, 400, 500])
    assert np.ptp(found) == 0 and "units" in notes
    with pytest.raises(PAMIRError, match="not numbers: 'old'"):
        predicted(AGES, ["old"])


def test_columns_that_add_nothing_are_left_out():
    columns = {"age": AGES, "months": 12 * np.array(AGES), "empty": np.nan}
    columns |= {"blank": None, "one": 1.0, "same": "x"}
    codings, notes = learn_codings(read_covariates(pd.DataFrame(columns)))
    assert [coding.name for coding in codings] == ["age"]
    causes = "no value for 1 of", "repeats", "too few", "too few", "const", "const"
    for name, cause, note in zip(columns, causes, notes, strict=True):
        assert repr(name) in note and cause in note


def test_choosing_columns():
    frame = pd.DataFrame(columns=["trait", "age", "sex"])
    assert list(choose_covariates(frame, None, ["trait"])) == ["age", "sex"]
    assert list(choose_covariates(frame, ["sex", "sex"], ["trait"])) == ["sex"]
    for given, message in [
        ((frame, ["Age"], []), "no columns 'Age'"),
        ((None, ["age"], []), "needs covariates"),
        ((frame, None, list(frame)), "no column besides"),
    ]:
        with pytest.raises(PAMIRError, match=message):
            choose_covariates(*given)


def test_names_of_batches():
    names = ["1", "1.0", "001", "RUN a", "1.1", "100", "0", np.nan]
    found = find_levels(names, ["01", "run A", "1.10", "10", "00"])
    assert found.tolist() == [0, 0, 0, 1, -1, -1, 4, -1]


def test_an_undeclared_code_is_named():
    assert "-999" in learn_codings(read([-999, *AGES[1:]]))[1][0]
    for code_for_a_gap in (-1, 999):
        assert f"as far as {code_for_a_gap}" in predicted(AGES, [30, code_for_a_gap])[1]
    assert not predicted(AGES, [30, 19, 50])[1]
