"""Tables that are not raw counts of separate features, though their names are plain."""

import numpy as np
import pandas as pd
import pytest
from helpers import labelled, study

from q2_pamir import PAMIRError
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.tables.counts import read_counts

COUNTS, NUMBERS = study(40, 60)
CLASSES = labelled(1 * (NUMBERS > 0), "control", "case")
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
AGES = (50 + 10 * NUMBERS).round(1)


def notes(counts, trait=CLASSES, **more):
    return assemble_study(read_counts(counts), trait, **more).notes


@pytest.mark.parametrize("value", [1, 0.5, 1e-6])
def test_a_pseudocount_is_named(value):
    for table in (COUNTS + value, COUNTS.replace(0, value)):
        with pytest.raises(PAMIRError, match=f"pseudocount.*least value, {value:g}\\."):
            read_counts(table)


def test_a_model_that_was_fitted_to_a_pseudocount_still_predicts():
    assert read_counts(COUNTS + 1, zeros=False).shape == COUNTS.shape


def test_tables_that_have_no_zeros_by_nature():
    deep = np.random.default_rng(0).poisson(np.geomspace(8, 900, 30), (40, 30))
    one = COUNTS.iloc[:1, np.flatnonzero(COUNTS.iloc[0])]
    for table in (deep[deep.all(axis=1)], one):
        assert read_counts(table).reads.sum() == np.sum(np.asarray(table))


@pytest.mark.parametrize(("total", "kind"), [(1, "proportions"), (100, "percentages")])
@pytest.mark.parametrize("count", [1, 20])
def test_proportions_beside_counts(total, kind, count):
    table = pd.concat([(total * SHARES[:count]).round(5), COUNTS[count:]])
    with pytest.raises(PAMIRError, match=f"{count} of the table's 40 .* hold {kind}"):
        read_counts(table)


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
    with pytest.raises(PAMIRError, match="nested ranks.*Kraken"):
        notes(table)


def test_a_row_of_totals():
    with pytest.raises(PAMIRError, match="nested ranks.*'sum'"):
        notes(COUNTS.assign(sum=COUNTS.sum(axis=1)))


def test_copies_of_one_genomes_gene_are_no_total():
    generator = np.random.default_rng(0)
    copies = {
        f"{name}-{k}": generator.poisson(k * (20 + COUNTS[name]))
        for name in COUNTS.sum().nlargest(4).index
        for k in (8, 4, 3)
    }
    assert not notes(COUNTS.assign(**copies))


def test_humanns_strata():
    strata = {"PWY-1|g__Dorea.s__Dorea_sp": COUNTS["f0"], "PWY-1|unclassified": 7.5}
    table = COUNTS.assign(**strata, **{"PWY-1": 1.2 * COUNTS["f0"]})
    with pytest.raises(PAMIRError, match="nested.*'PWY-1'.*humann_split_stratified"):
        read_counts(table)
    assert not notes(table.drop(columns="PWY-1"))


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
