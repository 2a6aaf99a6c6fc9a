"""Each sample's time: a number, a date, or a label such as "week 4"."""

import re
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from ...errors import PAMIRError
from .columns import as_quantity, as_text, check_spellings, is_number
from .labels import later_of, words_of

_MOST_LABELS = 200
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_BASELINE = re.compile(r"(baseline|base|bl|start|initial)( visit| sample)?")
_BEFORE_BASELINE = re.compile(r"screen|run.?in|(^|[\s_(])[-−]\d", re.IGNORECASE)
_LAST = re.compile(r"follow ?up|fu|end|endpoint|endline|final|last|washout|recovery")


def read_time(
    column: pd.Series, samples: Sequence, missing_values: Sequence[str] | None = None
) -> pd.Series:
    """Return the time of each of `samples`, as `Design.time` holds it."""
    times = _read(column, samples, missing_values)
    if times.nunique() < 2:
        raise PAMIRError(
            f"The time {column.name!r} has {'one' if times.count() else 'no'} value "
            "among the samples. Give the column of visits or days, or leave time "
            "unset.",
            code="unusable-time",
        )
    return times.reset_index(drop=True).rename(column.name)


def _read(
    column: pd.Series, samples: Sequence, missing_values: Sequence[str] | None
) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            ordered = column.reindex(samples).cat.remove_unused_categories()
            return ordered.cat.rename_categories(str)
        column = column.astype(object)
    column = column.infer_objects()
    if column.dtype.kind in "mM":
        return _days(column.reindex(samples))

    everyone = as_text(column, missing_values)
    text = everyone[everyone.index.isin(samples)]
    labels = list(text.unique())
    if all(map(is_number, labels)):
        return as_quantity(column, everyone, text).reindex(samples)
    if all(map(_DATE.fullmatch, labels)):
        dates = text.map(lambda date: pd.to_datetime(date, errors="coerce"))
        return _days(pd.to_datetime(dates).reindex(samples))
    check_spellings(labels, str(column.name), "Make them the same.")
    order = _evident_order(labels)
    kind = pd.CategoricalDtype(order or sorted(labels), ordered=order is not None)
    return text.reindex(samples).astype(kind)


def _days(moments: pd.Series) -> pd.Series:
    start = moments.min() if moments.dtype.kind == "M" else pd.Timedelta(0)
    return (moments - start) / pd.Timedelta(days=1)


def _evident_order(labels: list[str]) -> list[str] | None:
    """Sort the labels, if of each two it is evident which is the later."""
    if len(labels) > _MOST_LABELS:
        return None
    earlier = dict.fromkeys(labels, 0)  # how many come before each
    for pair in combinations(labels, 2):
        later = later_of(*pair)
        stages = [_stage(label) for label in pair]
        if later is None and stages[0] != stages[1]:
            later = stages.index(max(stages))
        if later is None:
            return None
        earlier[pair[later]] += 1
    if len(set(earlier.values())) < len(labels):
        return None
    return sorted(labels, key=earlier.__getitem__)


def _stage(label: str) -> int:
    """Place a label before the baseline, at it, along the way, or at the end."""
    words = " ".join(words_of(label))
    if _BEFORE_BASELINE.search(label):
        return 0
    if _BASELINE.fullmatch(words):
        return 1
    return 3 if _LAST.fullmatch(words) else 2
