"""Each feature's term in a score: u is the sum of terms times weights.

A linear term is η − μ, as in the paper. A robust one is asinh((η − median) / 2),
centred over the features and divided by its root mean square in the sample.
Real log abundances have long tails, and some samples are wilder than others in
every feature. The transform stops either from ruling a score.
"""

from math import ceil
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.fastmath import log
from ..numerics.jit import inline, kernel
from ..paper.samplers import dot
from .records import RobustTransform

f32 = np.float32
_MOST_SAMPLES = 500  # from which the constants are learnt


def terms_of(latent: Array, mean: Array, transform: RobustTransform | None) -> Array:
    """Return the terms, (n, p), of latent means that are centred by row."""
    if transform is None:
        return latent - mean.astype(latent.dtype)
    terms = np.empty(latent.shape, f32)
    _robust_terms(
        np.ascontiguousarray(latent, f32),
        transform.medians.astype(f32),
        transform.centres.astype(f32),
        float(transform.scale[0]),
        terms,
    )
    if share := f32(transform.linear[0]):
        terms += share * (latent - mean.astype(f32) - terms)
    return terms


def learn_transform(latent: Array, linear: float) -> RobustTransform:
    """Centre the terms, and give them unit slope on η, so that Γ applies to both."""
    some = latent[:: ceil(len(latent) / _MOST_SAMPLES)]
    ordered = np.sort(np.ascontiguousarray(some.T))
    medians = (ordered[:, (len(some) - 1) // 2] + ordered[:, len(some) // 2]) / 2
    zeros = np.zeros(len(medians))
    unscaled = RobustTransform(medians, zeros, np.ones(1), np.zeros(1))
    terms = terms_of(some, zeros, unscaled)
    centred = some - some.mean(axis=0)
    scale = (np.vdot(centred, centred) + 1e-6) / (np.vdot(centred, terms) + 1e-6)
    centres = scale * terms.mean(axis=0, dtype=float)
    return RobustTransform(
        medians.astype(float),
        centres,
        np.array([scale], float),
        np.array([linear], float),
    )


def project(terms: Array, weights: Array) -> Array:
    """Return terms times `weights`, (n, d).

    It goes sample by sample and in one memory order, so that the last digit is the
    same in any table and after any round trip through a file.
    """
    return (terms.astype(float)[:, None, :] @ np.ascontiguousarray(weights))[:, 0]


def with_axes(terms: Array, weights: Array, axes: Array) -> Array:
    """Move `terms` as little as will make them project to `axes`."""
    return terms + (axes - terms @ weights) @ np.linalg.pinv(weights)


@inline
def _asinh(result: Any, latent: Any, medians: Any) -> None:
    for j in range(result.size):
        x = (latent[j] - medians[j]) * f32(0.5)
        size = log(abs(x) + np.sqrt(x * x + f32(1)))
        result[j] = size if x > 0 else -size


@kernel
def _robust_terms(
    latent: Any, medians: Any, centres: Any, scale: float, terms: Any
) -> None:
    p = latent.shape[1]
    ones = np.empty(p, f32)
    for j in range(p):
        ones[j] = 1
    for i in range(latent.shape[0]):
        row = terms[i]
        _asinh(row, latent[i], medians)
        centre = dot(row, ones) / f32(p)
        # The constant keeps a sample with hardly any reads from being blown up.
        factor = f32(scale / np.sqrt(dot(row, row) / p + 0.075))
        for j in range(p):
            row[j] = (row[j] - centre) * factor - centres[j]
