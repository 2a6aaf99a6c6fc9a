"""Tables that only look like counts, and counts that look like something else."""

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import as_table, numeric_model, predict, study
from q2_types.feature_table import BIOMV210Format

from q2_pamir import PAMIRError
from q2_pamir.q2.compat import open_table
from q2_pamir.study.tables.counts import read_counts

COUNTS, _ = study()
SHALLOW, _ = study(depth=40)
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
NOISE = np.random.default_rng(0).uniform(0.6, 1.4, COUNTS.shape)


def species(separator):
    ranks = (["k__B", f"p__P{j % 2}", f"g__G{j % 6}", f"s__S{j}"] for j in range(30))
    return COUNTS.set_axis([separator.join(names) for names in ranks], axis=1)


def all_ranks(separator, own_reads=0):
    leaves, levels = species(separator).T, []
    for depth in (1, 2, 3, 4):
        stems = [separator.join(name.split(separator)[:depth]) for name in leaves.index]
        levels.append(leaves.groupby(stems).sum() + own_reads * (4 - depth) ** 4)
    return pd.concat(levels).T


@pytest.mark.parametrize("samples", [1, 40])
@pytest.mark.parametrize(
    ("table", "name"),
    [
        (np.log10(COUNTS + 1).round(4), "log10"),
        (np.log2(COUNTS + 1).round(3), "log2"),
        (np.log1p(COUNTS).astype("float32"), r"ln\("),
        (np.log2(SHARES * 1e6 + 1), "log2"),
        (np.log2(SHARES * 1e6 + 1).iloc[:, 2:], "log2"),
        (np.sqrt(COUNTS).round(3), "square roots"),
        (np.sqrt(SHARES).round(3), "Hellinger"),
        (np.arcsin(np.sqrt(SHARES)).round(4), "arcsine"),
    ],
)
def test_transformed_tables_are_named(table, name, samples):
    with pytest.raises(PAMIRError, match=f"transformed.*{name}"):
        read_counts(table[:samples])


@pytest.mark.parametrize(
    "table",
    [
        np.log10(COUNTS * NOISE + 1),
        np.sqrt(COUNTS).round(1),
        np.log10(COUNTS + 1).round(),
    ],
)
def test_transformed_tables_that_leave_fainter_traces(table):
    with pytest.raises(PAMIRError, match="transformed"):
        predict(table, numeric_model())


@pytest.mark.parametrize(
    "table",
    [
        COUNTS * NOISE,
        SHALLOW,
        SHALLOW * NOISE,
        (SHALLOW * NOISE).round(1),
        SHALLOW / 2,
        study(depth=100)[0].assign(shared=0.5),
        SHALLOW * 0.3,
        pd.DataFrame(2 * NOISE),
        pd.DataFrame(NOISE[:, :3]),
    ],
)
def test_fractional_counts_pass_whole_and_one_by_one(table):
    for part in [table, *(table.iloc[[i]] for i in range(len(table)))]:
        np.testing.assert_allclose(read_counts(part).reads, part.sum(axis=1))


@pytest.mark.parametrize("samples", [1, 40])
@pytest.mark.parametrize("separator", ["|", ";", "; "])
def test_nested_ranks(separator, samples):
    table = all_ranks(separator)[:samples]
    with pytest.raises(PAMIRError, match=r"nested ranks.*times\. Keep"):
        read_counts(table)
    with pytest.raises(PAMIRError, match="nested ranks.*also percentages.*MetaPhlAn"):
        read_counts(table.div(table["k__B"], axis=0).mul(100).round(4))


def test_totals_with_reads_of_their_own_and_a_lone_total():
    with pytest.raises(PAMIRError, match="nested ranks"):
        read_counts(all_ranks("|", own_reads=9))
    with pytest.raises(PAMIRError, match="nested ranks.*'k__B'"):
        read_counts(species(";").assign(k__B=COUNTS.sum(axis=1)))


def test_lineages_that_stop_at_a_higher_rank_pass():
    stems = ["k__B", "k__B;p__P0", "k__B;p__P1", "k__B;p__P0;g__G0"]
    table = species(";").set_axis([*stems, *species(";").columns[4:]], axis=1)
    table["k__B;p__P1"] += 5000  # always more than all below it
    for part in [table, *(table.iloc[[i]] for i in range(len(table)))]:
        assert list(read_counts(part).reads) == list(part.sum(axis=1))


def test_repeated_sample_ids_in_a_biom_file(tmp_path):
    as_table(COUNTS).export_data(str(tmp_path))
    path = str(tmp_path / "feature-table.biom")
    with h5py.File(path, "r+") as file:
        file["sample/ids"][1] = COUNTS.index[0]
    with pytest.raises(PAMIRError, match="Sample IDs are repeated.*'s0-000'"):
        open_table(BIOMV210Format(path, "r"))
