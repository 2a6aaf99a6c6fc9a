"""Many shifted linear systems from one Lanczos run."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

_MOST_STEPS = 40
_TOLERANCE = 5e-3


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
