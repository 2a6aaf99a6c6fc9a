"""Held-out predictions on the open studies, by whichever release is imported.

A trial is one fit and its test samples. Only the estimators are used, so the same
file runs under another release: `python trials.py DATA OUTPUT` saves its results.
"""

import argparse
import itertools
import pickle
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.estimators import base

SMALL, SPOILT, SHALLOW, LABELS = 30, 0.05, 200, 20
CONDITIONS = (
    "whole",
    "30 samples",
    "few subjects",
    "swapped labels",
    "odd samples",
    "covariates",
    "shuffled labels",
    "shuffled, uneven depth",
    "new cohort",
)


@dataclass(frozen=True)
class Table:
    name: str
    counts: Array
    y: Array  # values, or class positions
    metadata: pd.DataFrame
    covariates: pd.DataFrame | None = None

    @property
    def categorical(self) -> bool:
        return self.y.dtype.kind == "i"

    def column(self, name: str, rows: Array) -> Array | None:
        return self.metadata[name].to_numpy()[rows] if name in self.metadata else None


@dataclass(frozen=True)
class Trial:
    condition: str
    table: Table
    part: str  # the repeat, or the cohort, within which predictions are pooled
    train: Array
    test: Array


@cache
def load_tables(folder: Path, pattern: str) -> list[Table]:
    tables = []
    for path in sorted(folder.glob(f"{pattern}/table.tsv.gz")):
        metadata = pd.read_csv(path.with_name("metadata.tsv"), sep="\t", dtype={0: str})
        counts = pd.read_csv(path, sep="\t", index_col=0, low_memory=False)
        counts = counts[metadata["sample-id"]].to_numpy(np.float32).T
        y = metadata["trait"].to_numpy()
        numeric = pd.api.types.is_numeric_dtype(metadata["trait"])
        y = y.astype(float) if numeric else np.unique(y, return_inverse=True)[1]
        tables.append(
            Table(path.parent.name, np.ascontiguousarray(counts), y, metadata)
        )
    return tables


def _few(table: Table, rows: Array, units: Array, rng: np.random.Generator) -> Array:
    """Draw whole `units` to make 30 samples, with each class in two subjects."""
    codes, subjects = (
        np.unique(units, return_inverse=True)[1],
        table.column("subject", rows),
    )
    subjects = pd.Series(rows if subjects is None else subjects)
    classes = table.y[rows] * table.categorical
    for size in itertools.count(SMALL * 10):  # a tenth of a sample more at each failure
        ranks = rng.permutation(codes.max() + 1)[codes]
        chosen = ranks <= max(np.sort(ranks)[: size // 10][-1], 3)
        if subjects.where(chosen).groupby(classes).nunique().min() > 1:
            break
    return rows[chosen]


def _swapped(table: Table, rng: np.random.Generator) -> Table:
    """Pass the labels of one sample in twenty round among them."""
    y, rows = table.y.copy(), np.flatnonzero(rng.random(len(table.y)) < SPOILT)
    rows = rng.permutation(rows)
    y[rows] = y[np.roll(rows, 1)]
    return replace(table, y=y)


def _odd(table: Table, rng: np.random.Generator) -> Table:
    """Give one sample in twenty a wild bias of its own in every feature."""
    counts = table.counts.copy()
    for row in np.flatnonzero(rng.random(len(counts)) < SPOILT):
        rates = (counts[row] + 0.01) * rng.lognormal(0, 3, counts.shape[1])
        counts[row] = rng.multinomial(int(counts[row].sum()), rates / rates.sum())
    return replace(table, counts=counts)


def _shuffled(table: Table, rng: np.random.Generator) -> Table:
    """Shuffle within the first split's folds, which so stay stratified."""
    folds = table.metadata["fold1"].to_numpy()
    y = table.y.copy()
    y[np.argsort(folds, kind="stable")] = y[np.lexsort([rng.random(len(y)), folds])]
    metadata = table.metadata.assign(fold2=folds, fold3=folds)
    return replace(
        table, y=y, metadata=metadata.drop(columns="subject", errors="ignore")
    )


def _uneven(table: Table, rng: np.random.Generator) -> Table:
    """Shuffle, and leave the first class or lowest values a tenth of their reads."""
    table = _shuffled(table, rng)
    height = table.y > 0 if table.categorical else pd.Series(table.y).rank(pct=True)
    shares = 0.1 ** (1 - np.asarray(height, float))[:, None]
    counts = rng.binomial(table.counts.astype(np.int64), shares)
    return replace(table, counts=counts.astype(np.float32))


def _with_covariates(table: Table, rng: np.random.Generator) -> Table:
    """Give the study's own covariates, and three of pure noise."""
    noise = pd.DataFrame(rng.normal(size=(len(table.y), 3)), columns=[*"abc"])
    return replace(
        table, covariates=table.metadata.filter(["age", "sex", "fit"]).join(noise)
    )


CHANGES = {
    "swapped labels": _swapped,
    "odd samples": _odd,
    "covariates": _with_covariates,
    "shuffled labels": _shuffled,
    "shuffled, uneven depth": _uneven,
}


def trials(folder: Path, condition: str, repeats: int) -> Iterator[Trial]:
    if condition == "new cohort":
        for table in load_tables(folder, "cohorts/*"):
            for name in table.metadata["cohort"].unique():
                new = (table.metadata["cohort"] == name).to_numpy()
                yield Trial(condition, table, name, *map(np.flatnonzero, (~new, new)))
        return
    for table in load_tables(folder, "*") + load_tables(folder, "designs/*"):
        if condition in CHANGES and table.name == "twins-bmi":  # a third of the time
            continue
        if condition == "few subjects" and "subject" not in table.metadata:
            continue
        for repeat in range(1, repeats + 1):
            rng = np.random.default_rng([repeat, len(table.y)])
            used = CHANGES[condition](table, rng) if condition in CHANGES else table
            folds = used.metadata[f"fold{repeat}"].to_numpy()
            for fold in np.unique(folds):
                train, test = map(np.flatnonzero, (folds != fold, folds == fold))
                if condition == "30 samples":
                    train = _few(table, train, train, rng)
                elif condition == "few subjects":
                    train = _few(table, train, table.column("subject", train), rng)
                yield Trial(condition, used, str(repeat), train, test)


def _thinned(counts: Array) -> Array:
    shares = np.minimum(SHALLOW / counts.sum(axis=1, keepdims=True), 1)
    return np.random.default_rng(0).binomial(counts.astype(np.int64), shares)


def run(trial: Trial) -> list[dict[str, Any]]:
    """Fit, and predict the test samples; also thinned, or after `adapt`."""
    table, train, start = trial.table, trial.train, time.process_time()
    model = (PAMIRClassifier if table.categorical else PAMIRRegressor)().fit(
        table.counts[train],
        table.y[train],
        table.column("subject", train),
        table.column("cohort", train),
        None if table.covariates is None else table.covariates.iloc[train],
    )
    seconds = time.process_time() - start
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
        return keys | {"y": y, "found": found, "seconds": seconds}

    results = [result(trial.condition, model, counts, y)]
    if trial.condition == "whole":
        results.append(result(f"{SHALLOW} reads", model, _thinned(counts), y))
    if trial.condition == "new cohort":
        results.append(result("adapted, no labels", model.adapt(counts), counts, y))
        for seed in range(3):
            known = np.random.default_rng(seed).permutation(len(y)) < LABELS
            adapted = model.adapt(counts, np.where(known, y, np.nan))
            name = f"adapted, {LABELS} labels"
            results.append(result(name, adapted, counts[~known], y[~known]))
    return results


def run_all(
    folder: Path, conditions: Sequence[str], repeats: int
) -> list[dict[str, Any]]:
    """Run every trial. Effects change no prediction, and are skipped."""
    warnings.simplefilter("ignore")
    base.train = partial(base.train, effects=False)
    return [
        result
        for condition in conditions
        for trial in trials(folder, condition, repeats)
        for result in run(trial)
    ]


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("output", type=Path)
    arguments.add_argument("--repeats", type=int, default=3)
    arguments.add_argument("--conditions", nargs="+", default=CONDITIONS)
    given = arguments.parse_args()
    given.output.write_bytes(
        pickle.dumps(run_all(given.folder, given.conditions, given.repeats))
    )
