"""The rule for which of two classes is to be found."""

import pytest

from q2_pamir import PAMIRError
from q2_pamir.study.metadata.labels import choose_positive


@pytest.mark.parametrize(
    ("case", "control"),
    [
        ("CD", "no"),
        ("IBD", "nonIBD"),
        ("Responder", "Non-responder"),
        ("abnormal", "Normal"),
        ("unhealthy", "healthy_donor"),
        ("CRC", "H"),
        ("1", "0.0"),
        ("True", "False"),
        ("norovirus", "HealthyControl"),
    ],
)
def test_a_control_is_never_positive_even_if_rarer(case, control):
    assert choose_positive([case, control], [90, 10])[0] == case
    assert choose_positive([control, case], [10, 90])[0] == case


def test_otherwise_the_rarer_unless_one_is_named():
    assert choose_positive(["CD", "UC"], [10, 90]) == ("CD", "it is the rarer")
    assert choose_positive(["control", "healthy"], [90, 10])[0] == "healthy"
    assert choose_positive(["CD", "no"], [10, 90], "no")[0] == "no"
    assert choose_positive(["1", "2"], [90, 10], "1.0")[0] == "1"
    assert choose_positive(["a", "b", "no"], [1, 2, 3])[0] is None


@pytest.mark.parametrize(
    ("classes", "message"),
    [(None, "is numeric"), (list("abc"), "has 3"), (list("bc"), "are 'b', 'c'")],
)
def test_a_class_that_cannot_be_positive(classes, message):
    with pytest.raises(PAMIRError, match=message):
        choose_positive(classes, [1, 1], "a")


ORDERED = (
    "pre|post, Before|After, before|treated, PreTx|PostTx, preop|postop, "
    "pre-FMT|4 weeks post-FMT, pretreatment|week 4, week 2|week 12, Wk2|Wk12, T0|T1, "
    "day -7|day 3, day-3|day-7, 6 weeks|3 months, 24h|7 days, low|high, "
    "low_fat|high_fat, early|late, mild|severe, stage II|stage IV, 5 mg|20 mg, 2|12, "
    "2019-11-02|2020-01-15, control_pre|control_post, 7 days before|1 days before"
)


@pytest.mark.parametrize("pair", ORDERED.split(", "))
def test_later_is_compared_with_earlier_whatever_the_sizes(pair):
    earlier, later = pair.split("|")
    for sizes in ([10, 11], [11, 10], [10, 10]):
        assert choose_positive([earlier, later], sizes)[0] == later
        assert choose_positive([later, earlier], sizes)[0] == later
    assert choose_positive([earlier, later], [9, 11], by_order=False)[0] == earlier


@pytest.mark.parametrize(
    "pair", ["site 1|site 2", "preterm|term", "HPV16|HPV18", "D1|M2", "predator|prey"]
)
def test_labels_with_no_evident_order_go_by_size(pair):
    classes = pair.split("|")
    assert choose_positive(classes, [9, 11])[0] == classes[0]
    assert choose_positive(classes, [11, 9])[0] == classes[1]
