"""The studies, peers and tables that the benchmarks share."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tables import MissingStudy, find_studies, read_study

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.numerics.arrays import Array
from q2_pamir.study.design import Design
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation import baselines

PEERS = ("forest", "forest500", "clr_ridge")


@dataclass(frozen=True)
class RealStudy:
    name: str
    counts: Array
    metadata: pd.DataFrame
    y: Array  # values, or positions in `classes`
    classes: list[str] | None
    groups: Array | None

    def splits(self, repeats: int = 3) -> Iterator[tuple[int, Array]]:
        """Yield the study's own splits: the repeat, and which samples it tests."""
        for repeat in range(1, repeats + 1):
            folds = self.metadata[f"fold{repeat}"].to_numpy()
            for fold in np.unique(folds):
                yield repeat, folds == fold

    def part(self, rows: Array) -> Study:
        y, groups = self.y[rows], None
        if self.groups is not None:
            groups = pd.Series(self.groups[rows], name="subject")
        trait = trait_of(y, self.classes)
        return Study(read_counts(self.counts[rows]), trait, Design(len(y), groups))

    def fit(self, rows: Array, covariates: Any = None, **options: Any) -> Any:
        kind = PAMIRClassifier if self.classes else PAMIRRegressor
        groups = None if self.groups is None else self.groups[rows]
        return kind(**options).fit(
            self.counts[rows], self.y[rows], groups, covariates=covariates
        )

    def peer(self, name: str, rows: Array, test: Array) -> Array:
        """Train a peer on `rows`, and predict the counts in `test`."""
        source = self
        if name == "forest500":  # on proportions
            counts, test = (
                1e6 * x / np.maximum(x.sum(axis=1, keepdims=True), 1)
                for x in (self.counts, test)
            )
            source = replace(self, counts=counts)
        study = source.part(rows)
        if name == "clr_ridge":
            return baselines.ridge(study, read_counts(test), seed=0)
        trees = 500 if name == "forest500" else 100
        return baselines.forest(study, read_counts(test), 0, 1, trees)


def load_study(path: Path) -> RealStudy:
    counts, metadata = read_study(path)
    y, classes = metadata["trait"].to_numpy(), None
    if not pd.api.types.is_numeric_dtype(metadata["trait"]):
        labels, y = np.unique(y, return_inverse=True)
        classes = list(labels)
    groups = metadata["subject"].to_numpy() if "subject" in metadata else None
    return RealStudy(path.name, counts.to_numpy(float), metadata, y, classes, groups)


def load_studies(folder: Path) -> list[RealStudy]:
    return [load_study(path) for path in find_studies(folder)]


def parser(description: str | None, folder: str) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("folder", type=Path, help=folder)
    return arguments


def run_parts(description: str | None, *parts: Callable[[Path, int], None]) -> None:
    """Run all of a benchmark's parts, or those named after --only."""
    named = {part.__name__: part for part in parts}
    arguments = parser(description, "the folder of studies, or a clone of MLRepo")
    arguments.add_argument("--only", nargs="+", choices=named, default=list(named))
    arguments.add_argument("--jobs", type=int, default=1, help="for untimed parts")
    options = arguments.parse_args()
    run_each([named[name] for name in options.only], options.folder, options.jobs)


def run_each(parts: list[Callable[..., None]], *arguments: Any) -> None:
    """Run the parts for which the folder has studies, and name the others."""
    for part in parts:
        try:
            part(*arguments)
        except MissingStudy as missing:
            print(f"\n## {part.__name__} is left out. {missing}")


def seconds(function: Callable[..., Any], *arguments: Any, runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n## {title}\n\n{table.round(digits).to_string()}", flush=True)
