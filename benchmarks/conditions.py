"""The trials of the predictor: real studies, made harder in turn, and simulations."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from simulations import SIMULATIONS
from tables import Table, load_tables

from q2_pamir.numerics.arrays import Array

SMALL, SPOILT, RARE, SEEDS = 30, 0.05, 6, 8


@dataclass(frozen=True)
class Trial:
    condition: str
    table: Table
    part: str  # the repeat, or the cohort, within which predictions are pooled
    train: Array
    test: Array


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


def _has_tiny_class(table: Table, rows: Array) -> bool:
    return table.categorical and np.bincount(table.y[rows]).min() < 5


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


def _shallow_class(table: Table, rng: np.random.Generator) -> Table:
    """Make a tenth of the samples a further class, with 60 reads each."""
    moved = rng.random(len(table.y)) < 0.1
    shares = np.minimum(np.where(moved, 60 / table.counts.sum(axis=1), 1), 1)
    counts = rng.binomial(table.counts.astype(np.int64), shares[:, None])
    y = np.where(moved, table.y.max() + 1, table.y)
    return replace(table, counts=counts.astype(np.float32), y=y)


def _with_covariates(table: Table, rng: np.random.Generator) -> Table:
    """Give the study's own covariates, and three of pure noise."""
    noise = pd.DataFrame(rng.normal(size=(len(table.y), 3)), columns=[*"abc"])
    return replace(
        table, covariates=table.metadata.filter(["age", "sex", "fit"]).join(noise)
    )


CHANGES = {
    "swapped labels": _swapped,
    "odd samples": _odd,
    "shallow class": _shallow_class,
    "covariates": _with_covariates,
    "covariates, 30 samples": _with_covariates,
    "shuffled labels": _shuffled,
    "shuffled, uneven depth": _uneven,
}


CONDITIONS = (
    "whole",
    "30 samples",
    "few subjects",
    "rare class",
    "panel",
    *CHANGES,
    "new cohort",
    *SIMULATIONS,
)
OF_CLASSES = ("rare class", "shallow class", "panel")


def trials(folder: Path, condition: str, repeats: int) -> Iterator[Trial]:
    if condition in SIMULATIONS:
        for seed in range(SEEDS):
            for k, (table, n) in enumerate(SIMULATIONS[condition](seed)):
                rows = np.split(np.arange(len(table.y)), [n])
                yield Trial(
                    condition, replace(table, name=f"seed {seed}"), str(k), *rows
                )
    elif condition == "new cohort":
        for table in load_tables(folder, "cohorts/*"):
            for name in table.metadata["cohort"].unique():
                new = (table.metadata["cohort"] == name).to_numpy()
                yield Trial(condition, table, name, *map(np.flatnonzero, (~new, new)))
    else:
        yield from _cross_validation(folder, condition, repeats)


def _cross_validation(folder: Path, condition: str, repeats: int) -> Iterator[Trial]:
    for table in load_tables(folder, "*") + load_tables(folder, "designs/*"):
        if condition in CHANGES and table.name == "twins-bmi":  # a third of the time
            continue
        if condition == "few subjects" and "subject" not in table.metadata:
            continue
        if condition in OF_CLASSES and not table.categorical:
            continue
        for repeat in range(1, repeats + 1):
            rng = np.random.default_rng([repeat, len(table.y)])
            used = CHANGES[condition](table, rng) if condition in CHANGES else table
            folds = used.metadata[f"fold{repeat}"].to_numpy()
            for fold in np.unique(folds):
                train, test = map(np.flatnonzero, (folds != fold, folds == fold))
                if condition.endswith("30 samples"):
                    train = _few(table, train, train, rng)
                elif condition == "few subjects":
                    train = _few(table, train, table.column("subject", train), rng)
                elif condition == "rare class":
                    first = rng.permutation(train[table.y[train] == 0])
                    train = np.setdiff1d(train, first[RARE:])
                elif condition == "shallow class":
                    test = test[used.y[test] < used.y.max()]
                if used.covariates is not None and _has_tiny_class(used, train):
                    continue  # noise may separate it, and is then refused
                yield Trial(condition, used, str(repeat), train, test)
