"""Held-out predictions on the open studies, by whichever release is imported.

A trial is one fit and its test samples. Only the estimators are used, so the same
file runs under another release: `python trials.py DATA OUTPUT` saves its results.
"""

import argparse
import pickle
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from conditions import CONDITIONS, Trial, trials

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.estimators import base
from q2_pamir.numerics.arrays import Array

SHALLOW, LABELS, PANEL = 200, 20, 20


def _thinned(counts: Array) -> Array:
    shares = np.minimum(SHALLOW / counts.sum(axis=1, keepdims=True), 1)
    return np.random.default_rng(0).binomial(counts.astype(np.int64), shares)


def fit(trial: Trial) -> Any:
    table, train = trial.table, trial.train
    kind = PAMIRClassifier if table.categorical else PAMIRRegressor
    return kind(max_features=PANEL if trial.condition == "panel" else None).fit(
        table.counts[train],
        table.y[train],
        table.column("subject", train),
        table.column("cohort", train),
        None if table.covariates is None else table.covariates.iloc[train],
    )


def predict(trial: Trial, model: Any, shallow: bool = True) -> list[dict[str, Any]]:
    """Predict the test samples; also thinned, or after `adapt`."""
    table = trial.table
    counts, y = table.counts[trial.test], table.y[trial.test]

    def result(condition: str, model: Any, counts: Array, y: Array) -> dict[str, Any]:
        z = None if table.covariates is None else table.covariates.iloc[trial.test]
        if table.categorical:
            found = np.zeros((len(y), table.y.max() + 1))
            found[:, model.classes_] = model.predict_proba(counts, covariates=z)
        else:
            found = np.c_[
                model.predict(counts, covariates=z),
                model.predict_interval(counts, covariates=z),
            ]
        keys = {"condition": condition, "study": table.name, "part": trial.part}
        return keys | {"y": y, "found": found}

    results = [result(trial.condition, model, counts, y)]
    if trial.condition == "whole" and shallow:
        results.append(result(f"{SHALLOW} reads", model, _thinned(counts), y))
    if trial.condition == "new cohort":
        results.append(result("adapted, no labels", model.adapt(counts), counts, y))
        for seed in range(3):
            known = np.random.default_rng(seed).permutation(len(y)) < LABELS
            adapted = model.adapt(counts, np.where(known, y, np.nan))
            name = f"adapted, {LABELS} labels"
            results.append(result(name, adapted, counts[~known], y[~known]))
    return results


def run_all(folder: Path, conditions: Sequence[str]) -> list[dict[str, Any]]:
    """Run every trial. Effects change no prediction, and are skipped."""
    warnings.simplefilter("ignore")
    base.train = partial(base.train, effects=False)
    return [
        result
        for condition in conditions
        for trial in trials(folder, condition, 3 if condition in CONDITIONS[:3] else 1)
        for result in predict(trial, fit(trial))
    ]


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("output", type=Path)
    arguments.add_argument("--conditions", nargs="+", default=CONDITIONS)
    given = arguments.parse_args()
    given.output.write_bytes(pickle.dumps(run_all(given.folder, given.conditions)))
