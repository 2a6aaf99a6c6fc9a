"""Fit PAMIR and the baselines to one split, and predict its test samples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..errors import PAMIRError
from ..inputs.options import Options
from ..inputs.studies.samples import NewSamples
from ..inputs.studies.study import Study
from ..model.predicting import prediction_table
from ..model.record import Model
from ..model.training import train
from ..schema.predictions import PROBABILITY
from ..storage.validation import PRIOR
from . import baselines
from .background import fit_background, has_background
from .splits import Split, is_confounded


def run_split(
    study: Study, options: Options, with_baselines: bool, split: Split, threads: int
) -> tuple[pd.DataFrame, bool, dict[str, int]]:
    """Return a split's predictions, whether its fit converged, and any panel."""
    training, test = split.parts(study)
    try:
        model = train(training, options, threads, effects=False)
        samples = NewSamples(test.table, test.batch, test.covariates)
        results = {"pamir": prediction_table(model, samples, threads)}
        if is_confounded(replace(study, batch=None), split):
            results["pamir"].update(_priors(model, samples))
    except PAMIRError as error:
        raise PAMIRError(
            f"In fold {split.fold} of repeat {split.repeat}, which trains on "
            f"{len(training.y)} of the {len(study.y)} samples: {error}"
        ) from None
    results |= _baselines(training, test, options, with_baselines, threads)
    frames = {name: _rows(test, split, name, found) for name, found in results.items()}
    if study.classes and _is_new_batch(training, test):
        for name, shares in _new_batch_shares(model, training).items():
            if name in frames:
                frames[name][[PRIOR + label for label in study.classes]] = shares
    rows = pd.concat(frames.values())
    chosen = np.array(model.features.labels(), object)[model.features.modelled]
    panel = dict.fromkeys(chosen, 1) if options.max_features else {}
    return rows, bool(model.fit.trace.converged), panel


def _priors(model: Model, samples: NewSamples) -> pd.DataFrame:
    """Predict without the counts, for a model that may have learnt only its groups."""
    table = samples.table
    empty = replace(table, matrix=0 * table.matrix, reads=0 * table.reads)
    found = prediction_table(model, replace(samples, table=empty))
    return found.drop(columns=["reads", "known-fraction"])


def _is_new_batch(training: Study, test: Study) -> bool:
    if training.batch is None or test.batch is None:
        return False
    return set(training.batch).isdisjoint(test.batch)


def _new_batch_shares(model: Model, training: Study) -> dict[str, Array]:
    """Return the class shares that methods assume of a new batch: a typical one's."""
    own = _priors(model, NewSamples(training.table, None, training.covariates))
    columns = [PROBABILITY + label for label in training.classes or []]
    typical = fit_background(training, replace(training, batch=None)).predictions[1]
    return dict.fromkeys(["background", "ridge"], typical.mean(axis=0)) | {
        "pamir": own.reindex(columns=columns, fill_value=0.0).mean().to_numpy()
    }


def _baselines(
    training: Study, test: Study, options: Options, others: bool, threads: int
) -> dict[str, pd.DataFrame]:
    results, given, seed = {}, None, options.random_state
    if has_background(training):  # even alone, since PAMIR's score means little without
        # Under equal priors PAMIR does not use a batch's class shares either.
        known = replace(test, batch=None) if options.priors == "equal" else test
        given = fit_background(training, known)
        results["background"] = given.predictions[1]
    if others:
        results |= {
            "forest": baselines.forest(
                training, test.table, seed, threads, quick=True, given=given
            ),
            "ridge": baselines.ridge(training, test.table, seed, given),
            "guess": baselines.guess(training, test.table),
        }
    return {name: _as_frame(values, test.classes) for name, values in results.items()}


def _as_frame(values: Array, classes: list[str] | None) -> pd.DataFrame:
    if classes is None:
        return pd.DataFrame({"prediction": values})
    frame = pd.DataFrame(values, columns=[PROBABILITY + label for label in classes])
    return frame.assign(prediction=np.array(classes, object)[values.argmax(axis=1)])


def _rows(test: Study, split: Split, method: str, result: pd.DataFrame) -> pd.DataFrame:
    classes, result = test.classes, result.reset_index(drop=True)
    keys = pd.DataFrame(
        {
            "sample-id": test.table.sample_ids,
            "group": "" if test.groups is None else test.groups,
            "repeat": split.repeat,
            "fold": split.fold,
            "method": method,
            "observed": np.array(classes, object)[test.y] if classes else test.y,
            "prediction": result["prediction"],
        }
    )
    if classes:
        columns = [PROBABILITY + label for label in classes]
        spread = result.reindex(columns=columns, fill_value=0.0)
    else:
        spread = result.reindex(columns=["sd", "lower", "upper"])
    depth = result.reindex(columns=["reads", "known-fraction"])
    rows = pd.concat([keys, spread, depth], axis=1)
    return rows if test.batch is None else rows.assign(batch=test.batch)
