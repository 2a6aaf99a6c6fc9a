"""Summaries of a predicted distribution over the trait's support."""

import numpy as np

from ..arithmetic.arrays import Array
from ..structures import Support

LEVELS = np.linspace(0, 1, 101)


def mean_and_variance(probabilities: Array, values: Array) -> tuple[Array, Array]:
    mean = (probabilities * values).sum(axis=1)
    return mean, (probabilities * (values - mean[:, None]) ** 2).sum(axis=1)


def cell_edges(support: Support) -> Array:
    """Return (s + 1,) edges: each point's mass is spread to its neighbours."""
    values = support.values
    middles = (values[1:] + values[:-1]) / 2
    return np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]


def cumulative_at(probabilities: Array, support: Support, y: Array) -> Array:
    """Return each row's distribution function at its own `y`."""
    edges = cell_edges(support)
    widths = np.maximum(np.diff(edges), np.finfo(float).tiny ** 0.5)
    passed = np.clip((y[:, None] - edges[:-1]) / widths, 0, 1)
    return (probabilities * passed).sum(axis=1)


def quantiles(probabilities: Array, support: Support, levels: Array) -> Array:
    """Return each row's quantile at its own level."""
    edges = cell_edges(support)
    before = np.cumsum(probabilities, axis=1) - probabilities
    passed = (levels[:, None] - before) / np.maximum(probabilities, 1e-100)
    found = edges[0] + (np.clip(passed, 0, 1) * np.diff(edges)).sum(axis=1)
    # An extreme that repeats, like a score of 0, is taken for a hard limit.
    low = support.values[0] if support.counts[0] > 1 else edges[0]
    high = support.values[-1] if support.counts[-1] > 1 else edges[-1]
    return np.clip(found, low, high)
