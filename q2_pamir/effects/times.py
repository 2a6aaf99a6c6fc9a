"""The samples' times, and which of them are a group's baseline."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..numerics.arrays import Array

_ZERO = re.compile(r"base ?line( visit| sample)?|bl|\D*0+", re.IGNORECASE)
_EARLY = 1 / 3  # of the groups, by which a study's schedule is judged


def is_labelled(time: pd.Series) -> bool:
    return isinstance(time.dtype, pd.CategoricalDtype)


def time_values(time: pd.Series) -> Array:
    """Return the times as numbers; labels give their places."""
    return (time.cat.codes if is_labelled(time) else time).to_numpy(float)


def time_name(time: pd.Series, value: float) -> str:
    """Return one of `time_values` as the user wrote it."""
    if is_labelled(time):
        return str(time.cat.categories[int(value)])
    return np.format_float_positional(value, 3, trim="-")


@dataclass(frozen=True)
class Baselines:
    """Where each group's change is measured from."""

    later: Array  # (n,) marks the samples that come after the baseline
    starts: Array  # (n,) the time of the group's baseline, or the usual one
    shared: str | None  # that time, if most groups have the same
    followed: int  # groups with both a baseline and a later sample


def find_baselines(time: pd.Series, groups: Array) -> Baselines:
    """Mark the first time, or all times up to a zero or a "baseline" that follows it.

    Groups may start at different times. One that missed its baseline has none.
    """
    values, zero = time_values(time), _zero(time)
    if zero is not None and values.min() < zero < values.max():
        before = values <= zero
    else:
        before = _first_visits(values, groups, is_labelled(time))
    starts = pd.Series(np.where(before, values, np.nan)).groupby(groups).max()
    usual = starts.mode()[0]
    is_shared = np.mean(starts.dropna() == usual) > 0.5
    return Baselines(
        ~before,
        starts.fillna(usual if is_shared else starts.median()).to_numpy()[groups],
        time_name(time, usual) if is_shared else None,
        len(np.intersect1d(groups[before], groups[~before])),
    )


def _zero(time: pd.Series) -> float | None:
    if not is_labelled(time):
        return 0.0
    places = [k for k, name in enumerate(time.cat.categories) if _ZERO.fullmatch(name)]
    return max(places, default=None)


def _first_visits(values: Array, groups: Array, labelled: bool) -> Array:
    """Mark the samples before follow-up began, and the first of groups that came late.

    A group that starts during the others' follow-up has either enrolled late or
    missed its baseline. It has enrolled late if it also ends that much later.
    """
    by_group = pd.Series(values).groupby(groups)
    first, last = by_group.min().to_numpy(), by_group.max().to_numpy()
    is_first = values == first[groups]
    if is_first.all():
        return is_first
    second = pd.Series(values[~is_first]).groupby(groups[~is_first]).min()
    start, follow_up = (np.quantile(x, _EARLY, method="lower") for x in (first, second))
    early = values <= max((start + follow_up) / 2, start)
    if labelled:
        return early
    end = last[groups][early].max()
    enrolled_late = last - end >= (first - start) / 2
    on_time = np.isin(groups, groups[early])
    return is_first & (on_time | enrolled_late[groups])
