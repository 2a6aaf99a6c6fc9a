"""Linear algebra: bases, shifted systems, leading factors and learnt penalties."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from .arrays import Array

_MOST_STEPS, _TOLERANCE = 40, 5e-3  # of a Lanczos run
STEPS = 25  # of MacKay's updates
# The t² that a covariate must pass. At 1, which is plain empirical Bayes, a few
# that carry nothing cost a small study some of its accuracy.
DEMAND = 2.0
_MOST_PENALTY = 1e8


def span(columns: Array) -> Array:
    """Return an orthonormal basis of columns of about unit size, less rounding."""
    if not columns.size:
        return columns
    basis, sizes, _ = scipy.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-5]


def solve_shifted(
    multiply: Callable[[Array], Array], right: Array, shifts: Array
) -> Array:
    """Solve (Aᵢ + shift·I) x = rightᵢ for all rows i; returns (rows, shifts, p).

    `multiply` applies each row's symmetric matrix Aᵢ to that row.
    """

    def normalise(vectors: Array) -> tuple[Array, Array]:
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
        return vectors / np.maximum(lengths, np.float32(1e-20)), lengths

    vector, sizes = normalise(right)
    vectors, links, pivots, sources = [], [], [], []
    previous, link = np.zeros_like(vector), np.zeros_like(sizes)
    pivot, source = np.ones((len(right), len(shifts))), np.ones((len(right), 1))
    for _ in range(_MOST_STEPS):
        # A Lanczos step, and a row of elimination in its tridiagonal matrix.
        product: Array = multiply(vector) - link * previous
        diagonal = np.einsum("ij,ij->i", product, vector)[:, None]
        pivot = np.maximum(diagonal + shifts - link**2 / pivot, shifts)
        following, link = normalise(product - diagonal * vector)
        vectors.append(vector)
        pivots.append(pivot)
        sources.append(source)
        previous, vector, source = vector, following, -link * source / pivot
        # Its size is the relative residual. A solved system must stop there, or
        # it goes on to fit rounding error.
        source[np.abs(source).max(axis=1) < _TOLERANCE] = 0
        links.append(link)
        if not source.any():
            break

    coefficients = np.zeros((len(right), len(shifts), len(vectors) + 1), right.dtype)
    for step in reversed(range(len(vectors))):
        known = links[step] * coefficients[:, :, step + 1]
        coefficients[:, :, step] = (sources[step] - known) / pivots[step]
    return (coefficients[:, :, :-1] * sizes[:, None]) @ np.stack(vectors, axis=1)


def principal_factors(centred: Array, rank: int) -> Array:
    """Return L, (rank, p), with L'L close to the rows' leading covariance."""
    n, p = centred.shape
    if rank == 0:
        return np.empty((0, p))
    # Starting in sample space keeps the order of the features irrelevant.
    basis = np.random.default_rng(0).standard_normal((n, min(rank + 5, n, p)))
    for _ in range(2):
        basis = np.linalg.qr(centred @ (centred.T @ basis.astype(centred.dtype)))[0]
    sketch = (basis.T @ centred).astype(float)
    _, sizes, directions = np.linalg.svd(sketch, full_matrices=False)
    return sizes[:rank, None] * directions[:rank] / np.sqrt(n)


def relevant_penalties(
    gram: Array, moment: Array, penalties: Array, blocks: Array, demands: Array
) -> Array:
    """Take one of MacKay's steps towards each block's best penalty.

    For columns Z and a response t with unit noise, `gram` is Z'Z and `moment` is
    Z'tt'Z. Columns in one of `blocks` share a penalty. A lone column ends up
    dropped unless its squared t statistic exceeds its entry in `demands`, and is
    otherwise shrunk by the factor 1 − demand / t². A demand of 0 leaves it free.
    """
    covariance = np.linalg.inv(gram + np.diag(penalties))
    squares = np.einsum("ij,ji->i", covariance @ moment, covariance)
    determined = np.einsum("ij,ji->i", covariance, gram)
    totals = [
        np.bincount(blocks, part)[blocks] + 1e-12 for part in (determined, squares)
    ]
    return np.clip(demands * totals[0] / totals[1], 1e-6, _MOST_PENALTY)


def settle_penalties(gram: Array, moment: Array) -> Array:
    """Return a penalty for each column."""
    demands = np.full(len(gram), DEMAND)
    penalties, blocks = np.ones(len(gram)), np.arange(len(gram))
    for _ in range(STEPS if len(gram) else 0):
        penalties = relevant_penalties(gram, moment, penalties, blocks, demands)
    return penalties
