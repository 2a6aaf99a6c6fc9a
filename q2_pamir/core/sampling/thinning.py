"""Shallower copies of samples."""

import numpy as np

from ..arithmetic.arrays import Array


def thin(
    counts: Array, depth: float | Array, generator: np.random.RandomState
) -> Array:
    """Keep each read with the chance that leaves about `depth` in its sample.

    RandomState, unlike Generator, gives the same draws in every numpy release.
    """
    reads = np.maximum(counts.sum(axis=1, dtype=float), 1)
    rows, columns = np.nonzero(counts)
    whole = np.floor(counts[rows, columns] + generator.random_sample(len(rows)))
    thinned = np.zeros_like(counts)
    thinned[rows, columns] = generator.binomial(
        whole.astype(np.int64), np.minimum(depth / reads, 1)[rows]
    )
    return thinned
