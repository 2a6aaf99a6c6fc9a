"""Per-sample arguments are never silently paired with the wrong samples."""

import numpy as np
import pandas as pd
import pytest
from helpers import study

from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.estimators.alignment import align

pytestmark = pytest.mark.filterwarnings("error:.*paired by position")

N = 40
NUMBERS = np.arange(N)
SHUFFLE = np.random.default_rng(0).permutation(N)
NAMES = np.array([f"S-{k}" for k in NUMBERS])


def paired(table_ids, ids):
    return align(pd.DataFrame(index=table_ids), N, y=pd.Series(NUMBERS, ids))[0]


@pytest.mark.parametrize(
    ("table_ids", "ids"),
    [
        (NAMES, NAMES[SHUFFLE]),
        (NAMES, ["typo", *NAMES[SHUFFLE][1:]]),
        (NAMES, [*NAMES[1:], "extra"]),
        (NAMES, [f" s.{k}" for k in SHUFFLE]),
        (NAMES[NUMBERS // 2], NAMES[SHUFFLE // 2]),
        (NUMBERS, SHUFFLE),
        (NUMBERS, [999, *SHUFFLE[1:]]),
        (NUMBERS.astype(str), SHUFFLE),
        (SHUFFLE.astype(str), NUMBERS),
        (NUMBERS + 100, (SHUFFLE + 100).astype(str)),
        ([f"{k + 1:03}" for k in NUMBERS], SHUFFLE + 1.0),
    ],
)
def test_another_order_is_refused(table_ids, ids):
    with pytest.raises(PAMIRError, match="another order"):
        paired(table_ids, ids)


@pytest.mark.parametrize(
    ("table_ids", "ids"),
    [
        (NAMES, NUMBERS),
        (NUMBERS, NAMES),
        (SHUFFLE, SHUFFLE.astype(str)),
        (NUMBERS + 1, NUMBERS),
        (2 * SHUFFLE, NUMBERS),  # a training split, with y made anew
    ],
)
def test_the_same_order_or_plain_row_numbers_pass(table_ids, ids):
    assert (paired(table_ids, ids) == NUMBERS).all()


@pytest.mark.parametrize("ids", [["typo", *NAMES[1:]], [f"x{k}" for k in SHUFFLE]])
def test_ids_that_cannot_be_matched_get_a_warning(ids):
    with pytest.warns(UserWarning, match="paired by position"):
        paired(NAMES, ids)


def test_arguments_are_checked_against_each_other():
    y = pd.Series(NUMBERS, NAMES)
    with pytest.raises(PAMIRError, match="groups has the samples of y"):
        align(np.ones((N, 2)), N, y=y, groups=y[::-1])


@pytest.mark.parametrize(
    "y",
    [
        ["a", np.nan],
        [1, None],
        [1, np.inf],
        np.ma.array([1, 2], mask=[0, 1]),
        pd.array([True, None]),
    ],
)
def test_gaps_pass_only_where_allowed(y):
    with pytest.raises(PAMIRError, match="first in row 1"):
        align(None, 2, y=y)
    assert align(None, 2, gaps=["y"], y=y)[0][0] == y[0]


def test_frames_stay_frames():
    frame = pd.DataFrame({"age": NUMBERS, "sex": "f"}, NAMES)
    absent, kept = align(frame, N, frames=["z"], batch=None, z=frame)
    assert absent is None and kept.equals(frame)
    for wrong, message in [(frame[::-1], "order"), (frame[1:], "39 rows")]:
        with pytest.raises(PAMIRError, match=message):
            align(frame, N, frames=["z"], z=wrong)


@pytest.mark.parametrize("kind", [PAMIRClassifier, PAMIRRegressor])
def test_fit_and_score_check_every_argument(kind):
    counts, y = study(classes=2)
    model = kind().fit(counts, y)
    for call in (model.score, model.fit, model.fit_transform):
        for arguments in [(y[::-1],), (y, y[::-1])]:
            with pytest.raises(PAMIRError, match="another order"):
                call(counts, *arguments)


@pytest.mark.parametrize("form", ["frame", "records"])
def test_a_survival_outcome_is_named_as_unsupported(form):
    counts, months = study()
    y = pd.DataFrame({"event": months > 0, "months": months.abs()})
    with pytest.raises(PAMIRError, match="Censored"):
        PAMIRRegressor().fit(counts, y if form == "frame" else y.to_records(False))
