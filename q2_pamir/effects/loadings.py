"""Γ, β and Σ from the mixed model, for weights whose directions prediction fixed.

This step completes the paper's parameters, and gives the axes the scale on which
Var(u | y) = I. It sees only what the predictor saw, so nothing that is given for the
effects alone can move them.
"""

from dataclasses import replace

import numpy as np

from ..numerics.algebra import principal_factors
from ..numerics.arrays import Array
from ..paper.records import Gaussian, Parameters
from ..predictor.records import Fit
from ..predictor.regression import standard_rotation
from .log_counts import straightened
from .mixed_model import MixedModel
from .results import POOLED
from .strata import Stratum

_MOST_FACTORS, _MOST_SAMPLES = 5, 1000
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one


def with_loadings(fit: Fit, model: MixedModel, basis: Array, keep: bool) -> Fit:
    """Replace Γ, β, Σ and Γ's margins, or only the margins if told to `keep` them.

    `model` is of the fit's columns, and `basis` is h(y) for its samples. Like the
    predictions, which stay as they are, Γ draws on all differences between samples.
    """
    old = fit.parameters
    if model.classes is None:
        line = model.test(np.ones((1, 1)), POOLED)
        slopes = (line.changes + line.typical)[:, 0]
        model = replace(
            model, logs=straightened(model.logs, model.regressors[:, 0], slopes)
        )
    plain = Stratum(POOLED, model.design, basis)
    seen = plain.slopes(model.logs.values @ (old.weights / model.logs.seen[:, None]))
    profiles = np.linalg.qr(seen)[0].T  # the d functions of the trait that u follows
    found = replace(model, regressors=basis @ profiles.T).test(
        np.eye(len(profiles)), POOLED
    )
    slopes = found.changes - found.changes.mean(axis=0)

    # Var(u | y) = I fixes the axes up to a rotation.
    noise = _residual_covariance(model, plain, old.noise)
    shared = noise.factors @ old.weights
    spread = shared.T @ shared + (old.weights.T * noise.variances) @ old.weights
    sizes, axes = np.linalg.eigh(spread)
    if sizes[0] <= 1e-12 * sizes[-1] or np.linalg.cond(old.weights.T @ slopes) > 1e8:
        return fit  # some axis carries nothing, so there is no Γ to improve
    change = axes / np.sqrt(sizes)
    change = change @ standard_rotation(change.T @ old.weights.T @ slopes @ profiles)
    if keep or fit.calibration is None:  # the paper's rule reads the axes as they are
        change = np.eye(len(change))
    weights = old.weights @ change
    to_loadings = np.linalg.inv(weights.T @ slopes)
    loadings = slopes @ to_loadings

    spare = max(len(basis) - len(profiles) - 1, 1)
    of_scale = 1.96**2 * loadings**2 / (2 * spare)
    margins = np.sqrt(found.margins**2 @ to_loadings**2 + of_scale)
    if keep:  # an interval about the kept Γ reaches over the one about this Γ
        return replace(fit, loading_margins=margins + np.abs(old.loadings - loadings))
    beta = old.beta if fit.calibration is None else weights.T @ slopes @ profiles
    return replace(
        _on_new_axes(fit, change),
        parameters=Parameters(noise, loadings, weights, beta),
        loading_margins=margins,
    )


def _residual_covariance(model: MixedModel, plain: Stratum, old: Gaussian) -> Gaussian:
    """Estimate Σ, as a diagonal and a few factors, on the scale of log abundance."""
    values, (n, p) = model.logs.values, model.logs.values.shape
    columns = np.hstack([plain.nuisance, plain.trait]).astype(np.float32)
    rows = slice(None, None, n // _MOST_SAMPLES + 1)
    residuals = values[rows] - columns[rows] @ (columns.T @ values)
    slopes = model.logs.sensitivities[rows]
    squares = np.einsum("ij,ij->j", slopes, slopes) / len(slopes)
    spare = max(n - columns.shape[1], 1)
    residuals *= np.sqrt(n / spare / np.maximum(squares, 1 / n)).astype(np.float32)
    residuals -= residuals.mean(axis=1, keepdims=True)
    factors = principal_factors(residuals, min(_MOST_FACTORS, p // 12, n // 20))
    totals = np.einsum("ij,ij->j", residuals, residuals) / len(residuals)
    rest = np.maximum(totals - np.sum(factors**2, axis=0), 1e-4) * p / (p - 1)
    typical = np.exp(np.log(rest).mean())
    variances = (spare * rest + _PRIOR_SAMPLES * typical) / (spare + _PRIOR_SAMPLES)
    return Gaussian(old.mean, factors, variances)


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
    site_model = replace(fit.site_model, drifts=fit.site_model.drifts @ change)
    return replace(
        fit, calibration=calibration, placements=placements, site_model=site_model
    )
