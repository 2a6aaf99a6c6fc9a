"""Designs that are refused, and the ordinary ones beside them that are not."""

import numpy as np
import pandas as pd
import pytest
from helpers import labelled, study

from q2_pamir.errors import PAMIRError
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.tables.counts import read_counts

COUNTS, NUMBERS = study(60)
CLASSES = labelled(1 * (NUMBERS > 0), "control", "case")
SITES = labelled(1 * (NUMBERS > 0), "north", "south")
ROWS = np.arange(60)


def assemble(trait=CLASSES, n=60, z=None, **units):
    units = {k: pd.Series(v, COUNTS.index, name=k) for k, v in units.items()}
    frame = None if z is None else pd.DataFrame(z, COUNTS.index)
    return assemble_study(read_counts(COUNTS[:n]), trait, covariates=frame, **units)


@pytest.mark.parametrize("role", ["groups", "batch"])
def test_one_site_for_each_class(role):
    cases = (CLASSES == "case").sum()
    with pytest.raises(PAMIRError, match=f"(?s)be told apart.*south +{cases} +0"):
        assemble(**{role: SITES})


@pytest.mark.parametrize("role", ["groups", "batch"])
def test_one_site_for_each_end_of_a_number(role):
    with pytest.raises(PAMIRError, match="(?s)be told apart.*min +max.*north"):
        assemble(NUMBERS + 50 * (NUMBERS > 0), **{role: SITES})


def test_pure_batches_are_refused_though_pure_groups_are_not():
    units = SITES + (ROWS % 3).astype(str).astype(object)
    assert "only 3 groups" in assemble(groups=units).notes[0]
    with pytest.raises(PAMIRError, match="be told apart"):
        assemble(batch=units)


def test_small_and_pure_batches_are_ordinary_beside_mixed_ones():
    batch = np.where(ROWS < 30, ROWS % 2, np.where(ROWS < 35, ROWS, SITES))
    assert not assemble(batch=batch.astype(str)).notes


def test_notes_on_few_batches_and_on_a_thin_contrast():
    assert "only 1 batch," in assemble(batch="all").notes[0]
    nearly = SITES.mask(ROWS == np.argmax(NUMBERS), "north")
    assert "nearly follows" in assemble(batch=nearly).notes[1]


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (["a", "b", "A"] * 20, "case or spacing"),
        (["1", "2", "001"] * 20, "two ways: '001' and '1'"),
        (["1", "2", "1.0"] * 20, "two ways"),
        (["a", "b", "NA"] * 20, "has no value for samples"),
        (ROWS, "60 batches for 60 samples"),
    ],
)
def test_unclear_batches(batch, message):
    with pytest.raises(PAMIRError, match=message):
        assemble(batch=batch)


@pytest.mark.parametrize("n", [16, 60])
@pytest.mark.parametrize("trait", [CLASSES, NUMBERS])
@pytest.mark.parametrize(
    "copy", [SITES, 1.0 * (NUMBERS > 0), NUMBERS > 0, -np.exp(NUMBERS).mask(ROWS == 0)]
)
def test_copies_of_the_trait(n, trait, copy):
    with pytest.raises(PAMIRError, match="gives it away"):
        assemble(trait, n, {"z": copy})


def test_subtypes_give_the_trait_away():
    codes = np.where(NUMBERS > 0, 1 + 2 * (ROWS % 2), 2)
    with pytest.raises(PAMIRError, match="gives it away"):
        assemble(z={"z": codes})


@pytest.mark.parametrize("n", [12, 60])
@pytest.mark.parametrize("trait", [CLASSES, NUMBERS])
def test_ordinary_covariates_pass(n, trait):
    generator = np.random.default_rng(7)
    for _ in range(5):
        z = {
            "age": np.rint(50 + 5 * NUMBERS + generator.normal(0, 10, 60)),
            "sex": generator.choice(["f", "m"], 60),
            "stage": pd.Series(["i", "ii", "iii"], COUNTS.index[:3]),
        }
        assert len(assemble(trait, n, z).trait.y) == n


@pytest.mark.parametrize("ids", [ROWS, 1000 + ROWS * 7 // 6])
def test_row_numbers_are_pointed_out(ids):
    assert "looks like an ID" in assemble(z={"z": ids}).notes[0]


@pytest.mark.parametrize("role", ["groups", "batch"])
def test_a_column_has_one_role(role):
    with pytest.raises(PAMIRError, match=f"as {role} and as a covariate"):
        assemble(z={role: ROWS % 5}, **{role: ROWS % 5})


def test_covariates_of_a_few_subjects_may_match_the_trait_by_chance():
    subject = ROWS % 4
    trait = labelled(pd.Series(subject % 2, COUNTS.index, name="trait"), "a", "b")
    z = {"age": np.array([31, 52, 34, 47])[subject]}
    assert len(assemble(trait, z=z, groups=subject).trait.y) == 60


def test_too_many_covariates():
    with pytest.raises(PAMIRError, match="60 samples allow 20"):
        assemble(z=np.random.default_rng(0).random((60, 21)))


def test_a_sample_with_no_row_of_covariates_is_kept():
    ages = pd.DataFrame({"age": ROWS[5:] % 7}, COUNTS.index[5:])
    found = assemble_study(read_counts(COUNTS), CLASSES, covariates=ages[::-1])
    np.testing.assert_array_equal(
        found.design.covariate_values["age"], ages["age"].reindex(COUNTS.index)
    )


def test_an_empty_trait_is_not_blamed_on_the_covariates():
    with pytest.raises(PAMIRError, match="Only 0 samples .* 60 with no trait value"):
        assemble(NUMBERS * np.nan, z={"age": ROWS % 7})
