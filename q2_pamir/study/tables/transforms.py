"""Tables of logarithms, roots or arcsines, and tables with a pseudocount.

Small fractional values alone prove nothing. Each transformation is undone in turn,
and is blamed only if that brings back something that chance would not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import Note, Severity
from ...numerics.arrays import Array

_LARGEST_LOG = 30  # log2 of a billion reads
_FEWEST_FEATURES = 8
_FEWEST_PADDED, _FEWEST_VALUES = 10, 10  # fewer make a toy, not a study


class _Transformation(NamedTuple):
    name: str
    undo: Callable[[Array], Array]
    largest: float


_ROOT = _Transformation("square roots (or Hellinger-transformed)", np.square, 1e5)
_ARCSINE = _Transformation("arcsine square roots", lambda v: np.sin(v) ** 2, 1.5751)
_TRANSFORMS = (
    _ROOT,
    _ARCSINE,
    _Transformation("logarithms, log10(x + 1)", lambda v: 10**v - 1, 10),
    _Transformation("logarithms, ln(x + 1)", np.expm1, 21),
    _Transformation("logarithms, log2(x + 1)", lambda v: 2**v - 1, _LARGEST_LOG),
    _Transformation("cube roots", lambda v: v**3, 1e3),
    _Transformation("fourth roots", lambda v: v**4, 200),
    _Transformation("inverse hyperbolic sines, a kind of logarithm", np.sinh, 22),
)


def transformation_notes(sample: Any, as_counts: bool) -> list[Note]:
    """Stop at `sample`, some CSR rows of a table, if it is plainly transformed.

    Only `as_counts` do the sizes of its values mean anything.
    """
    sign = _undone(sample)
    if sign is None and as_counts and _too_steady(sample):
        sign = (
            f"no value is over {sample.data.max():g}, and its abundant features vary "
            "less than counts can, as with logarithms, roots, or presence and absence"
        )
    if sign is None:
        return []
    text = (
        f"The table looks transformed: {sign}. PAMIR takes its own logarithms. Use "
        "the counts or relative abundances from before any transformation."
    )
    return [Note("transformed-table", text, severity=Severity.STOP)]


def rounding(values: Array) -> float:
    """Return half the last decimal place to which `values` were written."""
    for decimals in range(7):
        if np.allclose(values, values.round(decimals), rtol=1.2e-7, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0


def _undone(sample: Any) -> str | None:
    """Name a transformation whose undoing gives what chance would not."""
    values = sample.data
    possible = [form for form in _TRANSFORMS if values.max() <= form.largest]
    if not possible or (values == np.rint(values)).all():
        return None
    error = rounding(values) + 2e-7 * values  # single precision is common
    for test, finding in [
        (_whole_numbers, "whole numbers"),
        (_round_totals, "the same total in each sample"),
        (_even_totals, "nearly the same total in each sample"),
        (_whole_multiples, "multiples of one read in each sample"),
    ]:
        for form in possible:
            # A small value is nearly its own logarithm, so undoing must matter.
            if test(sample, form.undo, error) and not test(sample, np.positive, error):
                return (
                    f"its values seem to be {form.name}, since undoing that gives "
                    f"{finding}"
                )
    return None


def _totals(sample: Any, values: Array) -> Array:
    return np.add.reduceat(values, sample.indptr[:-1])


def _bounds(values: Array, undo: Callable, error: Array) -> tuple[Array, Array]:
    return undo(np.maximum(values - error, 0)), undo(values + error)


def _on_lattice(low: Array, high: Array, repeats: Array | int = 1) -> bool:
    """Tell whether ranges hold whole numbers, beyond a one in a million chance."""
    narrow = high - low < 0.75
    hit = narrow & (np.floor(high) >= np.maximum(np.ceil(low), 1))
    chance = (repeats * np.log10(np.maximum(high - low, 1e-2)))[hit].sum()
    return bool(hit.sum() >= max(0.98 * narrow.sum(), 3) and chance <= -6)


def _whole_numbers(sample: Any, undo: Callable, error: Array) -> bool:
    values, first, repeats = np.unique(sample.data, True, return_counts=True)
    telling = values != np.rint(values)
    bounds = _bounds(values[telling], undo, error[first][telling])
    # Coarse rounding leaves few telling values, but they recur. So do scaled counts.
    return _on_lattice(*bounds) or (
        _on_lattice(*bounds, np.minimum(repeats[telling], 10))
        and not _scaled(sample, error)
    )


def _whole_multiples(sample: Any, undo: Callable, error: Array) -> bool:
    """Find counts that were scaled, sample by sample, before being transformed."""

    def share(smallest: int) -> float:
        found = 0
        for start, end in rows:
            values, first = np.unique(sample.data[start:end], return_index=True)
            low, high = _bounds(values[:30], undo, error[start:end][first[:30]])
            if low[0] > 0:
                ratios = low[1:] / high[0], high[1:] / low[0]
                found += _on_lattice(*(smallest * ratio for ratio in ratios))
        return found / len(rows)

    rows = list(zip(sample.indptr[:-1], sample.indptr[1:], strict=True))[:20]
    # Denoisers leave no singletons, so the smallest value may be two reads. Counts
    # that were only scaled are multiples already, and so are their powers.
    undone = max(share(1), share(2))
    return undone >= 0.5 and not _scaled(sample, error)


def _scaled(sample: Any, error: Array) -> bool:
    """Tell whether most small values are multiples of their sample's smallest."""
    lengths = np.diff(sample.indptr)
    unit = np.repeat(np.minimum.reduceat(sample.data, sample.indptr[:-1]), lengths)
    ratio = sample.data / unit
    small = (ratio > 1) & (ratio < 10)
    close = np.abs(ratio - np.rint(ratio)) <= error * (1 + ratio) / unit
    return bool(small.any() and close[small].mean() > 0.9)


def _round_totals(sample: Any, undo: Callable, error: Array) -> bool:
    """Find proportions, percentages or counts per million, even in one sample."""
    if sample.shape[1] < _FEWEST_FEATURES:
        return False
    low, high = _bounds(sample.data, undo, error)
    totals = _totals(sample, undo(sample.data))
    # Rounding errors mostly cancel; and what was rounded to zero is lost.
    spread = np.sqrt(_totals(sample, (high - low) ** 2)) / totals + 1e-6
    power = 10 ** np.rint(np.log10(np.median(totals)))
    if power < 1 or (np.abs(totals / power - 1) > 2 * spread).mean() > 0.05:
        return False
    # No sample of counts has so little in it that its squares sum to one.
    shares = power == 1 and undo in (_ROOT.undo, _ARCSINE.undo)
    needed = -1 if shares else -3
    return bool(np.log10(np.minimum(2 * spread, 1)).sum() <= needed)


def _even_totals(sample: Any, undo: Callable, error: Array) -> bool:
    """Find shares of any total, even after some features were filtered out."""

    def unevenness(values: Array) -> float:
        """Return the totals' variance over what independent features would give."""
        n, p = sample.shape
        means = np.bincount(sample.indices, values, p) / n
        apart = (values**2).sum() / n - (means**2).sum()
        return _totals(sample, values).var() / apart if apart > 0 else np.inf

    if sample.shape[0] < 10 or sample.shape[1] < _FEWEST_FEATURES:
        return False
    undone = undo(sample.data)
    if undo in (_ROOT.undo, _ARCSINE.undo) and sample.data.max() <= _ARCSINE.largest:
        totals = _totals(sample, undone)
        over_one = np.median(_totals(sample, sample.data)) > 1.05  # as no shares sum
        if over_one and totals.max() <= 1.01 and np.median(totals) >= 0.5:
            return True
    return unevenness(undone) < 0.05 * min(unevenness(sample.data), 1)


def _too_steady(sample: Any) -> bool:
    """Tell whether variances are under half the means, where counting noise alone
    would make them equal. Random numbers, with no abundant features, are let be."""
    n, p = sample.shape
    if n < 20 or p < 20 or sample.data.max() > _LARGEST_LOG:
        return False
    means = np.bincount(sample.indices, sample.data, p) / n
    squares = np.bincount(sample.indices, sample.data**2, p) / n
    top = np.argsort(means)[-5:]
    if means[top[0]] <= 1.5 * np.quantile(means, 0.25):
        return False
    # Zeros hide the steadiness of the rest, and are left out where counting noise
    # alone would seldom have made them.
    present = np.bincount(sample.indices, None, p)[top]
    typical = means[top] * n / np.maximum(present, 1)
    centre = np.where((typical >= 2.5) & (present >= 10), typical, means[top])
    return bool(1e-9 < np.median(squares[top] / means[top] - centre) < 0.5)


def pseudocount_notes(sample: Any, as_counts: bool) -> list[Note]:
    """Stop at `sample`, some CSR rows of a table, if its zeros were filled in.

    Counts thin out towards their least value, unless that is zero. So samples with
    no zero, and a pile of cells at their least value, have had one put in its place.
    """
    lengths = np.diff(sample.indptr)
    full = lengths == np.count_nonzero(np.bincount(sample.indices))
    if full.sum() < max(3, len(full) / 4):  # one sample alone never has a zero
        return []
    cells = sample.data[np.repeat(full, lengths)].reshape(full.sum(), -1)
    floors = cells.min(axis=1, keepdims=True)
    piled = cells == floors
    ties = piled.sum() - len(cells)
    # Paired reads count in twos, so the next value may be twice the least.
    one_read = np.maximum(floors, 1) if as_counts else floors
    next_up = (~piled & (cells <= floors + 1.001 * one_read)).sum()
    if piled.any(axis=0).sum() < 3 or ties < next_up + 4 * np.sqrt(ties + next_up + 1):
        return []
    if cells.shape[1] < _FEWEST_PADDED or len(np.unique(cells)) < _FEWEST_VALUES:
        return []
    low, high = floors.min(), floors.max()
    value = f"{low:.6g}" if low == high else f"from {low:.3g} to {high:.3g}"
    where = "it has" if full.all() else "many of its samples have"
    text = (
        f"The table seems to hold a pseudocount: {where} no zeros, and "
        f"{piled.mean():.0%} of the cells are at the least value, {value}. PAMIR "
        "models zeros itself, and would take the pseudocount for reads that make "
        "shallow samples differ from deep ones. Use the counts from before it was "
        "added, or subtract it."
    )
    return [Note("pseudocount", text, severity=Severity.STOP)]
