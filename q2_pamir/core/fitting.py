"""A whole fit, from modelled counts to calibrated rule."""

import numpy as np

from .basis import Trait
from .calibration import calibrate
from .full_fit import fit_full
from .model import Array, Fit, Settings, Training
from .reduction import loading_margins
from .structured_fit import fit_structured
from .workers import Workers


def fit(
    counts: Array,
    traits: list[Trait],
    groups: Array,
    folds: Array,
    settings: Settings,
    workers: Workers,
) -> Fit:
    """Fit PAMIR to float32 `counts`, (n, p), with at least one read in each row.

    `traits` holds the trait under each basis to choose from, the usual one
    first. `groups` and `folds` number each sample's group and inner fold from 0.
    """
    method = fit_full if settings.covariance == "full" else fit_structured
    reduction = method(counts, traits, folds, settings, workers)
    trait, held_out = reduction.trait, reduction.held_out
    parameters = reduction.parameters

    axes = (reduction.latent @ parameters.weights.astype(np.float32)).astype(float)
    held_out_axes, calibration = axes[:0], None
    if held_out is not None:
        held_out_axes = held_out.scores @ held_out.directions @ held_out.to_axes
        if settings.calibrate:
            calibration = calibrate(
                counts, held_out, trait, groups, settings.seed, workers
            )

    dimensions, degree = parameters.beta.shape
    chosen = {"dimensions": dimensions, "basis": trait.kind, "degree": degree}
    return Fit(
        parameters=parameters,
        prior=reduction.prior,
        support=trait.support,
        calibration=calibration,
        loading_margins=loading_margins(reduction, groups, workers),
        training=Training(trait.y, axes, held_out_axes),
        trace=reduction.trace,
        sampler=settings.sampler,
        seed=settings.seed,
        chosen=chosen | reduction.chosen,
    )
