"""The trait from batch and covariates alone: what the microbiome has to improve on.

This is ridge or logistic regression in which each block of columns has a penalty of
its own, set by MacKay's (1992) evidence updates. A strong covariate is then hardly
shrunk, while one of noise, or a set of small batches, is shrunk a lot.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, softmax

from ..core.arithmetic.arrays import Array
from ..inputs.metadata.covariates import learn_codings
from ..inputs.studies.study import Study

_STEPS = 40
_BENDS = (0.25, 0.5, 0.75)  # quantiles, at which a number's effect may change slope


@dataclass(frozen=True)
class Background:
    """Each pair holds the training samples' rows, then the test samples'."""

    columns: tuple[Array, Array]  # batch indicators and coded covariates
    scores: tuple[Array, Array]  # log odds or standardised values, less the intercept
    predictions: tuple[Array, Array]  # values, or probabilities of each class


def has_background(study: Study) -> bool:
    return study.batch is not None or study.covariates is not None


def fit_background(training: Study, test: Study) -> Background:
    """Fit to `training`. A batch that it lacks gets the typical batch's trait."""
    n, y = len(training.y), training.y
    blocks = [np.ones((n + len(test.y), 1)), *_blocks(training, test)]
    X = np.hstack(blocks)
    owners = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
    targets = [(y - y.mean()) / y.std()]
    if training.classes:
        present = np.unique(y)
        targets = [1.0 * (y == k) for k in present[1 * (len(present) == 2) :]]
    weights, logistic = _independence(training), bool(training.classes)
    slopes = np.column_stack(
        [_regress(X[:n], target, weights, owners, logistic) for target in targets]
    )
    linear = X @ slopes
    if training.classes:
        sides = np.c_[-linear, linear] if len(present) == 2 else linear
        predictions = np.zeros((len(X), len(training.classes)))
        predictions[:, present] = softmax(log_expit(sides), axis=1)
    else:
        predictions = y.mean() + y.std() * linear[:, 0]
    parts = X[:, 1:], linear - slopes[0], predictions
    return Background(*((part[:n], part[n:]) for part in parts))


def _blocks(training: Study, test: Study) -> list[Array]:
    """Return the blocks of columns, with the test rows below the training rows."""
    n, blocks = len(training.y), []
    if training.batch is not None:
        names = np.full(len(test.y), None) if test.batch is None else test.batch
        both = np.r_[training.batch, names]
        blocks.append(1.0 * (both[:, None] == np.unique(training.batch)))
    if training.covariates is None:
        return blocks
    frame = pd.concat([training.covariates, test.covariates])
    codings = learn_codings(training.covariates)[0]
    for name in dict.fromkeys(coding.name for coding in codings):
        own = [coding for coding in codings if coding.name == name]
        coded = np.column_stack([coding.apply(frame[name]) for coding in own])
        values = coded[:, -1:]  # ranks, if it is skewed
        blocks.append(np.nan_to_num(coded))
        if own[0].numeric and training.covariates[name].nunique() > 2:
            bends = np.abs(values - np.nanquantile(values[:n], _BENDS))
            blocks.append(np.nan_to_num(bends - np.nanmean(bends[:n], axis=0)))
    return blocks


def _independence(study: Study) -> Array:
    """Weigh samples so that a subject counts once, if subjects have one value each."""
    if study.groups is not None:
        by_group = pd.Series(study.y).groupby(study.groups)
        if (by_group.nunique() == 1).all():
            return 1 / by_group.transform("size").to_numpy()
    return np.ones(len(study.y))


def _regress(
    X: Array, y: Array, weights: Array, owners: Array, logistic: bool
) -> Array:
    """Alternate Newton's steps with new penalties; block 0 is the intercept."""
    penalties, slopes, noise = np.ones(owners[-1] + 1), np.zeros(X.shape[1]), 1.0
    for _ in range(_STEPS):
        penalties[0] = 0.01
        fitted = expit(X @ slopes) if logistic else X @ slopes
        curvature = weights * (fitted * (1 - fitted) if logistic else 1 / noise)
        prior = penalties[owners]
        covariance = np.linalg.inv((X.T * curvature) @ X + np.diag(prior))
        step = covariance @ (X.T @ (weights * (y - fitted)) / noise - prior * slopes)
        slopes += step / max(np.abs(step).max(), 1)  # a long step can overshoot
        freedom = np.bincount(owners, 1 - prior * np.diag(covariance))
        penalties = np.clip(
            freedom / (np.bincount(owners, slopes**2) + 1e-12), 0.05, 1e4
        )
        if not logistic:
            left = max(weights.sum() - freedom.sum(), 1)
            noise = max(weights @ (y - X @ slopes) ** 2 / left, 1e-6)
        if np.abs(step).max() < 1e-4:
            break
    return slopes
