"""A whole fit, from modelled counts to calibrated rule."""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from ..basis import Trait
from ..rule.calibration import calibrate
from ..structures import Fit, Placements, Settings
from .full import fit_full
from .regression import loading_margins
from .structured import fit_structured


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
    regression = method(counts, traits, folds, settings, workers)
    trait, held_out = regression.trait, regression.held_out
    parameters = regression.parameters

    axes = (regression.latent @ parameters.weights.astype(np.float32)).astype(float)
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
        prior=regression.prior,
        support=trait.support,
        calibration=calibration,
        loading_margins=loading_margins(regression, groups, workers),
        placements=Placements(trait.y, axes, held_out_axes),
        trace=regression.trace,
        sampler=settings.sampler,
        seed=settings.seed,
        chosen=chosen | regression.chosen,
    )
