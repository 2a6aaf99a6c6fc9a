"""Values so far from the rest that they may be slips."""

import numpy as np

from ...core.arithmetic.arrays import Array

_FEWEST_VALUES = 8
_LARGEST_SHARE = 0.2
_GAP = 2.5


def extreme_values_warning(values: Array, trait: str) -> str | None:
    """Name the extreme ones among a numeric column's `values`, one for each sample."""
    ordered = np.sort(np.asarray(values, float))
    ordered = ordered[np.isfinite(ordered)]
    if len(ordered) < _FEWEST_VALUES:
        return None
    high, low = _detached(ordered), _detached(-ordered[::-1])
    if ordered[0] > 0:  # a value ten times too small is far off only as a ratio
        low = max(low, _detached(-np.log(ordered[::-1])))
    if not high + low:
        return None
    rest = ordered[low : len(ordered) - high]
    extreme = np.unique(np.r_[ordered[:low], ordered[len(ordered) - high :]])
    named = ", ".join(f"{value:.10g}" for value in extreme[:5])
    if len(extreme) > 5:
        named += f" and {len(extreme) - 5:,} more"
    count = "an extreme value" if high + low == 1 else f"{high + low:,} extreme values"
    return (
        f"“{trait}” has {count}: {named}. The rest lie between {rest[0]:g} and "
        f"{rest[-1]:g}. One such value can dominate a fit and its scores. Check for a "
        "misplaced decimal point, another unit, or a code that belongs in "
        "missing_values."
    )


def far_outside(values: Array, low: float, high: float) -> Array:
    """Return the `values` that a known range makes hard to believe, furthest first.

    They are parted from it by a wide gap, or are negative where it never is.
    """
    gaps = np.maximum(low - values, values - high)
    far = (gaps > _GAP * (high - low)) | ((values < 0) & (low >= 0))
    return values[far][np.argsort(-gaps[far], kind="stable")]


def _detached(ordered: Array) -> int:
    """Count the largest values that a wide gap parts from the rest.

    The gap is measured against the rest's own upper half, so a long tail that
    thins out gradually is not marked.
    """
    n = len(ordered)
    quartiles = np.quantile(ordered, [0.25, 0.5, 0.75])
    tail = ordered[n - 1 - int(_LARGEST_SHARE * n) :]
    reach = np.maximum(tail[:-1] - quartiles[1], quartiles[2] - quartiles[0])
    wide = np.flatnonzero((reach > 0) & (np.diff(tail) > _GAP * reach))
    return int(len(tail) - 1 - wide[0]) if len(wide) else 0
