"""A study as the trials hold it, with nothing that differs between releases."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from q2_pamir.numerics.arrays import Array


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
