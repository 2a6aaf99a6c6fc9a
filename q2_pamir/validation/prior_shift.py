"""Correct each fold for its class shares (Saerens et al. 2002), so that folds pool.

Holding cases out leaves fewer to train on, so each fold's model leans away from
the very samples that it is tested on. Pooled as they are, even guesses then score
below chance.
"""

import numpy as np
import pandas as pd

from ..numerics.arrays import Array
from ..schema import probabilities_of
from ..storage.validation import PRIOR, Validation

CORRECTED = "corrected-"  # before a class: its probability under the common shares
TRAINING_MEAN = "training-mean"


def correct_prior_shift(results: Validation) -> pd.DataFrame:
    """Return the predictions, with what is needed to score them across folds.

    Classes gain corrected probabilities, which Bayes' rule moves from the shares that
    each model assumed to the whole study's, and are called from those. A numeric
    trait gains each fold's training mean, against which R² is measured.
    """
    frame, classes = results.predictions.reset_index(drop=True), results.classes
    overall, training = _means(results, frame)
    if classes is None:
        return frame.assign(**{TRAINING_MEAN: training[:, 0]})

    seen, assumed = training > 1e-9, training
    if results.options.get("priors") == "equal":  # which the baselines know nothing of
        overall = np.full(len(classes), 1 / len(classes))
        assumed = np.where(frame[["method"]] == "pamir", overall, training)
    stated = frame.reindex(columns=[PRIOR + label for label in classes]).to_numpy(float)
    assumed = np.where(np.isnan(stated), assumed, stated)
    moved = probabilities_of(frame, classes).to_numpy() * overall
    moved = np.divide(moved, assumed, out=np.zeros_like(moved), where=seen)
    moved *= ((seen @ overall) / moved.sum(axis=1))[:, None]
    # Rounding keeps a guess's ties as ties.
    calls = np.array(classes, object)[moved.round(10).argmax(axis=1)]
    # A model has no evidence about a class that it never saw.
    corrected = pd.DataFrame(np.where(seen, moved, overall), columns=classes)
    return frame.assign(prediction=calls).join(corrected.add_prefix(CORRECTED))


def corrected_probabilities(frame: pd.DataFrame, classes: list[str]) -> Array:
    """Return the probabilities to pool; those of a single model need no correction."""
    if CORRECTED + classes[0] in frame:
        return frame[[CORRECTED + label for label in classes]].to_numpy()
    return probabilities_of(frame, classes).to_numpy()


def _means(results: Validation, frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return the class shares, or the mean, of the study and of each row's training."""
    classes, values = results.classes, frame[["observed"]].to_numpy()
    values = (values == np.array(classes, object) if classes else values).astype(float)
    once = values[~frame["sample-id"].duplicated().to_numpy()]
    size, overall = results.samples or len(once), once.mean(axis=0)
    if results.means:
        overall = np.array(results.means)
    elif results.scheme == "two-thirds":
        # Version 1 kept nothing of the untested samples, except through the guesses.
        guesses = probabilities_of(frame, classes) if classes else frame[["prediction"]]
        guesses = guesses.where(frame["method"] == "guess")
        training = guesses.groupby(frame["repeat"]).transform("first").to_numpy(float)
        return overall, np.where(np.isnan(training), overall, training)
    if results.scheme == "leave-one-batch-out" and results.groups:
        # A test batch takes its groups' other samples out of training too.
        first = ~frame["sample-id"].duplicated().to_numpy()
        groups, training = frame["group"][first], np.empty_like(values)
        for rows in frame.groupby("fold").indices.values():
            training[rows] = once[~groups.isin(frame["group"].iloc[rows])].mean(axis=0)
        return overall, training
    keys = [frame[key] for key in ("method", "repeat", "fold")]
    splits = pd.DataFrame(values).groupby(keys)
    tested, sums = (splits.transform(how).to_numpy() for how in ("count", "sum"))
    return overall, (size * overall - sums) / (size - tested)
