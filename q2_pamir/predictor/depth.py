"""Shallower copies of samples, in which a count under the floor shows as zero."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks


def thinned(
    counts: Array, reads: Array, floor: int, seed: int, workers: Workers
) -> Array:
    """Return a copy of `counts` with about these `reads`, at most what each has."""
    found = np.empty_like(counts)

    def fill(rows: slice) -> None:
        generator = np.random.RandomState([seed % 2**32, rows.start])
        found[rows] = thin(counts[rows], reads[rows], generator, floor)

    workers.run(fill, blocks(len(counts), counts.shape[1], 2**18))
    return found


def thin(
    counts: Array,
    depth: float | Array,
    generator: np.random.RandomState,
    floor: int = 1,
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
    thinned[thinned < floor] = 0
    return thinned


def thin_in_steps(
    counts: Array, depths: Array, seed: int, floor: int = 1
) -> list[tuple[Array, Array]]:
    """Thin to each of some falling `depths` in turn, touching only cells with reads.

    Returns those cells' flat places and counts, at each depth.
    """
    generator, found = np.random.RandomState(seed), []
    places = np.flatnonzero(counts > 0)
    rounding = generator.random_sample(len(places))
    values = (counts.ravel()[places] + rounding).astype(np.int64)
    for depth in depths:
        rows = places // counts.shape[1]
        reads = np.maximum(np.bincount(rows, values), depth)
        values = generator.binomial(values, (depth / reads)[rows])
        places, values = places[values >= floor], values[values >= floor]
        found.append((places, values))
    return found
