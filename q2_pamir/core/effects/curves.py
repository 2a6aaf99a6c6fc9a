"""Each feature's course along a numeric trait: straight, unless shown to bend."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from ..basis import describe_trait, is_long_tailed
from .fold_changes import Changes
from .layout import trait_terms
from .regression import Estimates, Regression
from .uncertainty import common_residual, describe_contrasts, q_values, z_scores

BENT = 0.05  # the q-value under which a curve is fitted in place of the line
_POINTS = 21
_SAMPLES_PER_FUNCTION = 5


def fit_curves(
    y: Array, line: Regression, found: Estimates, changes: Changes, workers: Workers
) -> tuple[Array, Array, Array]:
    """Return trait values (g,), curves at them (p, g), and q-values of a bend (p,).

    The curves are in natural logs against the typical feature, and average zero
    over the samples.
    """
    points = np.unique(np.quantile(y, np.linspace(0.025, 0.975, _POINTS)))
    if len(points) < 2:
        points = np.array([y.min(), y.max()])
    standard = (y - y.mean()) / y.std()
    curves = changes.estimates * (points - y.mean()) / y.std()
    bends = _bends(y, standard)
    if not bends.size:
        return points, curves, np.ones(len(curves))

    basis = np.column_stack([standard, bends])
    curved = replace(line, terms=trait_terms(basis, line.layout))
    contrasts = describe_contrasts(curved, np.eye(basis.shape[1])[1:])
    common = common_residual(found, changes.reference)

    def test(block: slice) -> Array:
        residuals = found.residuals[block] - found.weights[block] * common
        return z_scores(
            residuals, residuals, found.weights[block], contrasts, line.layout
        )

    z = np.abs(np.vstack(list(workers.map(test, line.blocks())))).max(axis=1)
    q = q_values(np.minimum(2 * ndtr(-z) * len(contrasts), 1)[:, None])[:, 0]
    if (bent := q < BENT).any():
        slopes = changes.estimates[bent]
        typical = (found.coefficients[bent, line.trait] - slopes)[0]
        levels = line.levels + common + line.terms.values @ typical
        curved = replace(curved, counts=line.counts[bent], levels=levels)
        start = np.column_stack([slopes, np.zeros((len(slopes), len(contrasts)))])
        order = np.argsort(y)
        at_points = [np.interp(points, y[order], column) for column in basis[order].T]
        effects = curved.solve(start, workers).coefficients[:, curved.trait]
        curves[bent] = effects @ np.array(at_points)
    return points, curves, q


def _bends(y: Array, standard: Array) -> Array:
    """Return up to two functions of `y` that a straight line cannot mimic."""
    degree = min(3, len(y) // _SAMPLES_PER_FUNCTION)
    if degree < 2:
        return np.empty((len(y), 0))
    basis = describe_trait(y, "rank-spline" if is_long_tailed(y) else "spline", degree)
    rest = basis.basis - np.outer(standard, standard @ basis.basis) / len(y)
    axes = np.linalg.svd(rest, full_matrices=False)
    if basis.kind == "spline":  # its first function is the line, its second a bow
        return basis.basis[:, 1:]
    return axes[0][:, : basis.basis.shape[1] - 1] * np.sqrt(len(y))
