import numpy as np
import pandas as pd
import pytest

from q2_pamir import PAMIRError
from q2_pamir.study.metadata.times import read_time


def read(values, **more):
    return read_time(pd.Series(values, name="visit"), range(len(values)), **more)


@pytest.mark.parametrize(
    "labels",
    [
        ["pre", "post"],
        ["baseline", "week 2", "week 12", "follow-up"],
        ["screening", "baseline", "month 1", "month 10"],
        ["day -7", "baseline", "day 3", "week 2"],
        ["T0", "T2", "T10"],
        ["before", "during", "after"],
        ["BL", "4", "12"],
    ],
)
def test_labels_are_put_in_their_order(labels):
    times = read(sorted(labels, reverse=True))
    assert times.cat.ordered and list(times.cat.categories) == labels


def test_labels_with_no_evident_order_are_only_told_apart():
    assert not read(["wet", "dry", "cold"]).cat.ordered
    assert not read(["start of taper", "week 0", "week 8"]).cat.ordered


def test_a_stated_order_is_kept():
    stated = pd.Categorical(["dry", "wet"], ["wet", "cold", "dry"], ordered=True)
    assert list(read(stated).cat.categories) == ["wet", "dry"]


@pytest.mark.parametrize(
    "values",
    [
        [0, 31, None, 1],
        ["0", "31", "NA", "1,0"],
        ["2020-01-01", "2020-02-01", "missing", "2020-01-02"],
        pd.to_datetime(["2020-01-01", "2020-02-01", None, "2020-01-02"]),
    ],
)
def test_numbers_and_dates_become_numbers(values):
    np.testing.assert_array_equal(read(values), [0, 31, np.nan, 1])


def test_one_time_is_refused():
    with pytest.raises(PAMIRError, match="'visit' has one value"):
        read(["week 1", "week 1", "NA"])
