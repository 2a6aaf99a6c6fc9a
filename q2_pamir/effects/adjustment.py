"""Columns that let a numeric covariate, or time, act on the counts along a curve.

A curve is straight between knots, which lie at the values' quantiles. With a knot at
every value it may take any shape, as if the values were labels.
"""

import numpy as np
from scipy.special import fdtrc

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..study.design import Design
from .log_counts import commonest
from .strata import group_means
from .times import Baselines, is_labelled, time_values

_PIECES = 2, 4, 8, 16, 32  # each set of knots holds the one before
_UNITS_PER_PIECE = 4
_MOST_TIMES = 60  # that each get a level of their own
_GROUPS_PER_PIECE = 10  # of a course that is allowed for without any sign of it
_LEVEL = 0.01
_PILOT_FEATURES = 100


def adjustments(
    counts: Array, trait: Array, design: Design, baselines: Baselines | None
) -> Array:
    """Return the columns, (n, k), of the covariates, their curves, and time's course.

    `trait` has the trait's columns. With `baselines`, it acts on the change since then.
    """
    found = design.covariates
    if baselines is not None:
        found = np.hstack([found, _on_the_change(design, baselines.later)])
    names = dict.fromkeys(coding.name for coding in design.codings if coding.numeric)
    frame = design.covariate_values
    numbers = [] if frame is None else [frame[name].to_numpy(float) for name in names]
    if not numbers and design.time is None:
        return found

    logs = np.log(counts[:, commonest(counts, _PILOT_FEATURES)] + 0.5, dtype=float)
    logs -= logs.mean(axis=1, keepdims=True)
    batches = np.eye(design.batches.max() + 1)[design.batches]

    def pieces_needed(values: Array) -> int:
        others = np.hstack([batches, found])
        return _pieces_needed(values, others, trait, logs, design.groups)

    for values, pieces in _courses(design, baselines):
        found = np.hstack([found, tents(values, pieces)])
        found = np.hstack([found, tents(values, pieces_needed(values))])
    for values in numbers:
        if (pieces := pieces_needed(values)) > 1:
            found = np.hstack([found, tents(values, pieces)])
    return found


def _courses(design: Design, baselines: Baselines | None) -> list[tuple[Array, int]]:
    """Return each clock that the counts may follow, and the least pieces that it gets.

    A visit that many groups share gets a level of its own. Along scattered times, each
    piece can cost a group's worth of freedom, so a small study starts from a line.
    """
    if design.time is None:
        return []
    times, groups = time_values(design.time), design.groups.max() + 1
    clocks = [times]
    if baselines is not None and baselines.shared is None:  # time since each one's own
        clocks.append(times - baselines.starts)
    courses = []
    for values in clocks:
        sizes = np.unique(values, return_counts=True)[1]
        distinct = len(sizes)
        shared = np.median(sizes) >= min(groups / 3, _GROUPS_PER_PIECE)
        if is_labelled(design.time) or (shared and distinct <= _MOST_TIMES):
            courses.append((values, distinct))
        else:
            pieces = np.clip(groups // _GROUPS_PER_PIECE, 1, _PIECES[-1] // 2)
            courses.append((values, int(pieces)))
    return courses


def _on_the_change(design: Design, later: Array) -> Array:
    """Let whatever sets whole groups apart, as site or age, bear on their change."""
    batches = np.eye(design.batches.max() + 1)[design.batches]
    columns = np.hstack([np.ones((design.size, 1)), batches, design.covariates])
    means = group_means(columns, design.groups)
    mostly_between = means.var(axis=0) >= columns.var(axis=0) / 2
    return means[:, mostly_between] * later[:, None]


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
    first, units = np.unique(groups, return_index=True)[1], len(values)
    if not np.array_equal(trait[first][groups], trait):
        units = max(units - len(first), len(first))  # a change costs each its mean
    if np.array_equal(values[first][groups], values, equal_nan=True):
        # A group's own value has as many independent samples as there are groups.
        values, units = values[first], len(first)
        others, trait, logs = (
            group_means(x, groups)[first] for x in (others, trait, logs)
        )
    known, needed = span(others), 1
    most = (units - known.shape[1]) / _UNITS_PER_PIECE
    allowed = [pieces for pieces in _PIECES if pieces <= most]
    for pieces, finer in zip(allowed, allowed[1:] + allowed[-1:], strict=True):
        bends = tents(values, pieces)
        beside_trait = span(np.hstack([known, trait / np.abs(trait).max()]))
        shown = _p_value(trait, known, bends), _p_value(logs, beside_trait, bends)
        if min(shown) < _LEVEL:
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
    ratio = np.max(explained / left) * spare / size
    return float(fdtrc(size, spare, ratio)) * len(left)
