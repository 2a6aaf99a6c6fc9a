"""Samples so alike that they seem to be runs of one specimen."""

import numpy as np

from ...numerics.arrays import Array

_MOST_TRIED = 1000
_BLOCK = 100
_LARGEST_SET = 12
_FEW_FEATURES = 25
# A pair is told by its dispersion, which is 1 for two draws from one library, by how
# many times further off other samples are, and by the features that it rests on. The
# looser the likeness, the larger the share of samples that must show it: in real
# studies a few unrelated hosts look alike, above all where one taxon dominates.
_LIKENESSES = (  # dispersion under, others further by, features, share of samples
    (0.01, 7, 4, 0),
    (1.4, 7, 25, 0),
    (2, 4, 15, 0.15),
    (2.5, 8, 3, 0.12),
    (np.inf, 10, 4, 0.65),
)


def find_replicates(counts: Array, groups: Array, peers: int) -> tuple[Array, float]:
    """Return near-identical pairs from different `groups`, and the share in them.

    A set is fewer than `peers` samples, so that a small, uniform class is not one.
    """
    n = len(counts)
    roots = np.sqrt(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
    roots = roots.astype(np.float32)
    tried = np.arange(n)[:: -(-n // _MOST_TRIED)]
    rank = max(min(_LARGEST_SET, n // 2, peers - 2), 1)
    found = []
    for rows in np.array_split(tried, -(-len(tried) // _BLOCK)):
        distances = 1 - roots[rows] @ roots.T
        distances[groups[rows, None] == groups] = np.inf
        twin, other = np.argpartition(distances, [0, rank])[:, [0, rank]].T
        near, features = _dispersion(counts[rows], counts[twin])
        far, _ = _dispersion(counts[rows], counts[other])
        found.append((twin, near, far / np.maximum(near, 1), features))
    twin, near, further, features = map(np.concatenate, zip(*found, strict=True))

    paired = np.zeros(len(tried), bool)
    for most, times, fewest, share in _LIKENESSES:
        if counts.shape[1] < _FEW_FEATURES:  # as with phyla, where many hosts agree
            share = max(share, 0.65)
        alike = (near < most) & (further > times) & (features >= fewest)
        if alike.mean() > share and (not share or alike.sum() >= 6):
            paired |= alike
    pairs = np.sort(np.column_stack([tried, twin])[paired], axis=1)
    if len(tried) < n:
        return np.unique(pairs, axis=0), float(paired.mean())
    return np.unique(pairs, axis=0), len(np.unique(pairs)) / n


def _dispersion(a: Array, b: Array) -> tuple[Array, Array]:
    """Return Pearson's χ² a degree of freedom for each pair of rows, and how many."""
    both = a + b
    share = (a.sum(axis=1) / np.maximum(both.sum(axis=1), 1))[:, None]
    used = both * np.minimum(share, 1 - share) >= 1
    terms = (a - both * share) ** 2 / np.maximum(both * share * (1 - share), 1e-9)
    freedom = used.sum(axis=1) - 1
    return (terms * used).sum(axis=1) / np.maximum(freedom, 1), freedom
