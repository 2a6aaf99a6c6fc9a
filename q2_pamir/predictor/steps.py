"""A whole fit, from modelled counts to calibrated rule."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..paper.latent import can_integrate
from ..study.trait import Trait
from .calibration import calibrate
from .full import fit_full
from .inner_fits import InverseRegression
from .records import Fit, Placements, SiteModel
from .sites import Biases, fit_biases
from .structured import fit_structured
from .training_set import TrainingSet
from .trait_prior import TraitRegression, means_for_shares, regress_trait


def fit(
    training: TrainingSet, traits: list[Trait], choosable: int, thinning: bool = True
) -> tuple[Fit, Array | None]:
    """Fit PAMIR, and return with it the columns of its panel, if it has one.

    `traits` holds the trait under each basis to choose from, the usual one first.
    The first `choosable` columns are features. Without `thinning`, the rule is
    calibrated at the training depth alone.
    """
    given, training = training, training.at_even_depth(traits[0])
    blocking, settings, design = (
        training.blocking,
        training.settings,
        training.blocking.design,
    )
    regression = _inverse_regression(training, traits, choosable)
    trait, matrix, fits = regression.trait, regression.matrix, regression.fits
    weights, to_axes = regression.parameters.weights, regression.to_axes

    axes = (matrix.terms @ weights.astype(np.float32)).astype(float)
    axes += (matrix.batch_means @ weights)[design.batches]
    held_out_axes, calibration = axes[:0], None
    expected = regress_trait(trait, blocking)
    sites = SiteModel.plain(expected.means[0], len(weights), 0, weights.shape[1])
    if fits is not None:
        biases = fit_biases(fits, weights, to_axes)
        sites = _with_batches(sites, biases, expected, design.batched)
        offsets = (biases.of_batches @ weights)[design.batches]
        offsets += design.covariates @ (biases.of_covariates @ weights)
        axes, held_out_axes = axes - offsets, fits.raw_scores @ to_axes - offsets
        if settings.calibrate:
            counts = training.counts if thinning else None
            calibration, drifts, attenuations = calibrate(
                fits, to_axes, biases.centre, expected.held_out, counts
            )
            sites = replace(sites, drifts=drifts, attenuations=attenuations)
    if settings.equal_priors:
        sites = _with_equal_priors(sites, trait, design.covariates)

    prior, (dimensions, degree) = (
        matrix.abundances.prior,
        regression.parameters.beta.shape,
    )
    chosen = {"dimensions": dimensions, "basis": trait.kind, "degree": degree}
    found = Fit(
        parameters=regression.parameters,
        prior=prior,
        support=trait.support,
        calibration=calibration,
        loading_margins=np.zeros_like(weights),  # these come with the effects
        placements=Placements(trait.y, axes, held_out_axes),
        trace=matrix.abundances.trace,
        sampler=settings.sampler,
        seed=settings.seed,
        chosen=chosen | regression.chosen,
        site_model=sites,
        transform=matrix.transform,
        integrated=settings.calibrate and can_integrate(prior, settings.sampler),
    )
    if training is not given:  # no other fit will use the thinned copy
        training.release()
    return found, matrix.training.panel


def _inverse_regression(
    training: TrainingSet, traits: list[Trait], choosable: int
) -> InverseRegression:
    """The default fit also chooses the panels for a full covariance."""
    full = training.settings.covariance == "full"
    if full and not training.needs_panel(choosable):
        return fit_full([training] * len(training.blocking.members), traits)
    found = fit_structured(training, traits, choosable)
    if full and found.fits:
        return fit_full([matrix.training for matrix in found.fits.matrices], traits)
    return found


def _with_equal_priors(sites: SiteModel, trait: Trait, covariates: Array) -> SiteModel:
    """Make the priors even at every site, over an even mix of the classes."""
    sizes = trait.support.counts
    means = means_for_shares(
        trait.support,
        covariates @ sites.trait_slopes,
        np.full(len(sizes), 1 / len(sizes)),
        1 / sizes[trait.points],
    )
    return replace(
        sites,
        trait_means=0 * sites.trait_means + means,
        trait_variances=0 * sites.trait_variances,
    )


def _with_batches(
    sites: SiteModel, biases: Biases, expected: TraitRegression, batched: bool
) -> SiteModel:
    """Lay the batches out as sites. With none, `OWN_SITE` is the one cohort."""
    b = len(biases.spreads)
    rows = np.r_[np.arange(b), b, b] if batched else np.array([1, 0])
    return replace(
        sites,
        biases=np.vstack([biases.of_batches, 0 * biases.of_batches[0]])[rows],
        covariate_slopes=biases.of_covariates,
        transfers=np.r_[np.ones(b), biases.transfer][rows],
        spreads=np.r_[biases.spreads * (b > 1), biases.spread][rows],
        trait_means=expected.means[rows],
        trait_slopes=expected.slopes,
        trait_variances=expected.variances[rows],
    )
