"""Features that are totals of others, or metadata, though their names are plain."""

import numpy as np
import pandas as pd
import pytest
from helpers import labelled, study

from q2_pamir import PAMIRError
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.tables.reading import read_training_table

COUNTS, NUMBERS = study(40, 60)
CLASSES = labelled(1 * (NUMBERS > 0), "control", "case")
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
AGES = (50 + 10 * NUMBERS).round(1)


def notes(counts, trait=CLASSES, **more):
    return [
        note
        for note in assemble_study(read_training_table(counts), trait, **more).notes
        if note.scope == "study" and note.is_warning
    ]


@pytest.mark.parametrize("unassigned", [0, 0.05])
@pytest.mark.parametrize("ranks", [2, 4])
def test_totals_under_plain_names_in_any_order(ranks, unassigned):
    generator, levels = np.random.default_rng(0), [COUNTS.to_numpy()]
    for _ in range(ranks - 1):
        width = levels[-1].shape[1]
        sums = levels[-1] @ np.eye(width // 3)[np.arange(width) % (width // 3)]
        own = unassigned * sums * generator.random(sums.shape)
        levels.append(sums + generator.poisson(own))
    table = pd.DataFrame(generator.permutation(np.hstack(levels), 1), COUNTS.index)
    assert [note.code for note in notes(table)] == ["totals-in-table"]


def test_a_row_of_totals():
    (note,) = notes(COUNTS.assign(sum=COUNTS.sum(axis=1)))
    assert "such as 'sum' seem to be totals" in note


@pytest.mark.parametrize("sources", [3, 5])
def test_mixtures_of_a_few_sources_are_no_totals(sources):
    generator = np.random.default_rng(0)
    mixed = generator.dirichlet(np.ones(sources), 40) @ SHARES[:sources].to_numpy()
    counts = generator.poisson(50_000 * mixed)
    table = pd.DataFrame(np.where(counts > 1, counts, 0), COUNTS.index)
    assert "totals-in-table" not in [note.code for note in notes(table)]


def test_copies_of_one_genomes_gene_are_no_total():
    generator = np.random.default_rng(0)
    copies = {
        f"{name}-{k}": generator.poisson(k * (20 + COUNTS[name]))
        for name in COUNTS.sum().nlargest(4).index
        for k in (8, 4, 3)
    }
    assert not notes(COUNTS.assign(**copies))


@pytest.mark.parametrize(
    ("trait", "copy"),
    [
        (AGES, AGES),
        (AGES, AGES.round()),
        (AGES.round(), 365 * AGES),
        (np.log(AGES), AGES),
        (CLASSES, 1 * (CLASSES == "case")),
        (CLASSES, 1 + (CLASSES == "case")),
    ],
)
def test_the_trait_among_the_features(trait, copy):
    with pytest.raises(PAMIRError, match="feature 'OTU9' is the trait 'trait'"):
        notes(COUNTS.assign(OTU9=copy), trait)


def test_the_trait_among_a_profiles_features():
    with pytest.raises(PAMIRError, match="feature 'OTU9' is the trait 'trait'"):
        notes((100 * SHARES).assign(OTU9=AGES / 100), AGES)


def test_a_rare_taxon_that_agrees_in_the_few_repeated_subjects_is_no_copy():
    counts, y = study(490, 20)
    subjects = pd.Series(np.r_[0, 0, 1, 1, 2:488], counts.index, name="subject")
    rare = np.random.default_rng(0).binomial(2, 0.2, 488)[subjects]
    assert not notes(counts.assign(rare=rare), y, groups=subjects)
    with pytest.raises(PAMIRError, match="feature 'x' is the groups column"):
        notes(counts.assign(x=subjects), y, groups=subjects)


def test_other_metadata_among_the_features():
    values = pd.Series(np.random.default_rng(1).normal(25, 4, 40), COUNTS.index)
    table = COUNTS.assign(x=values)
    with pytest.raises(PAMIRError, match="feature 'x' is the covariate 'bmi'"):
        notes(table, covariates=values.to_frame("bmi"))
    assert "whole numbers but for 'x'" in notes(table)[0]
    assert "named like metadata: 'BMI'" in notes(COUNTS.assign(BMI=values.round()))[0]


def test_a_perfect_marker_and_a_steady_bloom_are_features():
    assert not notes(COUNTS.assign(marker=50 * (CLASSES == "case")))
    days = pd.Series(np.arange(14.0), COUNTS.index[:14], name="day")
    assert not notes(COUNTS[:14].assign(bloom=(1.6**days).round()), days)
