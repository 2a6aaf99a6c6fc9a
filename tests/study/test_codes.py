"""Numbers that stand for classes, beside words for missing values."""

import pandas as pd
import pytest

from q2_pamir import PAMIRError
from q2_pamir.study.metadata.columns import read_trait


def read(cells, samples=None, **options):
    column = pd.Series(cells, [f"s{i}" for i in range(len(cells))], name="trait")
    return list(read_trait(column, column.index[:samples], **options))


@pytest.mark.parametrize("codes", [["1", "2", "3"], ["0", "0.5", "2"]])
def test_a_missing_word_keeps_codes_classes(codes):
    cells = codes * 5
    assert read([*cells, "NA"]) == cells
    assert read([*cells, "not collected"], samples=15) == cells
    assert read([*cells, "lost"], missing_values=["lost"]) == cells
    assert read([*cells, "NA"], trait_type="numeric") == list(map(float, cells))


@pytest.mark.parametrize(
    "values", [[4, 4.4, 4.7, 5, 5.5] * 5, list(range(11)) * 5, [21, 34, 35, 50, 62]]
)
def test_a_missing_word_keeps_measurements_numeric(values):
    assert read([*map(str, values), "NA"]) == values


def test_codes_with_a_lone_value_are_unclear():
    with pytest.raises(PAMIRError, match="classes or a quantity.*trait_type"):
        read(["1", "2", "3"] * 5 + ["4", "NA"])
