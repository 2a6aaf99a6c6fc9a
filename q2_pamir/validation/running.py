"""Fit and predict each split of a cross-validation."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import sklearn
from tqdm import tqdm

from .. import __version__
from ..core.arithmetic.arrays import Array
from ..core.arithmetic.workers import start_workers
from ..errors import PAMIRError
from ..inputs.options import Options, thread_count
from ..inputs.samples import Samples
from ..inputs.study import Study
from ..model.predicting import prediction_table
from ..model.training import train
from ..schema.predictions import PROBABILITY
from ..storage.validation import Validation
from . import baselines
from .splits import Split


def cross_validation(
    study: Study,
    splits: list[Split],
    scheme: str,
    notes: list[str],
    options: Options,
    with_baselines: bool,
    n_jobs: int,
) -> Validation:
    """Run `splits`, and record beside their predictions what was run."""
    predictions, unconverged = run_splits(
        study, splits, options, with_baselines, n_jobs
    )
    means = np.bincount(study.y) / len(study.y) if study.classes else [study.y.mean()]
    return Validation(
        predictions,
        study.trait_name,
        study.classes,
        study.groups_name,
        scheme,
        options.random_state,
        study.left_out,
        notes,
        unconverged,
        options=asdict(options),
        software={"q2-pamir": __version__, "scikit-learn": sklearn.__version__},
        baselines=baselines.describe(study) if with_baselines else {},
        samples=len(study.y),
        features=study.table.shape[1],
        means=[float(mean) for mean in means],
    )


def run_splits(
    study: Study,
    splits: list[Split],
    options: Options,
    with_baselines: bool,
    n_jobs: int,
) -> tuple[pd.DataFrame, int]:
    """Return the predictions of `splits`, and how many fits did not converge."""
    frames, unconverged = [], 0
    for split in tqdm(splits, desc="Cross-validation", unit=" splits"):
        training = study.take(np.flatnonzero(~split.test))
        test = study.take(np.flatnonzero(split.test))
        if training.groups is not None and len(set(training.groups)) == 1:
            training = replace(training, groups=None)  # one of two cohorts
        try:
            model = train(training, options, n_jobs, effects=False)
            results = {
                "pamir": prediction_table(
                    model, Samples(test.table, test.batch, test.covariates), n_jobs
                )
            }
        except PAMIRError as error:
            raise PAMIRError(
                f"In fold {split.fold} of repeat {split.repeat}, which trains on "
                f"{len(training.y)} of the {len(study.y)} samples: {error}"
            ) from None
        unconverged += not model.fit.trace.converged
        if with_baselines:
            results |= _baselines(training, test, options.random_state, n_jobs)
        frames += [_rows(test, split, *result) for result in results.items()]
    return pd.concat(frames, ignore_index=True), unconverged


def _baselines(
    training: Study, test: Study, seed: int, n_jobs: int
) -> dict[str, pd.DataFrame]:
    with start_workers(1):  # holds BLAS to one thread
        results = {
            "forest": baselines.forest(
                training, test.table, seed, thread_count(n_jobs), quick=True
            ),
            "ridge": baselines.ridge(training, test.table, seed),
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
    return pd.concat([keys, spread, depth], axis=1)
