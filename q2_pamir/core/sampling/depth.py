"""Read depth that follows the trait, and would pass for a difference in the community.

A model allows for depth only as far as it is right about rare features. Samples
of equal depth need no model, so the deeper side is thinned to the shallower. A few
very shallow samples are matched with a few thinned partners instead, so that they
do not cost the whole study its reads.
"""

import numpy as np
from scipy.special import fdtrc

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..structures import Design
from .thinning import thin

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
