"""Nested ranks, strata and unassigned rows, and summing features to a rank."""

import numpy as np
import pandas as pd
import pytest
from helpers import study

from q2_pamir import PAMIRError, PAMIRRegressor
from q2_pamir.study.tables.features import choose_features
from q2_pamir.study.tables.reading import read_new_table, read_training_table

COUNTS, Y = study()
RANKS = [["k__B", f"p__P{j % 2}", f"g__G{j % 12}", f"s__S{j}"] for j in range(30)]
TAXONOMY = pd.Series(["; ".join(names) for names in RANKS], COUNTS.columns)


def at_depth(depth, separator=";"):
    return COUNTS.T.groupby([separator.join(names[:depth]) for names in RANKS]).sum().T


def all_ranks(separator, own_reads=0):
    levels = [at_depth(k, separator) + own_reads * (4 - k) ** 4 for k in (1, 2, 3, 4)]
    return pd.concat(levels, axis=1)


def assert_reads_as(table, expected):
    expected = read_training_table(expected)
    assert table.feature_ids == expected.feature_ids
    everything = slice(None), slice(None)
    np.testing.assert_array_equal(table.dense(*everything), expected.dense(*everything))


def features_of(table, **options):
    table = read_training_table(table, **options)
    return choose_features(table, table.reads > 0, 0.05)


@pytest.mark.parametrize("samples", [1, 40])
@pytest.mark.parametrize("separator", ["|", ";", "; "])
def test_of_nested_ranks_species_are_used(separator, samples):
    table, species = all_ranks(separator)[:samples], at_depth(4, separator)[:samples]
    found = read_training_table(table)
    assert_reads_as(found, species)
    assert "30 rows at the rank of species" in found.notes[0]
    assert not found.notes[0].is_warning
    percent = table.div(table["k__B"], axis=0).mul(60).round(5).assign(UNKNOWN=40)
    assert_reads_as(read_training_table(percent), percent[species.columns] / 0.6)


def test_strains_are_passed_over_and_a_rank_can_be_chosen():
    table = all_ranks("|").join(at_depth(4, "|").add_suffix("|t__1"))
    assert_reads_as(read_training_table(table), at_depth(4, "|"))
    for rank in ("genus", "Genus", 3, "3"):
        assert_reads_as(read_training_table(table, rank=rank), at_depth(3))


def test_species_beside_their_strains_alone():
    species = at_depth(4, "|")
    table = species.join(species.iloc[:, :20].add_suffix("|t__1"))
    assert_reads_as(read_training_table(table), species)
    assert_reads_as(read_new_table(features_of(all_ranks("|")), table), species)


def test_shares_of_single_reads_are_equal_by_chance():
    rare = 1 * (np.arange(40) < 5)
    counts = at_depth(4).assign(**{"k__B;p__X": rare, "k__B;p__X;g__Y": rare})
    assert read_training_table(counts.div(counts.sum(axis=1), axis=0)).shape[1] == 32


def test_totals_with_reads_of_their_own_and_a_lone_total():
    assert_reads_as(read_training_table(all_ranks(";", own_reads=9)), at_depth(4))
    lone = at_depth(4).assign(k__B=COUNTS.sum(axis=1))
    assert_reads_as(read_training_table(lone), at_depth(4))


def test_lineages_that_stop_at_a_higher_rank_are_features():
    stems = ["k__B", "k__B;p__P0", "k__B;p__P1", "k__B;p__P0;g__G0"]
    table = COUNTS.set_axis([*stems, *map(";".join, RANKS[4:])], axis=1)
    table["k__B;p__P1"] += 5000  # always more than all below it
    for part in [table, *(table.iloc[[i]] for i in range(len(table)))]:
        assert list(read_training_table(part).reads) == list(part.sum(axis=1))


def test_humanns_strata_and_unassigned_rows():
    pathways = 0.7 * COUNTS.add_prefix("PWY: &beta;-oxidation ")
    first = pathways.columns[0]
    strata = [f"{first}|g__Dorea.s__Dorea_sp", f"{first}|unclassified"]
    others = ["UNMAPPED", "UNINTEGRATED", "UNINTEGRATED|unclassified"]
    found = read_training_table(pathways.assign(**dict.fromkeys(strata + others, 7.5)))
    assert_reads_as(found, pathways.div(pathways.sum(axis=1), axis=0))
    assert "3 strata" in found.notes[0] and "'UNMAPPED', 'UNINT" in found.notes[1]


def test_a_new_merged_table_is_cut_to_the_models_rank():
    features = features_of(at_depth(3, "|"))
    assert_reads_as(read_new_table(features, all_ranks("|")), at_depth(3, "|"))


def test_a_model_that_has_an_unassigned_row_keeps_it():
    table = COUNTS.rename(columns={"f0": "UNKNOWN"})
    features = features_of(COUNTS)
    assert read_new_table(features, table).shape[1] == 29
    features.ids[0] = "UNKNOWN"
    assert read_new_table(features, table).shape[1] == 30


@pytest.mark.parametrize(
    ("lineages", "rank", "ids"),
    [
        (["k__A; p__B; c__C", "k__A;p__B"], "phylum", ["k__A;p__B"]),
        (["k__A; p__", "k__A"], 2, ["k__A;__", "k__A;p__"]),
        (["A(100);B(98);C(60);", "A(99);B(80);D(70);"], "phylum", ["A;B"]),
        (["Root;A;B;C", "Root;A;B;D"], "phylum", ["Root;A;B"]),
        (["D_0__A;D_1__B;D_2__C", "D_0__A;D_1__B"], "phylum", ["D_0__A;D_1__B"]),
        (["g__A b;s__c", "g__A_b;s__d"], "genus", ["g__A b"]),
        (["d__A;k__B;p__C", "d__A;k__B;p__D"], "kingdom", ["d__A;k__B"]),
    ],
)
def test_which_features_are_summed(lineages, rank, ids):
    table = read_training_table(
        COUNTS[["f0", "f1"]], rank=rank, taxonomy=pd.Series(lineages, ["f0", "f1"])
    )
    assert table.feature_ids == ids
    assert list(table.reads) == list(COUNTS["f0"] + COUNTS["f1"])


@pytest.mark.parametrize(
    ("rank", "taxonomy", "message"),
    [
        ("genera", TAXONOMY, "Give one of kingdom"),
        (0, TAXONOMY, "Give one of kingdom"),
        (9, TAXONOMY, "the longest has 4 ranks"),
        ("family", TAXONOMY, "No lineage has the rank of family"),
        ("genus", None, "none for 'f0'.*Give a taxonomy"),
        ("genus", TAXONOMY.add_prefix("asv-"), "The taxonomy has 'asv-f0'"),
    ],
)
def test_a_rank_that_cannot_be_had(rank, taxonomy, message):
    with pytest.raises(PAMIRError, match=message):
        read_training_table(COUNTS, rank=rank, taxonomy=taxonomy)


def test_features_that_the_taxonomy_lacks_are_unassigned():
    table = read_training_table(COUNTS, rank="genus", taxonomy=TAXONOMY[2:])
    assert table.feature_ids[0].startswith("Unassigned")
    assert "lacks 2 of the table's 30" in table.notes[0] and table.notes[0].is_warning


@pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
def test_the_rank_travels_with_the_model():
    model = PAMIRRegressor(rank="genus", reference_features=["G1"])
    model.fit(COUNTS, Y, taxonomy=TAXONOMY)
    genera = at_depth(3)
    by_hand = PAMIRRegressor(reference_features=["k__B;p__P1;g__G1"]).fit(genera, Y)
    pd.testing.assert_frame_equal(model.effects_, by_hand.effects_)

    # Another laboratory has its own ASVs, and another reference.
    half = COUNTS // 2
    theirs = half.add_prefix("a").join((COUNTS - half).add_prefix("b"))
    lineages = TAXONOMY.str.replace("k__B; p__P", "d__Bacteria;p__New")
    lineages = pd.concat([lineages.add_prefix("a"), lineages.add_prefix("b")])
    bare = genera.rename(columns=lambda name: name.split("g__")[1])
    for table, taxonomy in [(theirs, lineages), (genera, None), (bare, None)]:
        for method in ("predict", "typicality"):
            found = getattr(model, method)(table, taxonomy=taxonomy)
            np.testing.assert_allclose(found, getattr(by_hand, method)(genera), 1e-5)
    with pytest.raises(PAMIRError, match="rank of genus.*Give a taxonomy"):
        model.predict(theirs)
