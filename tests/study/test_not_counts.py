"""Tables that only look like counts, and counts that look like something else."""

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import as_table, numeric_model, predict, study
from q2_types.feature_table import BIOMV210Format

from q2_pamir import PAMIRError, PAMIRRegressor, PAMIRWarning
from q2_pamir.q2.compat import open_table
from q2_pamir.study.tables.reading import read_training_table

COUNTS, _ = study()
SHALLOW, _ = study(depth=40)
SHARES = COUNTS.div(COUNTS.sum(axis=1), axis=0)
WIDE, Y = study(40, 60)
WIDE_SHARES = WIDE.div(WIDE.sum(axis=1), axis=0)
NOISE = np.random.default_rng(0).uniform(0.6, 1.4, COUNTS.shape)


@pytest.mark.parametrize("samples", [1, 40])
@pytest.mark.parametrize(
    ("table", "name"),
    [
        (np.log10(COUNTS + 1).round(4), "log10"),
        (np.log2(COUNTS + 1).round(3), "log2"),
        (np.log1p(COUNTS).astype("float32"), r"ln\("),
        (np.log2(SHARES * 1e6 + 1), "log2"),
        (np.log2(SHARES * 1e6 + 1).iloc[:, 2:], "log2"),
        (np.log1p(SHARES), r"ln\("),
        (np.sqrt(COUNTS).round(3), "square roots"),
        (np.sqrt(SHARES).round(3), "Hellinger"),
        (np.arcsin(np.sqrt(SHARES)).round(4), "arcsine"),
    ],
)
def test_transformed_tables_are_named(table, name, samples):
    with pytest.raises(PAMIRError, match=f"transformed.*{name}"):
        read_training_table(table[:samples])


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
        np.testing.assert_allclose(read_training_table(part).reads, part.sum(axis=1))


@pytest.mark.parametrize("value", [1, 0.5, 1e-6])
def test_a_pseudocount_is_named(value):
    for table in (WIDE + value, WIDE.replace(0, value)):
        with pytest.raises(PAMIRError, match=f"pseudocount.*least value, {value:g}\\."):
            read_training_table(table)


def test_a_pseudocount_in_a_profile():
    padded = WIDE + 1
    with pytest.raises(PAMIRError, match="pseudocount"):
        read_training_table(padded.div(padded.sum(axis=1), axis=0))


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (WIDE + 1, "pseudocount"),
        (np.sqrt(WIDE), "transformed-table"),
        (pd.concat([WIDE_SHARES[:3], WIDE[3:]]), "mixed-table"),
    ],
)
def test_a_table_fitted_with_a_check_overruled_can_be_predicted(table, code):
    with pytest.raises(PAMIRError, match=f"add '{code}' to ignore_checks"):
        PAMIRRegressor().fit(table, Y)
    with pytest.warns(PAMIRWarning, match="The fit went on"):
        model = PAMIRRegressor(ignore_checks=[code]).fit(table, Y)
    assert np.corrcoef(model.predict(table), Y)[0, 1] > 0.5


def test_tables_that_have_no_zeros_by_nature():
    deep = np.random.default_rng(0).poisson(np.geomspace(8, 900, 30), (40, 30))
    one = WIDE.iloc[:1, np.flatnonzero(WIDE.iloc[0])]
    paired = 2 * np.random.default_rng(0).poisson(np.geomspace(6, 900, 150), (80, 150))
    for table in (deep[deep.all(axis=1)], paired[paired.all(axis=1)], one):
        assert read_training_table(table).reads.sum() == np.sum(np.asarray(table))


@pytest.mark.parametrize(("total", "kind"), [(1, "proportions"), (100, "percentages")])
@pytest.mark.parametrize("count", [1, 20])
def test_proportions_beside_counts(total, kind, count):
    table = pd.concat([(total * WIDE_SHARES[:count]).round(5), WIDE[count:]])
    with pytest.raises(PAMIRError, match=f"{count} of the table's 40 .* hold {kind}"):
        read_training_table(table)


def test_repeated_sample_ids_in_a_biom_file(tmp_path):
    as_table(COUNTS).export_data(str(tmp_path))
    path = str(tmp_path / "feature-table.biom")
    with h5py.File(path, "r+") as file:
        file["sample/ids"][1] = COUNTS.index[0]
    with pytest.raises(PAMIRError, match="Sample IDs are repeated.*'s0-000'"):
        open_table(BIOMV210Format(path, "r"))
