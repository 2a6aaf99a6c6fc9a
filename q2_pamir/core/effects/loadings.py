"""Γ, β and Σ from the effects, for weights whose directions prediction fixed."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from ..fitting.regression import standard_rotation
from ..structures import Fit, Gaussian, Parameters
from .regression import Estimates, Regression
from .uncertainty import describe_contrasts, standard_errors


def with_loadings(
    fit: Fit,
    noise: Gaussian,
    regression: Regression,
    found: Estimates,
    profiles: Array,
    workers: Workers,
) -> Fit:
    """Replace Γ, β, Σ and the margins. Predictions stay as they are.

    `regression` is on the d functions `profiles` · h(y), and `noise` holds Σ.
    """
    old = fit.parameters
    slopes = found.coefficients[:, regression.trait]
    slopes = slopes - slopes.mean(axis=0)
    # Var(u | y) = I fixes the axes up to a rotation.
    shared = noise.factors @ old.weights
    spread = shared.T @ shared + (old.weights.T * noise.variances) @ old.weights
    sizes, axes = np.linalg.eigh(spread)
    if sizes[0] <= 1e-12 * sizes[-1] or np.linalg.cond(old.weights.T @ slopes) > 1e8:
        return fit  # some axis carries nothing, so there is no Γ to improve
    change = axes / np.sqrt(sizes)
    change = change @ standard_rotation(change.T @ old.weights.T @ slopes @ profiles)
    if fit.calibration is None:  # the paper's rule reads the axes and β as they are
        change = np.eye(len(change))
    weights = old.weights @ change
    gains = weights.T @ slopes
    to_loadings = np.linalg.inv(gains)
    loadings = slopes @ to_loadings

    (p, d), n = loadings.shape, len(regression.levels)
    contrasts = describe_contrasts(regression, to_loadings.T)
    errors = standard_errors(
        regression, found, contrasts, np.full((p, d), 1 / p), workers
    )
    errors = np.sqrt(errors**2 + loadings**2 / (2 * max(n - d - 1, 1)))  # the scale's
    freedom = [contrast.interval_freedom for contrast in contrasts]
    noise = replace(old.noise, factors=noise.factors, variances=noise.variances)
    beta = old.beta if fit.calibration is None else gains @ profiles
    return replace(
        _on_new_axes(fit, change),
        parameters=Parameters(noise, loadings, weights, beta),
        loading_margins=stdtrit(freedom, 0.975) * errors,
    )


def _on_new_axes(fit: Fit, change: Array) -> Fit:
    """Carry all that is expressed in u over to u · `change`."""
    placements, calibration = fit.placements, fit.calibration
    if calibration is not None:
        slopes = calibration.slopes @ np.linalg.inv(change).T
        calibration = replace(calibration, slopes=slopes)
    placements = replace(
        placements,
        axes=placements.axes @ change,
        held_out_axes=placements.held_out_axes @ change,
    )
    context = replace(fit.context, drifts=fit.context.drifts @ change)
    return replace(fit, calibration=calibration, placements=placements, context=context)
