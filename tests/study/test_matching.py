"""Features of a new table that the model knows under another name, or not at all."""

import warnings

import pandas as pd
import pytest
from helpers import as_column, as_table, fit, numeric_model, predict, run, study
from pandas.testing import assert_frame_equal

from q2_pamir import PAMIRRegressor
from q2_pamir.errors import PAMIRWarning
from q2_pamir.study.tables.lineages import match_features

COUNTS, Y = study()


def notes_of(predictions, code):
    return [note for note in predictions.attrs["notes"] if note.code == code]


@pytest.mark.parametrize(
    ("new", "known", "places"),
    [
        (["k__A; p__B", "k__A|p__C"], ["k__A;p__C", "k__A;p__B"], [1, 0]),
        (["D_0__A;D_1__B", "A(100);C(97);"], ["d__A;p__B", "d__A;p__C"], [0, 1]),
        (["k__A.p__B", "d:A,p:C"], ["k__A;p__B", "k__A;p__C"], [0, 1]),
        (["g__A;s__A_b"], ["g__A; s__b"], [0]),
        (["f__A; __", "f__A; g__"], ["f__A;g__", "f__A;__"], [1, 0]),
        (["p__New;f__A;g__"], ["p__Old;f__B;g__", "p__Old;f__A;g__"], [1]),
        (["A_b", "A  c", "A d", "A_d"], ["A c", "A b", "A d"], [1, 0, 2, -1]),
        (["s__A_unclassified"], ["f__F|g__A|s__A_unclassified"], [0]),
        # An exact ID wins, and no known feature is used twice.
        (["p__A; g__B", "p__A;g__B"], ["p__A;g__B", "p__A;g__C"], [-1, 0]),
        # Ambiguous on either side.
        (["f__New;g__A"], ["f__X;g__A", "f__Y;g__A"], [-1]),
        (["f__X;g__A", "f__Y;g__A"], ["f__Old;g__A"], [-1, -1]),
        # The same word, but not the same organisms.
        (["g__A;s__fragilis"], ["g__B;s__fragilis"], [-1]),
        (["f__A;g__uncultured"], ["f__B;g__uncultured"], [-1]),
        (["g__A;ASV1"], ["g__B;ASV1"], [-1]),
        (["k__K;p__Actino"], ["k__K;p__Other;c__Actino"], [-1]),
        (["p__P;f__A"], ["p__P;f__A;g__", "p__P;f__A;g__B"], [-1]),
        (["f__X;g__A", "f__Y;g__B"], ["f__Y;g__A", "f__X;g__C"], [-1, -1]),
    ],
)
def test_which_features_match(new, known, places):
    assert list(match_features(tuple(new), tuple(known)).places) == places


def test_at_one_rank_what_is_unassigned_in_a_taxon_pairs():
    new = "P;A;A_unclassified", "P;B;uncultured", "P;P_unclassified;P_unclassified"
    known = "p__P;__;__", "p__Q;f__B;__", "p__P;f__A;g__", "p__P;f__C;g__"
    assert list(match_features(new, known, summed=True).places) == [2, 1, 0]
    assert list(match_features(new, known).places) == [-1, -1, -1]


def test_renamed_lineages_predict_the_same_and_say_so():
    counts = COUNTS.add_prefix("p__Firmicutes;g__G")
    model = fit(counts, Y).model
    expected = predict(counts, model)
    assert not notes_of(expected, "features-matched")
    for prefix, how in [
        ("Firmicutes| G", "separators"),
        ("p__Bacillota;g__G", "lower"),
    ]:
        found = predict(COUNTS.add_prefix(prefix), model)
        assert_frame_equal(found.copy(), expected, check_exact=True)
        (note,) = notes_of(found, "features-matched")
        assert "30 of the table's features" in note and how in note
        assert f"'{prefix}f0' as 'p__Firmicutes;g__Gf0'" in note


def test_mostly_unknown_reads_are_pointed_out():
    diluted = COUNTS.assign(novel=3 * COUNTS.sum(axis=1))
    message = "75% of the table's reads.*'novel'.*40 of 40 samples"
    with pytest.warns(PAMIRWarning, match=message):
        PAMIRRegressor().fit(COUNTS, Y).predict(diluted)
    with pytest.warns(PAMIRWarning, match=message):
        (note,) = notes_of(predict(diluted, numeric_model()), "unknown-reads")
    assert note.startswith("75%")


def test_cross_validation_does_not_warn():
    counts = COUNTS.assign(private=[10**4] + [0] * 39)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PAMIRWarning)
        (results,) = run(
            "cross_validate",
            as_table(counts),
            as_column(Y),
            cv=2,
            repeats=1,
            baselines=False,
        )
    assert results.view(pd.DataFrame)["known-fraction"].min() < 0.5
