"""The rule for which of two classes is to be found."""

import pytest

from q2_pamir import PAMIRError
from q2_pamir.inputs.metadata.positive import choose_positive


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
