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


def notes(trait, counts=COUNTS, groups=None, **covariates):
    return assemble_study(
        read_counts(counts),
        pd.Series(trait, COUNTS.index, name="trait"),
        None if groups is None else pd.Series(groups, COUNTS.index, name="unit"),
        covariates=pd.DataFrame(covariates, COUNTS.index) if covariates else None,
    ).notes


@pytest.mark.parametrize(
    ("trait", "name", "values"),
    [
        (BY_CAGE, "x", 101 + CAGES),
        (BY_CAGE, "x", 1 + CAGES),
        (BY_CAGE, "x", SCATTERED[CAGES]),
        (BY_CAGE, "x", [f"c{cage}" for cage in CAGES]),
        (np.sin(CAGES), "x", 1 + CAGES),
        (WITHIN_PAIRS, "x", 1 + PAIRS),
        (WITHIN_PAIRS, "x", SCATTERED[PAIRS]),
        (WITHIN_PAIRS, "Tank No.", np.array([3, 17, 42, 60])[ROWS // 15]),
        (WITHIN_PAIRS, "x", [f"p{pair}" if pair < 20 else None for pair in PAIRS]),
    ],
)
def test_identifiers_belong_in_groups(trait, name, values):
    with pytest.raises(PAMIRError, match=f"Covariate '{name}'.* as groups"):
        notes(trait, **{name: values})


@pytest.mark.parametrize("name", ["age", "host_bmi", "litter size", "x"])
def test_a_subjects_measurement_stays_a_covariate(name):
    values = np.array([34, 61, 47, 22, 58, 39, 70, 45, 29, 52, 66, 41])[CAGES]
    assert not notes(BY_CAGE, groups=CAGES, **{name: values})
    ungrouped = " ".join(notes(BY_CAGE, **{name: values}))
    assert ("give that unit as groups" in ungrouped) == (name == "x")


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


def test_a_covariates_level_that_is_one_class():
    trait = np.array(["source", "bead", "liquid"])[ROWS % 3]
    medium = np.where(trait == "source", "inoculum", np.array(["A", "B"])[ROWS % 2])
    (note,) = notes(trait, medium=medium)
    assert "'medium' cannot be told from the class 'source'" in note
    assert not notes(trait, medium=np.where(ROWS == 1, "inoculum", medium))
