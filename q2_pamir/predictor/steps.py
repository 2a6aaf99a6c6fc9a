"""A whole fit, from modelled counts to a calibrated rule."""

import numpy as np

from ..numerics.arrays import Array
from ..paper.latent import can_integrate
from ..study.trait import Trait
from .calibration import calibrate
from .records import Calibration, Fit, Placements, SiteModel
from .regression import InverseRegression, regress_terms
from .sites import Biases, fit_biases, site_model, with_equal_priors
from .training_set import TermSource, TrainingSet
from .trait_prior import regress_trait


def fit(
    training: TrainingSet,
    traits: list[Trait],
    choosable: int,
    thinning: bool = True,
    source: TermSource | None = None,
) -> tuple[Fit, Array | None]:
    """Fit PAMIR's predictor.

    Parameters
    ----------
    training : TrainingSet
    traits : list of Trait
        The trait under each basis to choose from, the usual one first.
    choosable : int
        How many of the leading columns are features, and not the pooled remainder.
    thinning : bool
        False calibrates the rule at the training depth alone.
    source : TermSource, optional
        The terms of `training`, if other traits have been fitted to it.

    Returns
    -------
    fit : Fit
    panel : ndarray or None
        The columns that `max_features` left.
    """
    training = training.at_even_depth(traits[0])
    if source is None or source.training is not training:
        source = TermSource(training)
    regression = regress_terms(source, traits, choosable)
    expected = regress_trait(regression.trait, training.blocking)
    biases = fit_biases(regression)
    sites = site_model(regression, biases, expected)
    calibration = None
    if biases is not None and training.settings.calibrate:
        whole = training if thinning else None
        calibration, sites = calibrate(regression, biases, expected, sites, whole)
    if training.settings.equal_priors:
        sites = with_equal_priors(sites, regression.trait, training.blocking.design)
    placements = _place_samples(regression, biases)
    found = _record(regression, sites, calibration, placements)
    return found, regression.matrix.training.panel


def _place_samples(regression: InverseRegression, biases: Biases | None) -> Placements:
    """Return the training samples' axes, net of their batch and covariates."""
    matrix, weights = regression.matrix, regression.parameters.weights
    design = matrix.training.blocking.design
    axes = (matrix.terms @ weights.astype(np.float32)).astype(float)
    axes += (matrix.batch_means @ weights)[design.batches]
    if biases is None or regression.fits is None:
        return Placements(regression.trait.y, axes, axes[:0])
    offsets = (biases.of_batches @ weights)[design.batches]
    offsets += design.covariates @ (biases.of_covariates @ weights)
    held_out = regression.fits.raw_scores @ regression.to_axes
    return Placements(regression.trait.y, axes - offsets, held_out - offsets)


def _record(
    regression: InverseRegression,
    sites: SiteModel,
    calibration: Calibration | None,
    placements: Placements,
) -> Fit:
    matrix, parameters = regression.matrix, regression.parameters
    settings, prior = matrix.training.settings, matrix.abundances.prior
    dimensions, degree = parameters.beta.shape
    chosen = {
        "dimensions": dimensions,
        "basis": regression.trait.kind,
        "degree": degree,
    }
    return Fit(
        parameters=parameters,
        prior=prior,
        support=regression.trait.support,
        calibration=calibration,
        loading_margins=np.zeros_like(parameters.weights),  # the effects give these
        placements=placements,
        trace=matrix.abundances.trace,
        sampler=settings.sampler,
        seed=settings.seed,
        chosen=chosen | regression.chosen,
        site_model=sites,
        transform=matrix.transform,
        integrated=settings.calibrate and can_integrate(prior, settings.sampler),
        detection=matrix.training.detection,
    )
