"""What a site's known traits add to the weights, with the trained score as the prior.

With Y the trait along the d axes and m the trained score, both standardised,

    Y = c + s·m + tB + noise,

where t is what m leaves of the terms, s is positive and B is normal. This is a
Gaussian process with a linear kernel. The method page has the formulas, under
"Adapting to a new site".
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import expit, logit, logsumexp

from ..numerics.arrays import Array

# The prior of s, as a multiple of its value in training: about 1, but a site may
# have nothing of the trained signal, or much more.
_MULTIPLES = np.linspace(0.025, 3, 120)
_MULTIPLE_PRIOR = -2.5 * np.log1p(((_MULTIPLES - 1) / 0.3) ** 2 / 4)  # Student's t
# The prior of tB's share of the variance that s·m leaves is exponential.
_SHARES = np.linspace(0.01, 0.99, 50)
_USUAL_SHARE = 0.17
# The share of B's prior variance that goes to the features with large trained weights,
# which are the likeliest to matter more, or less, at the site.
_TO_MARKERS = 0.2
_MIXED_UP = 0.02  # the prior chance that the labels are not these samples' at all
_MOST_HOSTS = 2000  # bounds the cost; further labels only calibrate
# The share of links between samples that may be false. A missed repeat costs more.
_FALSE_LINKS = 0.3


@dataclass(frozen=True)
class SiteRegression:
    """The posterior mean of Y is scale·m + terms @ slopes, less a constant."""

    scale: float
    slopes: Array  # (p, d)
    held_out: Array  # (n, d) terms @ slopes, each from a fit without that sample's host


def regress_at_site(
    terms: Array,
    weights: Array,
    known: Array,
    hosts: Array,
    traits: Array,
    usual: float,
) -> SiteRegression:
    """Regress the `traits`, (k, d), of the samples in the rows `known`, by `hosts`.

    `terms` is centred over the site, and m is `terms @ weights`. In training, s was
    `usual`.
    """
    scores = terms @ weights.astype(terms.dtype)
    # With m taken out of the terms, a few wrong labels cannot undo the trained score.
    along = np.linalg.pinv(scores, 1e-4) @ terms
    hosts = np.unique(hosts[:_MOST_HOSTS], return_inverse=True)[1]
    rows, sizes = known[: len(hosts)], np.bincount(hosts)
    markers = np.mean(weights**2, axis=1) / (np.mean(weights**2) + 1e-300)
    spreads = np.sqrt(1 - _TO_MARKERS + _TO_MARKERS * markers)
    rest = (terms[rows] - scores[rows] @ along) * spreads
    means = scipy.sparse.csr_matrix((1 / sizes[hosts], (hosts, np.arange(len(hosts)))))
    x, m, y = (
        values - values.mean(axis=0)
        for values in (means @ rest, means @ scores[rows], means @ traits[: len(rows)])
    )

    left, squares, right = _singular_vectors(x)
    unit = np.mean(np.sum(rest**2, axis=1)) + 1e-12
    scale, share, mixed_up = _posterior_means(left, squares / unit, m, y, usual)
    residuals = y - scale * m
    inverse = 1 / (squares + unit * (1 - share) / share)
    coordinates = left * np.sqrt(squares)
    coefficients = inverse[:, None] * (coordinates.T @ residuals)
    slopes = spreads[:, None] * (right @ coefficients)
    slopes -= weights @ (along @ slopes)

    # Ridge regression's leave-one-out formula, for a host's every sample.
    leverages = 1 / len(x) + coordinates**2 @ inverse
    errors = (residuals - coordinates @ coefficients) / (1 - leverages)[:, None]
    pulls = (rest @ right * coordinates[hosts]) @ inverse
    held_out = (terms @ slopes.astype(terms.dtype)).astype(float)
    held_out[rows] -= pulls[:, None] * errors[hosts]

    # Were the labels mixed up, the trained score would be the one to keep. It is
    # averaged in, at no gain in size: the labels still say how sure to be.
    kept = scale + usual * mixed_up / (1 - mixed_up)
    size, whole = (np.linalg.norm(s * scores + held_out) for s in (scale, kept))
    factor = (1 - mixed_up) * size / (whole + 1e-300) + 1e-9
    return SiteRegression(float(factor * kept), factor * slopes, factor * held_out)


def find_hosts(terms: Array, y: Array, basis: Array, categorical: bool) -> Array:
    """Number some samples so that those which seem to share a host share a number.

    Repeats of a host would vouch for each other, and `adapt` is told of none. Pairs
    whose traits `y` differ show how alike two hosts can be. If too many of the other
    pairs are more alike than that, they are repeats. `basis` is h(y).
    """
    hosts, some = np.arange(len(y)), slice(_MOST_HOSTS)
    terms, y = terms[some].astype(np.float32), y[some]
    first, second = np.triu_indices(len(y), 1)
    gap = 0 if categorical or not len(y) else y.std() / 2
    same = np.abs(y[first] - y[second]) <= gap
    if same.all() or not same.any():
        return hosts
    design = np.column_stack([np.ones(len(y)), basis[some]]).astype(np.float32)
    rest = terms - design @ (np.linalg.pinv(design, 1e-4) @ terms)
    sizes = np.linalg.norm(rest, axis=1) + 1e-12
    likeness = (rest @ rest.T / np.outer(sizes, sizes))[first, second]
    # Nothing is left of a sample that is alone in its class.
    apart = ~same & (np.minimum(sizes[first], sizes[second]) > np.median(sizes) / 100)
    if not apart.any():
        return hosts

    # The lowest limit at which few of the links would be false.
    limits, null = np.sort(likeness[same])[::-1], np.sort(likeness[apart])
    above = len(null) - np.searchsorted(null, limits) + 1
    sound = above * len(limits) / len(null) <= _FALSE_LINKS * np.arange(
        1, len(limits) + 1
    )
    if not sound.any():
        return hosts
    distances = np.where(same, np.maximum(1 - likeness, 0), 2).astype(float)
    tree = linkage(distances, "average")
    hosts[some] = fcluster(tree, 1 - limits[sound][-1] + 1e-6, "distance") - 1
    return np.unique(hosts, return_inverse=True)[1]


def _singular_vectors(x: Array) -> tuple[Array, Array, Array]:
    """Return U, S² and V of x = USV', from the smaller of its two Gram matrices."""
    if x.shape[0] > x.shape[1]:
        return _singular_vectors(x.T)[::-1]
    squares, left = np.linalg.eigh(x @ x.T)
    kept = squares > 1e-9 * squares[-1] + 1e-12
    squares, left = squares[kept], left[:, kept]
    return left, squares, x.T @ left / np.sqrt(squares)


def _posterior_means(
    vectors: Array, values: Array, m: Array, y: Array, usual: float
) -> tuple[float, float, float]:
    """Return those of s and of tB's share, and the chance that labels are mixed up.

    `vectors` and `values` are the kernel's. The noise's variance is integrated out.
    """
    (k, d), scales = y.shape, usual * _MULTIPLES
    ratios = np.outer(_SHARES / (1 - _SHARES), values)
    turned_m, turned_y = vectors.T @ m, vectors.T @ y

    def product(a: Array, b: Array, turned_a: Array, turned_b: Array) -> Array:
        """Return a'C⁻¹b for each share, where C is the covariance over the noise's."""
        return np.vdot(a, b) - ratios / (1 + ratios) @ (turned_a * turned_b).sum(axis=1)

    squares = (
        product(y, y, turned_y, turned_y)
        - 2 * np.outer(scales, product(y, m, turned_y, turned_m))
        + np.outer(scales**2, product(m, m, turned_m, turned_m))
    )
    evidence = -d / 2 * ((k - 1) * np.log(squares + 1e-9) + np.log1p(ratios).sum(1))
    prior = _MULTIPLE_PRIOR[:, None] - _SHARES / _USUAL_SHARE
    joint = evidence + prior - logsumexp(prior)
    chances = np.exp(joint - logsumexp(joint))
    of_noise = -d / 2 * (k - 1) * np.log(np.vdot(y, y) + 1e-9)
    mixed_up = expit(logit(_MIXED_UP) + of_noise - logsumexp(joint))
    mixed_up = min(mixed_up, 1 - 1e-6)
    return chances.sum(axis=1) @ scales, chances.sum(axis=0) @ _SHARES, mixed_up
