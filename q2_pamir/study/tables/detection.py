"""The least share that a sample could show: its detection limit.

Every table is modelled as counts with a *floor*, under which a count shows as zero.
A sample's limit is the floor over its total. Raw counts have a floor of 1, and
Bracken's have 10. A profile has no total of its own, so each of its samples is given
the one that puts its least value at the floor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import betainc

from ...numerics.arrays import Array
from ...numerics.workers import blocks

PROFILE_FLOOR = 10  # a profiler needs about this many reads to report a feature
_LEAST_TOTAL, _MOST_TOTAL = 1e3, 1e9  # for a profile of one feature, or of dust
_SMALLEST = 12  # values of a sample that show whether it was made from counts
_ROUNDING, _PRECISION = 0.02, 1e-4  # in reads, and as a share of a value
_ROUNDED = np.linspace(
    0.8, 1.2, 101
)  # how far a file's decimals may move a least value
_FLUKE = 3e-5  # the chance that other values pass for rounded counts
_PILED = 3  # counts under this many times another are near it
_ENOUGH_HIDDEN = 4  # counts that a floor must seem to hide in a sample
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class Detection:
    """What a model knows of how its training table was measured.

    Attributes
    ----------
    floor : the least count that could show
    total : the total at which every sample's log abundances are inferred, if totals
        were estimated from least values and are too rough to tell samples apart
    imposed : whether the floor is the model's own, under which it sets counts to zero
    """

    floor: int = 1
    total: float | None = None
    imposed: bool = False

    def at_floor(self, counts: Array) -> Array:
        """Cut new samples at the floor, or scale up those that show far less."""
        if self.imposed:
            return np.where(counts >= self.floor, counts, 0).astype(counts.dtype)
        if self.floor <= _PILED:
            return counts
        least = np.maximum(least_counts(counts), 1)
        factors = np.where(_PILED * least < self.floor, self.floor / least, 1)
        return np.rint(counts * factors[:, None]).astype(counts.dtype)

    def from_profile(self, counts: Array) -> Array:
        """Scale a profile's samples down to the lower floor of a model of counts.

        Their zeros would otherwise pass for ten times as low as they are known to be.
        """
        factor = min(self.floor / PROFILE_FLOOR, 1)
        at_own_floor = least_counts(counts) >= PROFILE_FLOOR
        return counts * np.where(at_own_floor, factor, 1)[:, None]

    def at_total(self, counts: Array) -> Array:
        """Return `counts`, (n, p), as the model of log abundances reads them."""
        if self.total is None:
            return counts
        reads = np.maximum(counts.sum(axis=1, dtype=float), 1)
        return counts * (self.total / reads).astype(counts.dtype)[:, None]


def learn_detection(counts: Array, is_profile: bool) -> Detection:
    """Find the floor of `counts`, (n, p), and the total at which to read a profile."""
    floor = find_floor(counts)
    if not is_profile or floor <= PROFILE_FLOOR / 2:  # its totals are reads
        return Detection(floor)
    floor = min(floor, PROFILE_FLOOR)  # summing to a rank hides the limit, but keeps it
    # The Poisson model has no floor, so the usual limit is put at its one read.
    return Detection(floor, float(np.median(counts.sum(axis=1, dtype=float))) / floor)


def as_counts(profile: Any) -> scipy.sparse.csr_matrix:
    """Return whole counts that have each sample's shares and its detection limit.

    `profile` is an array or a CSR matrix, with samples in rows. A row of the result
    depends neither on the other rows nor on its own scale.
    """
    parts = blocks(profile.shape[0], profile.shape[1], _BLOCK_CELLS)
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
    ordered = np.sort(shares)
    distinct = ordered[np.r_[True, np.diff(ordered) > _PRECISION * ordered[1:]]]
    least = max(ordered[0], 1 / _MOST_TOTAL)
    reads = _least_reads(distinct[:_SMALLEST] / least)
    if reads is None:
        return min(max(PROFILE_FLOOR / least, _LEAST_TOTAL), _MOST_TOTAL)
    return min(reads / least, _MOST_TOTAL)


def _least_reads(ratios: Array) -> float | None:
    """Return the least factor that turns rising `ratios` into counts, if any does."""
    if len(ratios) < 2:
        return None
    counts = np.outer(np.arange(1, PROFILE_FLOOR + 1), ratios)
    whole = _misses(counts) < _ROUNDING + _PRECISION * counts
    exact = 1 + np.flatnonzero(whole.all(axis=1))
    small = ratios[ratios < 2 * _SMALLEST]  # the factors are too coarse for more
    for reads in (1, 2):
        if reads in exact:
            return reads
        if len(small) > 3:
            misses = _misses(np.outer(reads * _ROUNDED, small)).max(axis=1)
            if (2 * misses.min()) ** (len(small) - 1) < _FLUKE:
                return float(reads * _ROUNDED[misses.argmin()])
    return exact[0] if len(exact) else None


def _misses(values: Array) -> Array:
    """Return how far rows of rising `values` are from rising whole numbers."""
    whole = np.rint(values)
    misses = np.abs(values - whole)
    misses[:, 1:][whole[:, 1:] == whole[:, :-1]] = 1
    return misses


def find_floor(counts: Array) -> int:
    """Return the count under which samples of `counts`, (n, p), show only zeros.

    A few features can lack small counts by chance, and a lone rare one is no limit. So
    a floor must cut off a crowd of counts: a large one in a quarter of the samples, or
    a small one in nearly all.
    """
    parts = blocks(len(counts), counts.shape[1], _BLOCK_CELLS)
    least = np.concatenate([least_counts(counts[rows]) for rows in parts])
    low, high = np.quantile(least, [0.1, 0.75], method="lower").astype(int)
    if high < 2:
        return 1
    zeros = counts.shape[1] - np.count_nonzero(counts, axis=1)
    small = [(counts[rows] < _PILED * least[rows, None]).sum(axis=1) for rows in parts]
    crowd = np.concatenate(small) - zeros - 1
    # Counts are about evenly spread on a log scale, which says how many are missing.
    hidden = np.minimum(crowd * np.log(high) / np.log(_PILED), zeros)
    if np.median(hidden[least >= high]) >= _ENOUGH_HIDDEN:
        # Many samples miss the floor itself by chance, but not by far.
        return int(low if 1 < low and high <= _PILED * low else high)
    censored = (least <= _PILED * low) & (zeros > 0) & (crowd > 0)
    return max(int(low), 1) if censored.mean() > 0.5 else 1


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
