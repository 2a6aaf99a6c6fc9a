"""Reading the real studies, with nothing that differs between releases.

A folder of studies is either a clone of github.com/knights-lab/MLRepo, or has a folder
for each study, with `table.tsv.gz` (features in rows) and `metadata.tsv`. That has the
columns `sample-id` and `trait`, and may have `subject` and `fold1` to `fold3`.
"""

from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold

Array = np.ndarray

# Each study's table and task, under MLRepo's `datasets`, as of its commit 4bbfee9.
MLREPO = {
    "cirrhosis": ("qin2014/taxatable.txt", "qin2014/task-healthy-cirrhosis.txt"),
    "colorectal-tumor": ("kostic/gg/taxatable.txt", "kostic/task.txt"),
    "colorectal-tumor-otu": ("kostic/gg/otutable.txt", "kostic/task.txt"),
    "crohns-ileum": ("gevers/gg/taxatable.txt", "gevers/task-ileum.txt"),
    "crohns-rectum": ("gevers/gg/taxatable.txt", "gevers/task-rectum.txt"),
    "crohns-stool": ("sokol/gg/taxatable.txt", "sokol/task-healthy-cd.txt"),
    "diabetes": ("karlsson/taxatable.txt", "karlsson/task-normal-diabetes.txt"),
    "elderly": ("claesson/gg/taxatable.txt", "claesson/task.txt"),
    "mouse-antibiotic": ("cho/gg/taxatable.txt", "cho/mapping-cecal.txt"),
    "twins-obesity": (
        "turnbaugh/gg/taxatable.txt",
        "turnbaugh/task-obese-lean-all.txt",
    ),
    "vaginal-ethnicity": ("ravel/gg/taxatable.txt", "ravel/task-white-black.txt"),
    "vaginal-nugent": ("ravel/gg/taxatable.txt", "ravel/task-nugent-score.txt"),
    "vaginal-ph": ("ravel/gg/taxatable.txt", "ravel/task-ph.txt"),
}
REPEATS, FOLDS = 3, 5


class MissingStudy(SystemExit):
    """The folder lacks a study that this part of a benchmark needs."""


def is_mlrepo(folder: Path) -> bool:
    return all((folder / "datasets" / task).exists() for _, task in MLREPO.values())


def find_studies(folder: Path, pattern: str = "*") -> list[Path]:
    """Return a path for each study that matches `pattern`, for `read_study`."""
    if is_mlrepo(folder):
        found = [folder / name for name in MLREPO if fnmatch(name, pattern)]
    else:
        found = sorted(path.parent for path in folder.glob(f"{pattern}/table.tsv.gz"))
    if not found:
        raise MissingStudy(f"There is no study at {folder / pattern}.")
    return found


def read_study(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a study's table and its metadata, with the same samples in rows.

    Folds that the study does not have are drawn from a seed.
    """
    find_studies(path.parent, path.name)
    if is_mlrepo(path.parent):
        table, metadata = _from_mlrepo(path.parent / "datasets", path.name)
    else:
        table = _read(path / "table.tsv.gz")
        metadata = _read(path / "metadata.tsv")
    for repeat in range(1, REPEATS + 1):
        if f"fold{repeat}" not in metadata:
            metadata[f"fold{repeat}"] = _draw_folds(metadata, seed=repeat)
    return table[metadata.index].T.astype(float), metadata.rename_axis("sample-id")


def _read(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, sep="\t", dtype={0: str}, low_memory=False)
    return frame.set_index(frame.columns[0])


def _from_mlrepo(datasets: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    table, task = (_read(datasets / file) for file in MLREPO[name])
    roles = {"Var": "trait", "Abx": "trait", "ControlVar": "subject"}
    metadata = task.rename(columns=roles).filter(["trait", "subject"])
    metadata = metadata[metadata.index.isin(table.columns)].dropna()
    table = table[metadata.index].set_axis(table.index.fillna("Unassigned"))
    return table[table.any(axis=1)], metadata


def _draw_folds(metadata: pd.DataFrame, seed: int) -> Array:
    """Keep subjects whole, and balance the classes or the quartiles of a number."""
    strata = metadata["trait"]
    if pd.api.types.is_numeric_dtype(strata):
        strata = pd.qcut(strata.rank(method="first"), 4, labels=False)
    # Numbered at random, since the splitter's own shuffle upsets the balance.
    subjects, _ = pd.factorize(metadata.get("subject", metadata.index))
    subjects = np.random.default_rng(seed).permutation(subjects.max() + 1)[subjects]
    splitter = StratifiedGroupKFold(min(FOLDS, subjects.max() + 1))
    folds = np.zeros(len(metadata), int)
    for fold, (_, test) in enumerate(splitter.split(folds, strata, subjects), 1):
        folds[test] = fold
    return folds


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


@cache
def load_tables(folder: Path, pattern: str) -> list[Table]:
    tables = []
    for path in find_studies(folder, pattern):
        table, metadata = read_study(path)
        counts, metadata = table.to_numpy(np.float32), metadata.reset_index()
        y = metadata["trait"].to_numpy()
        numeric = pd.api.types.is_numeric_dtype(metadata["trait"])
        y = y.astype(float) if numeric else np.unique(y, return_inverse=True)[1]
        tables.append(Table(path.name, np.ascontiguousarray(counts), y, metadata))
    return tables
