"""Each feature's course along a numeric trait: straight, unless shown to curve."""

from dataclasses import replace

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import describe_trait, is_long_tailed
from ..effect_records import SIGNIFICANT
from .comparison import Comparison
from .log_counts import straightened
from .moderation import any_of
from .strata import span

_POINTS = 21
_SAMPLES_PER_FUNCTION = 5


def fit_curves(line: Comparison) -> tuple[Array, Array, Array]:
    """Return trait values (g,), curves at them (p, g), and q-values of a curve (p,).

    The curves are in natural logs, and average zero over the samples.
    """
    y, model, tests = line.samples.y, line.model, line.tests
    points = np.unique(np.quantile(y, np.linspace(0.025, 0.975, _POINTS)))
    if len(points) < 2:
        points = np.array([y.min(), y.max()])
    curves = tests.changes * (points - y.mean()) / y.std()
    bows = _non_linear(y, model.regressors)
    if not bows.size or not tests.freedom.all():
        return points, curves, np.ones(len(curves))

    slopes = (tests.changes + tests.typical)[:, 0]
    curved = replace(
        model,
        logs=straightened(model.logs, model.regressors[:, 0], slopes),
        regressors=np.hstack([model.regressors, bows]),
    )
    found = curved.test(np.eye(1 + bows.shape[1])[1:], line.kind)
    q, order = any_of(found.p_values), np.argsort(y)
    at_points = np.array([np.interp(points, y[order], bow) for bow in bows[order].T])
    return points, curves + (q < SIGNIFICANT)[:, None] * found.changes @ at_points, q


def _non_linear(y: Array, line: Array) -> Array:
    """Return up to two functions of `y` that the `line`, (n, 1), cannot mimic."""
    degree = min(3, len(y) // _SAMPLES_PER_FUNCTION)
    if degree < 2:
        return line[:, :0]
    trait = describe_trait(y, "rank-spline" if is_long_tailed(y) else "spline", degree)
    if trait.kind == "spline":  # its first function is the line
        return trait.basis[:, 1:]
    rest = trait.basis - line @ (line.T @ trait.basis) / len(y)
    return span(rest)[:, : rest.shape[1] - 1] * np.sqrt(len(y))
