"""Effects against the typical feature, with intervals and q-values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from .regression import Estimates, Regression
from .uncertainty import describe_contrasts, q_values, score_tests, standard_errors

_REACH = 0.7  # errors from the centre at which a feature's say in it has faded


@dataclass(frozen=True)
class Changes:
    """Contrasts in natural logs, (p, c)."""

    estimates: Array
    lower: Array
    upper: Array
    q_values: Array
    freedom: Array  # (c,)
    reference: Array  # (p,) each feature's share in the typical one


def typical_weights(estimates: Array, errors: Array) -> Array:
    """Weigh features so that their mean estimate is the typical feature's.

    It starts at the median. If most effects go one way, noise pulls the median
    after them, so it then moves to the middle of the features that agree with it.
    """
    # No feature may outweigh the rest by being nearly free of noise.
    errors = np.maximum(errors, np.quantile(errors, 0.25))
    order = np.argsort(estimates)
    mass = np.cumsum(1 / errors[order])
    centre = np.interp(mass[-1] / 2, mass - 0.5 / errors[order], estimates[order])
    least_reach = _REACH + 4 / np.sqrt(len(errors))  # few features need more of a say
    for _ in range(20):
        z = (estimates - centre) / errors
        # Where all features move, as in a large study, a third still have a say.
        reach = max(
            least_reach, 1.5 * np.partition(np.abs(z), len(z) // 3)[len(z) // 3]
        )
        weights = np.exp(-((z / reach) ** 2) / 2) / errors**2
        centre = weights @ estimates / weights.sum()
    return weights / weights.sum()


def references(regression: Regression, found: Estimates, directions: Array) -> Array:
    """Return each direction's `typical_weights`, (p, c)."""
    part = regression.trait
    variances = []
    for block in regression.blocks():
        covariance = regression.curvature(found.weights[block]).covariance[
            :, part, part
        ]
        variances.append(((directions @ covariance) * directions).sum(axis=2))
    estimates = found.coefficients[:, part] @ directions.T
    pairs = zip(estimates.T, np.sqrt(np.vstack(variances)).T, strict=True)
    return np.column_stack([typical_weights(*pair) for pair in pairs])


def measure_changes(
    regression: Regression, found: Estimates, directions: Array, workers: Workers
) -> Changes:
    """Estimate and test each of `directions`, (c, r), which span the trait's terms."""
    contrasts = describe_contrasts(regression, directions)
    weights = references(regression, found, directions)
    estimates = found.coefficients[:, regression.trait] @ directions.T
    centres = (weights * estimates).sum(axis=0)
    estimates -= centres
    errors = standard_errors(regression, found, contrasts, weights, workers)
    null = np.linalg.pinv(directions) @ centres
    z = score_tests(regression, found, null, contrasts, weights.mean(axis=1), workers)

    freedom = np.array([contrast.interval_freedom for contrast in contrasts], float)
    size, z = np.abs(estimates), np.maximum(z * np.sign(estimates), 1e-9)
    far = stdtrit(freedom, 0.975) * errors
    if len(directions) > 1:  # the score test shows only that some class differs
        own = -ndtri(stdtr(freedom, -size / errors))
        z = np.clip(own, 1e-9, z)
    near = _near_margin(size, far, ndtri(0.975) * size / z)
    rising = estimates > 0
    return Changes(
        estimates,
        estimates - np.where(rising, near, far),
        estimates + np.where(rising, far, near),
        q_values(2 * ndtr(-z)),
        freedom * [contrast.freedom > 0 for contrast in contrasts],
        weights.mean(axis=1),
    )


def _near_margin(size: Array, margin: Array, null_margin: Array) -> Array:
    """Return the margin on the side of zero, which it passes if the test does.

    Few reads can leave an effect's size open while its sign is sure, and one odd
    sample can do the opposite. So the margin is interpolated between the one at
    the estimate and the one that the test implies at zero.
    """
    sure = null_margin < size
    gain = np.divide(margin - null_margin, size, np.zeros_like(size), where=sure)
    unsure = np.where(margin > size, margin, np.minimum(null_margin, size + margin))
    return np.where(sure, margin / (1 + gain), unsure)
