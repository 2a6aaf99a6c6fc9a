"""Columns that let a numeric covariate, or time, act on the counts along a curve.

A curve is straight between knots, which lie at the values' quantiles. With a knot at
every value it may take any shape, as if the values were labels.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..study.design import Design
from ..study.trait import Trait
from .log_counts import commonest
from .strata import group_means

_PIECES = 2, 4, 8, 16, 32  # each set of knots holds the one before
_UNITS_PER_PIECE = 4
_MOST_TIMES = 60  # that each get a level of their own
_SHARING = 1 / 3  # of the groups, that a first time needs
_LEVEL = 0.01
_PILOT_FEATURES = 100


def covariate_columns(counts: Array, trait: Trait, design: Design) -> Array:
    """Return the design's covariates, with the curves that they need, (n, k)."""
    found = design.covariates
    names = dict.fromkeys(coding.name for coding in design.codings if coding.numeric)
    if design.covariate_values is None or not names:
        return found
    logs = np.log(counts[:, commonest(counts, _PILOT_FEATURES)] + 0.5, dtype=float)
    logs -= logs.mean(axis=1, keepdims=True)
    batches = np.eye(design.batches.max() + 1)[design.batches]
    for name in names:
        values = design.covariate_values[name].to_numpy(float)
        others = np.hstack([batches, found])
        pieces = _pieces_needed(values, others, trait.ranks(), logs, design.groups)
        if pieces > 1:
            found = np.hstack([found, tents(values, pieces)])
    return found


def course_columns(time: pd.Series) -> Array:
    """Return the columns of a course of any shape, (n, k), for times with no gap."""
    values = time_values(time)
    distinct = len(np.unique(values))
    if is_labelled(time) or distinct <= min(
        len(values) / _UNITS_PER_PIECE, _MOST_TIMES
    ):
        return tents(values, distinct)
    # A course is known to matter, so the pieces grow with the root of the samples.
    return tents(values, int(np.clip(np.sqrt(len(values)), 2, _PIECES[-1])))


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


def first_time(time: pd.Series, groups: Array) -> float | None:
    """Return the time from which change is measured, or None for each group's own.

    Visits have one first time, and a group that missed it has no baseline. Days that
    differ from group to group have none that most groups share.
    """
    values = time_values(time)
    sharing = len(np.unique(groups[values == values.min()]))
    if is_labelled(time) or sharing > _SHARING * (groups.max() + 1):
        return float(values.min())
    return None


def is_later(time: pd.Series, groups: Array) -> Array:
    """Mark the samples that come after the first time."""
    values, first = time_values(time), first_time(time, groups)
    if first is not None:
        return values > first
    return values > pd.Series(values).groupby(groups).transform("min").to_numpy()


def change_columns(design: Design, covariates: Array, later: Array) -> Array:
    """Let whatever sets a whole group apart, as its site or sex, bear on its change."""
    batches = np.eye(design.batches.max() + 1)[design.batches]
    columns = np.hstack([np.ones((design.size, 1)), batches, covariates])
    constant = np.abs(columns - group_means(columns, design.groups)).max(axis=0) < 1e-6
    return columns[:, constant] * later[:, None]


def tents(values: Array, pieces: int) -> Array:
    """Give each knot a column, 1 there and 0 at the others. Gaps are average."""
    known = values[~np.isnan(values)]
    knots = np.unique(known)
    if len(knots) > pieces + 1:
        knots = np.unique(np.quantile(known, np.linspace(0, 1, pieces + 1)))
    columns = [np.interp(values, knots, heights) for heights in np.eye(len(knots))]
    filled = np.column_stack(columns)
    return np.where(np.isnan(filled), np.nanmean(filled, axis=0), filled)


def _pieces_needed(
    values: Array, others: Array, trait: Array, logs: Array, groups: Array
) -> int:
    """Return the pieces of a curve that leaves no confounding, or 1 for none.

    A bend confounds if both the trait and the counts follow it, and either may hide
    it from a test of the other. So it is kept if either shows it (Belloni,
    Chernozhukov and Hansen 2014), and with it the next finer one, which is where the
    rest of a sharp bend lies.
    """
    first = np.unique(groups, return_index=True)[1]
    if np.array_equal(values[first][groups], values, equal_nan=True):
        # A group's own value has as many independent samples as there are groups.
        values = values[first]
        others, trait, logs = (
            group_means(x, groups)[first] for x in (others, trait, logs)
        )
    known, needed = span(others), 1
    most = (len(values) - known.shape[1]) / _UNITS_PER_PIECE
    allowed = [pieces for pieces in _PIECES if pieces <= most]
    for pieces, finer in zip(allowed, allowed[1:] + allowed[-1:], strict=True):
        bends = tents(values, pieces)
        beside_trait = span(np.hstack([known, trait / np.abs(trait).max()]))
        if (
            min(_p_value(trait, known, bends), _p_value(logs, beside_trait, bends))
            < _LEVEL
        ):
            known, needed = span(np.hstack([known, bends])), finer
    return needed


def _p_value(responses: Array, known: Array, added: Array) -> float:
    """Test whether any of the `responses` follows the `added` columns (Bonferroni)."""
    added = span(added - known @ (known.T @ added))
    rest: Array = responses - known @ (known.T @ responses)
    size, spare = added.shape[1], len(rest) - known.shape[1] - added.shape[1]
    if min(size, spare) < 1:
        return 1.0
    explained = np.sum((added.T @ rest) ** 2, axis=0)
    left = np.maximum(np.sum(rest**2, axis=0) - explained, 1e-9)
    return float(fdtrc(size, spare, np.max(explained / left) * spare / size)) * len(
        left
    )
