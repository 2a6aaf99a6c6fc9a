"""How strange a sample looks beside held-out training samples of its depth.

A sample is read as a profile: its reads in a few leading features, then in the other
known features, then in unknown ones. Its strangeness is a Mahalanobis distance
between square roots of shares, under a covariance of low rank. Its fingerprint is a
few random sums of those roots: enough to know it again, and too few to rebuild it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..numerics.algebra import principal_factors
from ..numerics.arrays import Array
from ..numerics.workers import blocks
from ..paper.chains import content_keys
from .depth import thin, thin_in_steps
from .records import Typicality
from .terms import project

MOST_SAMPLES = 2000  # that a population is learnt from
_MOST_FEATURES = 128
_FEWEST_CARRIERS = 3  # of a leading feature, so that its mean shows no one's share
_MOST_AXES = 4
# Added to each variance, in units of the mean variance. Without it, one rare taxon
# in bloom, which is common, would outweigh a wholly different community.
_FLOOR, _UNKNOWN_FLOOR = 4.0, 0.3
_DEEPEST, _DEPTH_STEP = 2000, 2.5
_MOST_QUANTILES = 199
_FOLDS = 5
_LONGEST_FINGERPRINT, _FEATURES_PER_NUMBER = 8, 4
# The log of the number of profiles like a sample's, under which two hosts may share
# one by chance, as where one taxon has nearly every read.
_DISTINCTIVE = 15
# A sample's distance to the nearest fingerprint, over that to the next.
_SAME, _NEAR = 0.01, 0.3


def leading_columns(counts: Array, choosable: int) -> Array:
    """Return the most abundant of the first `choosable` columns, in that order."""
    sizes = _roots(counts)[:, :choosable].sum(axis=0, dtype=float)
    sizes *= (counts[:, :choosable] > 0).sum(axis=0) >= _FEWEST_CARRIERS
    order = np.argsort(-sizes, kind="stable")[:_MOST_FEATURES]
    return order[sizes[order] > 0]


def learn_typicality(
    profiles: Array, features: Array, folds: Array, seed: int, steps: int | None = None
) -> Typicality:
    """Learn from `profiles`, (n, features + 2), scoring each fold by the others.

    The depths fall to one read, in this many `steps` if that is given.
    """
    n, width = profiles.shape
    deepest = np.clip(np.median(profiles.sum(axis=1)), 2, _DEEPEST)
    steps = steps or int(np.ceil(np.log(deepest) / np.log(_DEPTH_STEP)))
    depths = np.geomspace(deepest, 1, steps + 1)
    copies = np.zeros((len(depths), n * width), np.float32)
    for copy, (places, values) in zip(
        copies, thin_in_steps(profiles, depths, seed), strict=True
    ):
        copy[places] = values
    roots = _roots(copies.reshape(len(depths), n, width))

    rank = min(_MOST_AXES, width - 2)
    folds = folds % _FOLDS if np.ptp(folds % _FOLDS) else np.arange(n) % _FOLDS
    held_out = np.empty((len(depths), n))
    for fold in np.unique(folds):
        test = folds == fold
        found = _strangeness(
            roots[:, test].reshape(-1, width), *_fit_distribution(roots[0, ~test], rank)
        )
        held_out[:, test] = found.reshape(len(depths), -1)
    levels = _levels(min(n, _MOST_QUANTILES))
    quantiles = np.quantile(held_out, levels, axis=1, method="weibull").T
    return Typicality(
        features, *_fit_distribution(roots[0], rank), depths[::-1], quantiles[::-1]
    )


def typicality(population: Typicality, profiles: Array, seed: int) -> Array:
    """Return the share of held-out samples at least as strange as each, (n,).

    A sample deeper than any depth of the `population` is first thinned to the deepest.
    One with no reads shows nothing strange, and gets 1.
    """
    profiles = np.array(profiles, np.float32, order="C")
    reads, generator = profiles.sum(axis=1, dtype=float), np.random.RandomState(0)
    deep = np.flatnonzero(reads > population.depths[-1])
    for row, key in zip(deep, content_keys(profiles[deep], seed), strict=True):
        generator.seed(int(key) % 2**32)
        profiles[row] = thin(profiles[row : row + 1], population.depths[-1], generator)[
            0
        ]
    found = _strangeness(
        _roots(profiles), population.centre, population.scales, population.axes
    )

    knots, levels = np.log(population.depths), _levels(population.quantiles.shape[1])
    position = np.interp(np.log(np.maximum(reads, 1)), knots, np.arange(len(knots)))
    shares = np.ones(len(reads))
    for row in np.flatnonzero(reads >= 1):
        below = min(int(position[row]), len(knots) - 2)
        lower, upper = population.quantiles[below : below + 2]
        usual = lower + (position[row] - below) * (upper - lower)
        shares[row] = 1 - np.interp(found[row], usual, levels, left=0)
        # An exponential tail lets even a study of under 20 samples flag a stranger.
        if (excess := found[row] - usual[-1]) > 0:
            shares[row] *= np.exp(-excess / (usual.std() + 1e-9))
    return shares


def learn_site_typicality(
    profiles: Array, features: Array, seed: int, steps: int | None = None
) -> Typicality:
    """Learn a site's population from samples that nobody has vetted.

    Its strangest ones are drawn in to Tukey's fence, or a few would hide each other.
    """
    found = learn_typicality(profiles, features, np.arange(len(profiles)), seed, steps)
    low, high = np.quantile(found.quantiles, [0.25, 0.75], axis=1, keepdims=True)
    fence = high + 1.5 * (high - low)
    return replace(found, quantiles=np.minimum(found.quantiles, fence))


def typicality_within(profiles: Array, features: Array, seed: int) -> Array:
    """Return each sample's typicality among the other samples of its own table."""
    shares = np.ones(len(profiles))
    rows = by_content(profiles, seed)
    for fold in range(_FOLDS):
        test = np.arange(len(rows)) % _FOLDS == fold
        others = profiles[rows[~test][:MOST_SAMPLES]]
        population = learn_site_typicality(others, features, seed)
        shares[rows[test]] = typicality(population, profiles[rows[test]], seed)
    return shares


def by_content(profiles: Array, seed: int) -> Array:
    """Return the rows that have reads, shuffled in a way that ignores their order."""
    profiles = np.ascontiguousarray(profiles, np.float32)
    rows = np.argsort(content_keys(profiles, seed), kind="stable")
    return rows[profiles.sum(axis=1)[rows] >= 1]


def fingerprints(leading: Array) -> Array:
    """Return those of the distinctive samples, given their `leading` counts."""
    found, distinctive = _fingerprints(leading)
    return np.unique(found[distinctive], axis=0)


def recognise(remembered: Array, leading: Array) -> tuple[Array, Array]:
    """Mark the samples that are among those `remembered`, and those very near one."""
    found, distinctive = _fingerprints(leading)
    if len(remembered) < 2 or remembered.shape[1] != found.shape[1]:
        return np.zeros(len(found), bool), np.zeros(len(found), bool)
    nearest, second = KDTree(remembered).query(found, 2)[0].T
    same = near = nearest < 1e-9
    if found.shape[1] == _LONGEST_FINGERPRINT:  # short ones are often near by chance
        same, near = nearest < _SAME * second, nearest < _NEAR * second
    return same & distinctive, near & distinctive


def _fingerprints(leading: Array) -> tuple[Array, Array]:
    n, width = leading.shape
    length = np.clip(width // _FEATURES_PER_NUMBER, 1, _LONGEST_FINGERPRINT)
    # RandomState draws the same in every numpy release.
    directions = np.random.RandomState(0).standard_normal((width, length))
    found, distinctive = np.empty((n, length)), np.empty(n, bool)
    for rows in blocks(n, width):
        counts = leading[rows].astype(np.float32).astype(float)
        logs = np.log1p(counts)
        beside_largest = logs.sum(axis=1) - logs.max(axis=1, initial=0)
        distinctive[rows] = beside_largest > _DISTINCTIVE
        found[rows] = project(_roots(counts), directions)
    return found, distinctive


def _levels(count: int) -> Array:
    """Return the chance that a new sample is below each of `count` sorted ones."""
    return np.arange(1, count + 1) / (count + 1)


def _roots(counts: Array) -> Array:
    return np.sqrt(counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1))


def _fit_distribution(roots: Array, rank: int) -> tuple[Array, Array, Array]:
    """Return the centre, scales and axes of a `Typicality`."""
    centre, variances = roots.mean(axis=0, dtype=float), roots.var(axis=0, dtype=float)
    floors = np.r_[np.full(len(centre) - 1, _FLOOR), _UNKNOWN_FLOOR]
    scales = np.sqrt(variances + floors * variances.mean() + 1e-8)
    factors = principal_factors(_directions((roots - centre) / scales), rank + 1)
    # Variation along each axis is discounted to that along the first one left out.
    sizes = (factors**2).sum(axis=1) + 1e-12
    discounts = np.sqrt(np.maximum(1 - sizes[-1] / sizes, 0) / sizes)
    return centre, scales, (factors.T * discounts)[:, :-1]


def _directions(scaled: Array) -> Array:
    """Count each sample by its direction alone, so that no odd one becomes an axis."""
    return scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-12)


def _strangeness(roots: Array, centre: Array, scales: Array, axes: Array) -> Array:
    scaled = (roots - centre) / scales
    squares = (scaled**2).sum(axis=1) - (project(scaled, axes) ** 2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0))
