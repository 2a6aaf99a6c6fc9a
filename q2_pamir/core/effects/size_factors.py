"""Each sample's log size factor: how deeply it was read, as the features see it.

Log counts are taken as size factor + feature mean + trait effect + normal noise. A
zero is a log count censored at a fraction of a read (Tobin 1958), so that a sample
in which most features are too faint to show is not taken for a deep one.
"""

import numpy as np
from scipy.special import ndtr

from ..arithmetic.arrays import Array

_MOST_FEATURES = 100
_MOST_STEPS, _TOLERANCE = 60, 0.005
_DETECTION_LIMIT = -1.0  # a third of a read, which best undoes the rounding to 0 and 1
_PRIOR_SAMPLES = 3  # of unit variance, which stop one feature from taking all weight


def commonest(counts: Array, most: int) -> Array:
    """Return the columns that most samples have, with ties going to more reads."""
    keys = counts.sum(axis=0, dtype=float), np.count_nonzero(counts, axis=0)
    return np.lexsort(keys)[::-1][:most]


def log_size_factors(counts: Array, regressors: Array) -> Array:
    """Fit by EM. The median feature gets no effect of `regressors`, (n, r)."""
    counts = counts[:, commonest(counts, _MOST_FEATURES)]
    n, zeros = len(counts), np.nonzero(counts == 0)
    logs = np.log(np.maximum(counts, 0.5), dtype=float)
    columns = np.column_stack([np.ones(n), regressors - regressors.mean(axis=0)])
    solver, factors = np.linalg.pinv(columns), logs.mean(axis=1)
    information = np.ones_like(logs)  # that a cell holds, against an observed one
    for _ in range(_MOST_STEPS):
        coefficients = solver @ (logs - factors[:, None])
        residuals = logs - factors[:, None] - columns @ coefficients
        squares = np.einsum("ij,ij->j", residuals, residuals) + _PRIOR_SAMPLES
        variances = squares / (information.sum(axis=0) + _PRIOR_SAMPLES)

        # A zero becomes the mean of its normal distribution below the limit.
        fitted, sd = (logs - residuals)[zeros], np.sqrt(variances)[zeros[1]]
        limit = np.clip((_DETECTION_LIMIT - fitted) / sd, -20, 20)
        mills = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi) / ndtr(limit)
        residuals[zeros], logs[zeros] = -sd * mills, fitted - sd * mills
        information[zeros] = mills * (limit + mills)

        step = residuals @ (1 / variances) / np.sum(1 / variances)
        factors += step
        if np.abs(step).max() < _TOLERANCE:
            break
    return factors + columns[:, 1:] @ np.median(coefficients[1:], axis=1)
