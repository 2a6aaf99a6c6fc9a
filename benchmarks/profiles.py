"""Profiles and detection limits: accuracy, noise under a floor, and known effects."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import run_parts, show
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from tables import Table, load_tables

from q2_pamir import PAMIRClassifier
from q2_pamir.estimators import base
from q2_pamir.numerics.arrays import Array

HOSTS = ("colorectal-stool", "crohns-stool", "elderly", "fatigue", "calprotectin")
SAMPLES, SEEDS, LEVEL = 80, 6, 0.05
DEPTH_RATIO = 4


def proportions(counts: Array) -> Array:
    return counts / counts.sum(axis=1, keepdims=True, dtype=float)


def floored(counts: Array, floor: int) -> Array:
    return np.where(counts >= floor, counts, 0)


def fitted(table: Array, y: Array, groups: Array | None = None) -> PAMIRClassifier:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return PAMIRClassifier().fit(table, y, groups)


def held_out(
    trained: Array, tested: Array, y: Array, folds: Array, groups: Array | None = None
) -> dict[str, float]:
    """Score the pooled predictions of `tested`, by fits to other folds of `trained`."""
    found = np.zeros((len(y), y.max() + 1))
    for fold in np.unique(folds):
        train = folds != fold
        subjects = None if groups is None else groups[train]
        # Effects change no prediction, and are most of the time.
        with mock.patch.object(base, "train", partial(base.train, effects=False)):
            model = fitted(trained[train], y[train], subjects)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found[~train] = model.predict_proba(tested[~train])
    return {
        "AUC": np.mean([roc_auc_score(y == k, own) for k, own in enumerate(found.T)]),
        "log loss": -np.log(np.maximum(found[np.arange(len(y)), y], 1e-3)).mean(),
    }


def on_own_folds(table: Table, trained: Array, tested: Array) -> pd.Series:
    groups = table.column("subject", np.arange(len(table.y)))
    splits = [table.metadata[f"fold{repeat}"].to_numpy() for repeat in (1, 2, 3)]
    scores = [held_out(trained, tested, table.y, folds, groups) for folds in splits]
    return pd.DataFrame(scores).mean()


def accuracy(folder: Path, jobs: int) -> None:
    tables = load_tables(folder, "profiles/*")
    scores = Parallel(jobs)(
        delayed(on_own_folds)(t, t.counts, t.counts) for t in tables
    )
    found = pd.DataFrame(scores, [table.name for table in tables])
    found.loc["mean"] = found.mean()
    show("Shotgun profiles", found, 4)


def crossed(folder: Path, jobs: int) -> None:
    """Fit to raw counts and predict a profile with a floor of 10, and the reverse."""
    rows = {}
    for name in ("colorectal-stool", "crohns-stool", "fatigue"):
        (table,) = load_tables(folder, name)
        forms = {
            "counts": table.counts,
            "profile": proportions(floored(table.counts, 10)),
        }
        for trained, tested in itertools.product(forms, forms):
            rows[name, trained, tested] = on_own_folds(
                table, forms[trained], forms[tested]
            )
    found = pd.DataFrame(rows).T.rename_axis(["study", "fitted to", "given"])
    show("One kind of table predicted by the other", found.groupby(level=[1, 2]).mean())


def random_halves(tables: list[Table]) -> Iterator[tuple[Array, Array, Any]]:
    """Yield some real samples, classes that mean nothing, and a generator."""
    for table, seed in itertools.product(tables, range(SEEDS)):
        generator = np.random.default_rng([seed, len(table.y)])
        counts = table.counts[generator.permutation(len(table.y))[:SAMPLES]]
        yield counts, np.arange(len(counts)) % 2, generator


def hosts(folder: Path) -> list[Table]:
    return [table for name in HOSTS for table in load_tables(folder, name)]


def feature_effects(table: Array, y: Array) -> pd.DataFrame:
    """Return the effects by column number, without the pooled remainder's."""
    effects = fitted(pd.DataFrame(table).rename(columns=str), y).effects_
    return effects[effects.index.str.isdigit()].rename(index=int)


def on_noise(table: Array, y: Array) -> dict[str, float]:
    folds = np.empty(len(y), int)
    for fold, (_, test) in enumerate(StratifiedKFold(5).split(y, y)):
        folds[test] = fold
    effects = feature_effects(table, y)
    found = {"AUC": held_out(table, table, y, folds)["AUC"]}
    for column in effects.columns.intersection(["q-value", "joint-q-value"]):
        found[f"any {column}"] = float((effects[column] < LEVEL).any())
    return found


def noise_tables(folder: Path) -> Iterator[tuple[tuple[str, str], Array, Array]]:
    """Yield tables in which the classes differ only in their detection limit."""
    for counts, y, generator in random_halves(hosts(folder)):
        kept = np.where(y == 0, 1 / DEPTH_RATIO, 1)[:, None]
        thinned = generator.binomial(counts.astype(int), kept)
        for floor in (1, 2, 10, 25):
            table = floored(thinned, floor)
            yield (f"floor of {floor}", "counts"), table, y
            yield (f"floor of {floor}", "profile"), proportions(table), y
        table = floored(thinned, 10)
        lengths = generator.lognormal(0, 0.35, table.shape[1])
        yield (
            ("floor of 10", "profile, by genome length"),
            proportions(table / lengths),
            y,
        )
        depth, draw = (
            int(np.quantile(table.sum(axis=1), 0.1)),
            generator.multivariate_hypergeometric,
        )
        rarefied = np.array([draw(row, min(depth, row.sum())) for row in table])
        yield ("floor of 10", "rarefied"), rarefied, y
        # The same depth in both classes, and a floor in only one.
        table = np.where(y[:, None] == 0, floored(counts, 10), counts)
        yield ("floor of 10 in one class", "counts"), table, y
        yield ("floor of 10 in one class", "profile"), proportions(table), y
        yield ("floor of 1", "profile, 5 decimals"), proportions(thinned).round(5), y
    shotgun = [
        t for t in load_tables(folder, "profiles/*") if "subject" not in t.metadata
    ]
    for values, y, _ in random_halves(shotgun):
        least = np.where(values > 0, values, np.inf).min(axis=1)
        limits = np.where(y == 0, DEPTH_RATIO * least, 0)[:, None]
        yield ("MetaPhlAn", "profile"), proportions(values * (values >= limits)), y


def noise(folder: Path, jobs: int) -> None:
    keys, tables, classes = zip(*noise_tables(folder), strict=True)
    scores = Parallel(jobs)(map(delayed(on_noise), tables, classes))
    found = pd.DataFrame(scores, pd.MultiIndex.from_tuples(keys))
    show("Noise, one class four times as deep", found.groupby(level=[0, 1]).mean())


def recovery(table: Array, y: Array, changes: Array) -> dict[str, float]:
    """Score the effects against the log2 `changes` that were implanted."""
    effects = feature_effects(table, y)
    true, found = changes[effects.index], effects["q-value"] < LEVEL
    covered = (effects["lower"] <= true) & (true <= effects["upper"])
    return {
        "right discoveries": (found & (true != 0)).sum(),
        "false share": (found & (true == 0)).sum() / max(found.sum(), 1),
        "coverage": covered.mean(),
        "coverage of the changed": covered[true != 0].mean(),
    }


def implants(folder: Path, jobs: int) -> None:
    """Thin a tenth of the features, by 2 to 16 times, in one class or the other."""
    keys, tasks = [], []
    for counts, y, generator in random_halves(hosts(folder)):
        p = counts.shape[1]
        changes = generator.uniform(1, 4, p) * generator.choice([-1, 1], p)
        changes *= generator.random(p) < 0.1
        kept = 2 ** np.minimum(np.outer(2 * y - 1, changes), 0)
        implanted = generator.binomial(counts.astype(int), kept)
        for floor in (1, 2, 10, 25):
            table = floored(implanted, floor)
            forms = {"counts": table, "profile": proportions(table)}
            # No profiler's shares are multiples of one read.
            forms["profiler"] = proportions(
                table * generator.lognormal(0, 0.1, table.shape)
            )
            for form, values in forms.items():
                keys.append((f"floor of {floor}", form))
                tasks.append(delayed(recovery)(values, y, changes))
    found = pd.DataFrame(Parallel(jobs)(tasks), pd.MultiIndex.from_tuples(keys))
    show("Implanted effects", found.groupby(level=[0, 1]).mean())


if __name__ == "__main__":
    run_parts(__doc__, accuracy, crossed, noise, implants)
