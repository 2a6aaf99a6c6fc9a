"""The trait from batch and covariates alone: what the microbiome has to improve on.

This is PAMIR's own p(y | batch, covariates), with the same heavy tails, so the two
differ only by the counts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..numerics.arrays import Array, normalise
from ..predictor.held_out import NORMAL, heavy_tailed, learn_reliabilities
from ..predictor.training_set import Blocking
from ..predictor.trait_prior import given_covariates, log_prior, regress_trait
from ..study.study import Study


@dataclass(frozen=True)
class Background:
    """Each pair holds the training samples' rows, then the test samples'."""

    columns: tuple[Array, Array]  # batch indicators and coded covariates
    scores: tuple[Array, Array]  # log odds, or normal scores
    predictions: tuple[Array, Array]  # values, or probabilities of each class


def has_background(study: Study) -> bool:
    return study.design.batched or study.design.covariate_values is not None


def fit_background(training: Study, test: Study) -> Background:
    """Fit to `training`. A batch that it lacks gets the typical batch's trait."""
    trait = training.trait
    design = training.design.coded(trait)
    batches = design.batch_names
    fitted = regress_trait(trait, Blocking(design, np.zeros(len(trait), int)))
    shares = trait.support.shares
    base, tails = np.log(shares), NORMAL
    if trait.categorical:
        evidence = fitted.held_out - base
        tails = learn_reliabilities(evidence, shares, trait.points, design.groups)

    def apply(study: Study) -> tuple[Array, Array, Array]:
        sites = np.full(len(study), -1)  # the last site is a new batch
        if study.design.batched:
            sites = pd.Index(batches).get_indexer(study.design.batch_labels)
        coded = study.design.with_gaps(design.codings)
        means, variances = given_covariates(
            fitted.means[sites], fitted.variances[sites], fitted.slopes, coded
        )
        evidence = log_prior(trait.support, means, variances) - base
        chances = normalise(base + heavy_tailed(evidence, shares, tails[None]))
        outcomes = trait.support.values
        if trait.categorical:
            outcomes = trait.coded(outcomes)
        indicators = sites[:, None] == np.arange(len(batches))
        scores = means[:, 1:] if means.shape[1] == 2 else means
        return np.c_[indicators, np.nan_to_num(coded)], scores, chances @ outcomes

    return Background(*zip(apply(training), apply(test), strict=True))
