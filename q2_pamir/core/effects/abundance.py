"""Each feature's abundance by class or along the trait, with no sample showing."""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..effect_records import Abundance

LEAST_SAMPLES = 5
_MOST_BINS = 6
_LEAST_CARRIERS = 3  # with fewer, a mean and a spread would give their values away


def summarise_abundance(
    counts: Array, y: Array, categorical: bool, workers: Workers
) -> Abundance:
    """Summarise `counts`, (n, p), in each class or bin that is large enough."""
    bins = y.astype(int) if categorical else _bins(y)
    sizes = np.bincount(bins)
    shown = np.flatnonzero(sizes >= LEAST_SAMPLES)
    members = (bins == shown[:, None]).astype(float)
    sizes, reads = sizes[shown], counts.sum(axis=1, dtype=float)
    floor = share_floor(reads)
    scale = (1 / reads / floor).astype(np.float32)

    def sums(rows: slice) -> tuple[Array, ...]:
        above = np.log10(1 + counts[rows] * scale[rows, None]).astype(float)
        own = members[:, rows]
        return own @ (counts[rows] > 0), own @ above, own @ above**2

    carriers, first, second = (
        total.T
        for total in workers.sum(sums, blocks(len(counts), counts.shape[1], 2**18))
    )
    enough = carriers >= _LEAST_CARRIERS
    means = enough * first / sizes
    deviations = np.sqrt(np.maximum(enough * second / sizes - means**2, 0))
    return Abundance(
        trait=shown.astype(float) if categorical else members @ y / sizes,
        sizes=sizes.astype(float),
        floor=np.array([np.log10(floor)]).round(2),
        prevalence=carriers / sizes,
        means=(means + np.log10(floor)).round(2),
        deviations=deviations.round(2),
    )


def share_floor(reads: Array) -> float:
    """Return the share that is added before a logarithm: half a read, usually."""
    return float(0.5 / np.median(reads))


def _bins(y: Array) -> Array:
    """Cut `y` into bins of about one size, keeping ties together."""
    _, places, ties = np.unique(y, return_inverse=True, return_counts=True)
    if len(ties) <= _MOST_BINS and ties.min() >= LEAST_SAMPLES:
        return places
    number = np.clip(len(y) // (2 * LEAST_SAMPLES), 2, _MOST_BINS)
    return ((ties.cumsum() - ties / 2) * number / len(y)).astype(int)[places]
