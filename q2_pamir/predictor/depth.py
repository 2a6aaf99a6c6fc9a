"""Read depth that follows the trait, and would pass for a difference in the community.

A model allows for depth only as far as it is right about rare features. Samples
of equal depth need no model, so the deeper side is thinned to the shallower. A few
very shallow samples are matched with a few thinned partners instead, so that they
do not cost the whole study its reads.
"""

import numpy as np
from scipy.special import fdtrc

from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from ..study.design import Design

_LEVEL = 0.001  # thinning costs reads, so the link must be beyond doubt
_LEAST_READS = 30
_PARTNERS = 2  # for each very shallow sample; matching more gains little


def shares_to_keep(reads: Array, basis: Array, design: Design) -> tuple[Array, Array]:
    """Return the share of each sample's reads to keep, and the shallow stratum.

    Within that stratum, and within the rest, depth no longer follows the trait.
    """
    fitted = _fitted_log_depths(reads, basis, design)
    order = np.argsort(fitted, kind="stable")
    # With their partners they stay a minority, so the median depth is not theirs.
    shallow = fitted < fitted[order[len(order) // (2 + 2 * _PARTNERS)]] - np.log(2)
    others, wanted = order[shallow.sum() :], _PARTNERS * shallow.sum()
    lowest = np.full(len(reads), fitted[others[0]])
    shallow[others[np.linspace(0, len(others) - 1, wanted).astype(int)]] = True
    lowest[shallow] = fitted.min()
    shares = np.maximum(np.exp(lowest - fitted), _LEAST_READS / reads)
    return np.minimum(shares, 1), shallow


def _fitted_log_depths(reads: Array, basis: Array, design: Design) -> Array:
    """Regress log depth on `basis`, within batches and net of covariates.

    The fitted values are all 0 unless an F test shows a link.
    """
    both = np.column_stack([np.log(reads), basis, design.covariates])
    sizes = np.bincount(design.batches)
    means = [np.bincount(design.batches, x) / np.maximum(sizes, 1) for x in both.T]
    both -= np.array(means).T[design.batches]
    both, covariates = np.split(both, [1 + basis.shape[1]], axis=1)
    if covariates.size:
        both = both - covariates @ np.linalg.lstsq(covariates, both, rcond=1e-6)[0]
    depth, contrasts = both[:, 0], both[:, 1:]

    rank = np.linalg.matrix_rank(contrasts, 1e-6)
    spare = len(reads) - np.count_nonzero(sizes) - covariates.shape[1] - rank
    slopes = np.linalg.lstsq(contrasts, depth, rcond=1e-6)[0]
    explained = np.sum((contrasts @ slopes) ** 2)
    rest = max(depth @ depth - explained, 1e-6)
    if (
        min(rank, spare) < 1
        or fdtrc(rank, spare, explained / rank * spare / rest) > _LEVEL
    ):
        return np.zeros(len(reads))
    return basis @ slopes


def thinned(counts: Array, reads: Array, seed: int, workers: Workers) -> Array:
    """Return a copy of `counts` with about these `reads`, at most what each has."""
    found = np.empty_like(counts)

    def fill(rows: slice) -> None:
        generator = np.random.RandomState([seed % 2**32, rows.start])
        found[rows] = thin(counts[rows], reads[rows], generator)

    workers.run(fill, blocks(len(counts), counts.shape[1], 2**18))
    return found


# Shallower copies of samples.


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


def thin_in_steps(counts: Array, depths: Array, seed: int) -> list[tuple[Array, Array]]:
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
        places, values = places[values > 0], values[values > 0]
        found.append((places, values))
    return found
