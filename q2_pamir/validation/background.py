"""The trait from batch and covariates alone: what the microbiome has to improve on.

This is PAMIR's own p(y | batch, covariates), with the same heavy tails, so the two
differ only by the counts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.training import describe_design
from ..numerics.arrays import Array, normalise
from ..predictor.blocking import Blocking
from ..predictor.held_out import NORMAL, heavy_tailed, learn_reliabilities
from ..predictor.trait_prior import given_covariates, log_prior, regress_trait
from ..study.metadata.covariates import code
from ..study.study import Study
from ..study.trait import describe_trait


@dataclass(frozen=True)
class Background:
    """Each pair holds the training samples' rows, then the test samples'."""

    columns: tuple[Array, Array]  # batch indicators and coded covariates
    scores: tuple[Array, Array]  # log odds, or normal scores
    predictions: tuple[Array, Array]  # values, or probabilities of each class


def has_background(study: Study) -> bool:
    return study.batch is not None or study.covariates is not None


def fit_background(training: Study, test: Study) -> Background:
    """Fit to `training`. A batch that it lacks gets the typical batch's trait."""
    design, batches, codings, _ = describe_design(training)
    trait = describe_trait(
        training.y, "classes" if training.classes else "polynomial", 1
    )
    fitted = regress_trait(trait, Blocking(design, np.zeros(len(training.y), int)))
    shares, units = trait.support.shares, len(np.unique(design.groups))
    base, tails = np.log(shares), NORMAL
    if trait.categorical:
        tails = learn_reliabilities(fitted.held_out - base, shares, trait.points, units)

    def apply(study: Study) -> tuple[Array, Array, Array]:
        n = len(study.y)
        sites = np.full(n, -1)  # the last site is a new batch
        if study.batch is not None:
            sites = pd.Index(batches).get_indexer(study.batch)
        coded = code(study.covariates, codings) if codings else np.empty((n, 0))
        means, variances = given_covariates(
            fitted.means[sites], fitted.variances[sites], fitted.slopes, coded
        )
        evidence = log_prior(trait.support, means, variances) - base
        chances = normalise(base + heavy_tailed(evidence, shares, tails[None]))
        outcomes = trait.support.values
        if training.classes:
            outcomes = np.eye(len(training.classes))[outcomes.astype(int)]
        indicators = sites[:, None] == np.arange(len(batches))
        scores = means[:, 1:] if means.shape[1] == 2 else means
        return np.c_[indicators, np.nan_to_num(coded)], scores, chances @ outcomes

    return Background(*zip(apply(training), apply(test), strict=True))
