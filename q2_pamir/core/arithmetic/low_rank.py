"""The leading part of a covariance, without building the matrix."""

import numpy as np

from .arrays import Array


def principal_factors(centred: Array, rank: int) -> Array:
    """Return L, (rank, p), with L'L close to the rows' leading covariance."""
    n, p = centred.shape
    if rank == 0:
        return np.empty((0, p))
    # Starting in sample space keeps the order of the features irrelevant.
    span = np.random.default_rng(0).standard_normal((n, min(rank + 5, n, p)))
    for _ in range(2):
        span = np.linalg.qr(centred @ (centred.T @ span.astype(centred.dtype)))[0]
    sketch = (span.T @ centred).astype(float)
    _, sizes, directions = np.linalg.svd(sketch, full_matrices=False)
    return sizes[:rank, None] * directions[:rank] / np.sqrt(n)
