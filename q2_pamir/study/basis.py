"""The basis functions h(y) of a trait, and the support of its predictions."""

import numpy as np
from scipy.special import ndtri

from ..numerics.arrays import Array
from ..paper.records import Support

_MOST_SUPPORT_POINTS = 256


def expand(y: Array, kind: str, degree: int) -> Array:
    """Expand `y` in `degree` basis functions, or fewer where ties allow no more."""
    return _orthonormal(_FUNCTIONS[kind]((y - y.mean()) / y.std(), degree))


def support_of(y: Array, basis: Array, points: Array) -> Support:
    """Average `y` and its `basis` over the samples at each of the `points`."""
    counts = np.bincount(points).astype(float)
    values = np.unique(y)
    if len(values) > len(counts):
        values = np.bincount(points, y) / counts
    means = np.column_stack([np.bincount(points, h) / counts for h in basis.T])
    return Support(values, counts, means)


def _indicators(y: Array, degree: int) -> Array:
    return (y[:, None] == np.unique(y)[1:]).astype(float)


def _polynomial(y: Array, degree: int) -> Array:
    return np.polynomial.legendre.legvander(y / np.abs(y).max(), degree)[:, 1:]


def _natural_spline(y: Array, degree: int) -> Array:
    """Cubic pieces between knots, straight beyond the outer two."""
    levels = np.linspace(0.05, 0.95, degree + 1)
    knots = np.quantile(y, levels)
    if len(np.unique(knots)) < len(knots):  # a score piled up on a few values
        knots = np.quantile(np.unique(y), levels)
    cubes = np.maximum(y[:, None] - knots, 0) ** 3
    pieces = (cubes[:, :-1] - cubes[:, -1:]) / np.maximum(knots[-1] - knots[:-1], 1e-12)
    return np.column_stack([y, pieces[:, :-1] - pieces[:, -1:]])


def _rank_spline(y: Array, degree: int) -> Array:
    """A spline in the normal scores of the ranks, which no outlier can bend."""
    _, points, counts = np.unique(y, return_inverse=True, return_counts=True)
    return _natural_spline(
        ndtri((counts.cumsum() - counts / 2) / len(y))[points], degree
    )


def is_long_tailed(y: Array) -> bool:
    """Tell whether a few extreme values would rule a fit: kurtosis above 6."""
    return bool(np.mean(((y - y.mean()) / y.std()) ** 4) > 6)


def _slices(y: Array, degree: int) -> Array:
    levels = np.linspace(0, 1, degree + 2)[1:-1]
    cuts = np.unique(np.quantile(y, levels))
    if len(cuts) < degree or cuts[-1] == y.max():
        cuts = np.quantile(np.unique(y), levels)
    return (y[:, None] > cuts).astype(float)


_FUNCTIONS = {
    "classes": _indicators,
    "polynomial": _polynomial,
    "spline": _natural_spline,
    "rank-spline": _rank_spline,
    "slices": _slices,
}


def _orthonormal(columns: Array) -> Array:
    """Gram-Schmidt, which keeps each column's sign and drops redundant ones."""
    kept = np.ones((len(columns), 1))
    for column in columns.T:
        rest = column
        for _ in range(2):  # the second pass removes rounding error
            rest = rest - kept @ (kept.T @ rest) / len(rest)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            kept = np.column_stack([kept, rest / rest.std()])
    return kept[:, 1:]


def support_points(y: Array) -> Array:
    """Merge neighbouring values when there are many, finely in bulk and tails."""
    values, points = np.unique(y, return_inverse=True)
    if len(values) <= _MOST_SUPPORT_POINTS:
        return points
    position = (points / len(values) + (y - values[0]) / np.ptp(values)) / 2
    bins = (position * _MOST_SUPPORT_POINTS).astype(int)
    return np.unique(bins, return_inverse=True)[1]
