"""A whole fit, from modelled counts to calibrated rule."""

from dataclasses import replace

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..rule.calibration import HeldOut, calibrate
from ..rule.held_out import fit_rule
from ..rule.trait_prior import means_for_shares
from ..sampling.latent import can_integrate
from ..structures import Fit, Placements, SiteModel
from .biases import Biases, fit_biases
from .full import fit_full
from .regression import loading_margins
from .structured import best_average, fit_structured
from .training_set import TrainingSet
from .trait_regression import TraitRegression, regress_trait


def fit(
    training: TrainingSet, traits: list[Trait], choosable: int, thinning: bool = True
) -> tuple[Fit, Array | None]:
    """Fit PAMIR, and return with it the columns of its panel, if it has one.

    `traits` holds the trait under each basis to choose from, the usual one first.
    The first `choosable` columns are features. Without `thinning`, the rule is
    calibrated at the training depth alone.
    """
    blocking, settings, workers = training.blocking, training.settings, training.workers
    trainings = [training] * len(blocking.members)
    if settings.covariance != "full" or training.needs_panel(choosable):
        best = best_average(training, traits, choosable)
        trainings = [view.training for view in best.views]
    full = settings.covariance == "full"
    regression = fit_full(trainings, traits) if full else fit_structured(best)
    trait, scores, parameters = (
        regression.trait,
        regression.scores,
        regression.parameters,
    )
    weights, batches = parameters.weights, blocking.design.batches

    axes = (regression.terms @ weights.astype(np.float32)).astype(float)
    axes += (regression.batch_means @ weights)[batches]
    held_out_axes, calibration, biases = axes[:0], None, None
    expected = regress_trait(trait, blocking)
    context = SiteModel.plain(expected.means[0], len(weights), 0, weights.shape[1])
    if scores is not None:
        labels = blocking.labels(trait, expected.held_out)
        own = blocking.own(scores.by_fit, blocking.folds)
        within = blocking.without_covariates(
            blocking.own_within(scores.by_fit, blocking.folds)
        )
        rule = fit_rule(within[labels.rows], labels)
        biases = fit_biases(regression, rule, blocking)
        context = _with_sites(context, biases, expected, blocking.design.batched)

        offsets = (biases.of_batches @ weights)[batches]
        offsets += blocking.design.covariates @ (biases.of_covariates @ weights)
        axes -= offsets
        held_out_axes = own @ scores.directions @ scores.to_axes - offsets
        if settings.calibrate:
            held_out = HeldOut(
                rule,
                own[labels.rows],
                (own - within)[labels.rows],
                biases.centre,
                scores.rescore,
                scores.directions,
                scores.to_axes,
            )
            calibration, drifts, attenuations = calibrate(
                training.counts, held_out, thinning, settings.seed, workers
            )
            context = replace(context, drifts=drifts, attenuations=attenuations)
    if settings.equal_priors:
        context = _with_equal_priors(context, trait, blocking.design.covariates)

    dimensions, degree = parameters.beta.shape
    chosen = {"dimensions": dimensions, "basis": trait.kind, "degree": degree}
    found = Fit(
        parameters=parameters,
        prior=regression.prior,
        support=trait.support,
        calibration=calibration,
        loading_margins=loading_margins(regression, blocking, workers),
        placements=Placements(trait.y, axes, held_out_axes),
        trace=regression.trace,
        sampler=settings.sampler,
        seed=settings.seed,
        chosen=chosen | regression.chosen,
        context=context,
        softening=regression.softening,
        integrated=settings.calibrate
        and can_integrate(regression.prior, settings.sampler),
    )
    return found, trainings[-1].panel


def _with_equal_priors(
    context: SiteModel, trait: Trait, covariates: Array
) -> SiteModel:
    """Make the priors even at every site, over an even mix of the classes."""
    sizes = trait.support.counts
    means = means_for_shares(
        trait.support,
        covariates @ context.trait_slopes,
        np.full(len(sizes), 1 / len(sizes)),
        1 / sizes[trait.points],
    )
    return replace(
        context,
        trait_means=0 * context.trait_means + means,
        trait_variances=0 * context.trait_variances,
    )


def _with_sites(
    context: SiteModel, biases: Biases, expected: TraitRegression, batched: bool
) -> SiteModel:
    """Lay the batches out as sites. With none, `OWN_SITE` is the one cohort."""
    b = len(biases.spreads)
    sites = np.r_[np.arange(b), b, b] if batched else np.array([1, 0])
    return replace(
        context,
        biases=np.vstack([biases.of_batches, 0 * biases.of_batches[0]])[sites],
        covariate_slopes=biases.of_covariates,
        transfers=np.r_[np.ones(b), biases.transfer][sites],
        spreads=np.r_[biases.spreads * (b > 1), biases.spread][sites],
        trait_means=expected.means[sites],
        trait_slopes=expected.slopes,
        trait_variances=expected.variances[sites],
    )
