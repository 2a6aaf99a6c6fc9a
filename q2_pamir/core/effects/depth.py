"""Read depth that follows the trait, and would pass for its effect."""

import numpy as np
from scipy.special import fdtrc

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..sampling.thinning import thin
from .layout import Layout, span

_CHANCE = 0.001  # a weaker link is no more than the standard errors allow for
_NEGLIGIBLE = 0.8
_LEAST_SHARE = 1 / 30  # one failed class must not cost the others all their reads
_LEAST_READS = 30


def shares_to_keep(reads: Array, basis: Array, layout: Layout) -> Array:
    """Return the share of each sample's reads that unties depth from the trait.

    The likelihood allows for depth only as far as its law is right, and in a large
    study the rest gives false finds. Equal depths need no law.
    """
    depth = layout.adjusted(np.log(reads)[None])[0]
    terms = layout.adjusted(basis.T).T
    rank = span(terms).shape[1]
    spare = len(reads) - len(layout.sizes) - layout.covariates.shape[1] - rank
    if not rank or spare < 1:
        return np.ones(len(reads))
    slopes = np.linalg.lstsq(terms, depth, rcond=1e-6)[0]
    explained = np.sum((terms @ slopes) ** 2)
    rest = max(depth @ depth - explained, 1e-12)
    if fdtrc(rank, spare, explained / rank / (rest / spare)) > _CHANCE:
        return np.ones(len(reads))
    fitted = basis @ slopes
    lowest = np.quantile(np.unique(fitted.round(9)), 0.05, method="lower")
    if np.exp(lowest - fitted.max()) > _NEGLIGIBLE:
        return np.ones(len(reads))
    least = np.maximum(_LEAST_SHARE, _LEAST_READS / reads)
    return np.minimum(np.maximum(np.exp(lowest - fitted), least), 1)


def thin_to(counts: Array, reads: Array, seed: int, workers: Workers) -> None:
    """Thin `counts` in place, to about these `reads`."""

    def thin_block(rows: slice) -> None:
        generator = np.random.RandomState([seed % 2**32, rows.start])
        counts[rows] = thin(counts[rows], reads[rows], generator)

    workers.run(thin_block, blocks(len(counts), counts.shape[1], 2**18))
