"""The least share that a sample could show: its detection limit.

Every table is modelled as counts with a *floor*, under which a count shows as zero.
A sample's limit is the floor over its total. Raw counts have a floor of 1, and
Bracken's have 10. A profile has no total of its own, so each of its samples is given
the one that puts its least value at the floor.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import betainc

from ...numerics.arrays import Array
from ...numerics.workers import blocks

PROFILE_FLOOR = 10  # a profiler needs about this many reads to report a feature
_LEAST_TOTAL, _MOST_TOTAL = 1e3, 1e9  # for a profile of one feature, or of dust
_SMALLEST = 12  # values of a sample that show whether it was made from counts
_ROUNDING = 0.02  # of a read
_ENOUGH_HIDDEN = 5  # cells that a floor must seem to hide in a sample
_BLOCK_CELLS = 2**20


def as_counts(profile: Any) -> scipy.sparse.csr_matrix:
    """Return whole counts that have each sample's shares and its detection limit.

    `profile` is an array or a CSR matrix, with samples in rows. A row of the result
    depends neither on the other rows nor on its own scale.
    """
    parts = blocks(*profile.shape, _BLOCK_CELLS)
    counts = scipy.sparse.vstack(
        [scipy.sparse.csr_matrix(profile[rows], dtype=float) for rows in parts], "csr"
    )
    counts.eliminate_zeros()
    for values in np.split(counts.data, counts.indptr[1:-1]):
        if len(values):
            values /= values.sum()
            # Just over a half, lest the scale's rounding error decide an exact tie.
            values[:] = np.floor(values * _total(values) + 0.501)
    counts.eliminate_zeros()
    return counts


def _total(shares: Array) -> float:
    """Return the total that puts the least of some positive `shares` at the floor.

    Shares of counts are multiples of one read, and so get their reads back.
    """
    smallest = np.unique(shares)[:_SMALLEST]
    floors = np.arange(1, PROFILE_FLOOR + 1)
    counts = np.outer(floors, smallest / max(smallest[0], 1 / _MOST_TOTAL))
    whole = np.abs(counts - np.rint(counts)).max(axis=1) < _ROUNDING
    if len(smallest) > 1 and whole.any():
        return min(floors[whole][0] / smallest[0], _MOST_TOTAL)
    return np.clip(PROFILE_FLOOR / smallest[0], _LEAST_TOTAL, _MOST_TOTAL)


def find_floor(counts: Array) -> int:
    """Return the least count that every sample of `counts`, (n, p), could show."""
    least = np.concatenate(
        [least_counts(counts[rows]) for rows in blocks(*counts.shape)]
    )
    if (counts > 0).all():
        return 1
    return max(int(np.quantile(least, 0.1, method="lower")), 1)


def least_counts(counts: Array) -> Array:
    """Return each sample's least positive count, or 0 if it has none."""
    least = np.where(counts > 0, counts, np.inf).min(axis=1)
    return np.where(np.isfinite(least), least, 0)


def chance_seen(counts: Array, kept: Array | float, floor: int) -> Array:
    """Return the chance that a count still shows if each read is `kept` by chance."""
    if floor == 1:
        return -np.expm1(counts * np.log1p(-np.minimum(kept, 1 - 1e-9), dtype=float))
    counts, kept = np.broadcast_arrays(counts, kept)
    chances = 1.0 * (counts > floor - 1)
    # Only counts that thinning takes near the floor are in doubt.
    near = (chances > 0) & (counts * kept < floor + 5 * np.sqrt(floor) + 5)
    chances[near] = betainc(floor, counts[near] - floor + 1, kept[near])
    return chances
