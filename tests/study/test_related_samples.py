"""Samples that are not independent, or not comparable."""

import numpy as np
import pandas as pd
import pytest
from helpers import study

from q2_pamir import PAMIRError, PAMIRWarning
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.tables.counts import read_counts

COUNTS, _ = study(60, 100)
ROWS = np.arange(60)
CAGES, PAIRS = ROWS // 5, ROWS // 2
BY_CAGE, WITHIN_PAIRS = np.array(["KO", "WT"])[CAGES % 2], ["pre", "post"] * 30
SCATTERED = np.random.default_rng(0).permutation(9000)[:30] + 1000


def notes(trait, counts=COUNTS, groups=None, batch=None, **covariates):
    """Return the warnings on the whole study."""

    def column(values, name):
        return None if values is None else pd.Series(values, counts.index, name=name)

    found = assemble_study(
        read_counts(counts),
        column(trait, "trait"),
        column(groups, "unit"),
        batch=column(batch, "centre"),
        covariates=pd.DataFrame(covariates, counts.index) if covariates else None,
    ).notes
    return [note for note in found if note.is_warning and note.scope == "study"]


@pytest.mark.parametrize(
    ("trait", "name", "values", "code"),
    [
        (np.sin(CAGES), "x", 1 + CAGES, "covariate-is-trait"),
        (BY_CAGE, "cage", 101 + CAGES, "covariate-may-be-id"),
        (BY_CAGE, "x", [f"c{cage}" for cage in CAGES], "covariate-is-trait"),
        (WITHIN_PAIRS, "x", [f"p{pair}" for pair in PAIRS], "covariate-may-be-id"),
        (
            BY_CAGE,
            "Library",
            [f"{410 + i}_S{i}_L001" for i in ROWS],
            "covariate-may-be-id",
        ),
    ],
)
def test_identifiers_that_would_ruin_the_result(trait, name, values, code):
    message = f"Covariate '{name}'.*covariate_columns.* as groups.*'{code}' to ignore_"
    with pytest.raises(PAMIRError, match=message):
        notes(trait, **{name: values})


@pytest.mark.parametrize(
    ("trait", "name", "values"),
    [
        (BY_CAGE, "x", 101 + CAGES),
        (BY_CAGE, "x", SCATTERED[CAGES]),
        (WITHIN_PAIRS, "x", 1 + PAIRS),
        (BY_CAGE, "x", np.random.default_rng(0).permutation(ROWS)),
        (WITHIN_PAIRS, "Tank No.", np.array([3, 17, 42, 60])[ROWS // 15]),
    ],
)
def test_numbers_that_may_be_identifiers(trait, name, values):
    (note,) = notes(trait, **{name: values})
    assert note.code == "covariate-may-be-id" and "as groups" in note


def test_a_subjects_measurement_stays_a_covariate():
    ages = np.array([34, 61, 47, 22, 58, 39, 70, 45, 29, 52, 66, 41])[CAGES]
    assert not notes(BY_CAGE, groups=CAGES, age=ages)
    assert "give that unit as groups" in notes(BY_CAGE, age=ages)[0]


@pytest.mark.parametrize("name", ["dpi", "wk", "period"])
def test_days_within_each_mouse_are_no_identifier(name):
    mice = ROWS // 10
    assert not notes(np.array(["KO", "WT"])[mice % 2], groups=mice, **{name: ROWS % 10})


def test_many_visits_as_categories():
    people, visits = np.divmod(np.arange(192), 32)
    trait, counts = np.array(["a", "b"])[people % 2], study(192, 20)[0]
    assert not notes(trait, counts, people, visit=[f"V{visit}" for visit in visits])


@pytest.mark.parametrize(
    ("mean", "convert"),
    [
        (50, lambda years: 12 * years),
        (75, lambda kilograms: 2.2 * kilograms),
        (170, lambda centimetres: centimetres / 2.54),
        (50, lambda years: (years - 50) / 10),
        (50, np.log),
    ],
)
def test_a_covariate_on_another_scale_in_some_batches(mean, convert):
    values, centres = np.random.default_rng(0).normal(mean, 10, 60), ROWS // 12
    assert not notes(WITHIN_PAIRS, batch=centres, z=values)
    mixed = np.where(centres < 2, convert(values), values)
    (note,) = notes(WITHIN_PAIRS, batch=centres, z=mixed)
    assert note.code == "covariate-units" and "'0'" in note and "'2'" not in note


def test_a_batch_of_children_is_on_no_other_scale():
    generator = np.random.default_rng(0)
    ages = np.r_[generator.uniform(6, 18, 20), generator.uniform(20, 70, 40)]
    assert not notes(WITHIN_PAIRS, batch=ROWS // 20, age=ages)


@pytest.mark.parametrize(("specimens", "runs"), [(20, 3), (6, 2), (1, 2)])
def test_technical_replicates(specimens, runs):
    specimen = np.where(ROWS < specimens * runs, ROWS // runs * runs, ROWS)
    generator = np.random.default_rng(0)
    rates = COUNTS.to_numpy()[specimen] * generator.uniform(1, 3, (60, 1))
    counts = pd.DataFrame(generator.poisson(rates), COUNTS.index)
    trait = np.array(["a", "b"])[specimen // 6 % 2]
    with pytest.warns(PAMIRWarning, match="near-identical.*'s0-00[01]' and 's0-00"):
        (note,) = notes(trait, counts)
    assert f"About {specimens * runs} of 60" in note and "as groups" in note
    assert "s0-" not in note
    assert not notes(trait, counts, groups=specimen)


def test_blanks_as_a_class():
    trait = np.where(ROWS < 4, "water", BY_CAGE)
    thinned = np.random.default_rng(0).binomial(COUNTS.astype(int), 0.02)
    (note,) = notes(trait, COUNTS.mask(pd.Series(ROWS < 4, COUNTS.index), thinned))
    assert "'water' has 2% of the other samples' read depth" in note
    assert "'NTC' is named like" in notes(np.where(ROWS < 4, "NTC", BY_CAGE))[0]
    assert not notes(trait)


def test_a_class_from_a_shallow_batch_is_no_blank():
    shallow = ROWS < 20
    trait = np.where((ROWS < 16) | (ROWS > 56), "case", "control")
    thinned = np.random.default_rng(0).binomial(COUNTS.astype(int), 0.08)
    counts = COUNTS.mask(pd.Series(shallow, COUNTS.index), thinned)
    assert "blanks" in [note.code for note in notes(trait, counts)]
    assert not notes(trait, counts, batch=shallow)


def test_a_covariates_level_that_is_one_class():
    trait = np.array(["source", "bead", "liquid"])[ROWS % 3]
    medium = np.where(trait == "source", "inoculum", np.array(["A", "B"])[ROWS % 2])
    (note,) = notes(trait, medium=medium)
    assert "'medium' cannot be told from the class 'source'" in note
    assert not notes(trait, medium=np.where(ROWS == 1, "inoculum", medium))
