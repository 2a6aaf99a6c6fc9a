"""How often sound studies are refused or warned of, before anything is fitted.

    python benchmarks/review.py FOLDER

Every study in FOLDER is read and reviewed: whole, in each training fold, summed to
higher ranks, with few samples, with few reads, and as proportions.
"""

import argparse
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from tables import find_studies, read_study

from q2_pamir.errors import PAMIRError
from q2_pamir.study.assembly import assemble_study
from q2_pamir.study.tables.reading import read_training_table

COVARIATES = ("age", "sex", "bmi", "week", "fit", "moisture", "carbon", "antibiotics")
BATCHES = ("cohort", "run", "centre")


@dataclass(frozen=True)
class Input:
    values: Any  # CSR, with samples in rows
    features: list[str]
    metadata: pd.DataFrame
    taxonomy: pd.Series | None
    rank: str | None = None

    def take(self, rows: Any) -> "Input":
        return replace(self, values=self.values[rows], metadata=self.metadata[rows])

    def column(self, *names: str) -> pd.Series | None:
        return next((self.metadata[x] for x in names if x in self.metadata), None)

    def covariates(self) -> pd.DataFrame | None:
        names = [name for name in COVARIATES if name in self.metadata]
        return self.metadata[names] if names else None


def load(folder: Path) -> Input:
    if merged := list(folder.glob("*.txt")):  # as MetaPhlAn wrote it
        metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0)
        table = pd.read_csv(merged[0], sep="\t", index_col=0, comment="#")
        table = table[metadata.index].T
    else:
        table, metadata = read_study(folder)
    taxonomy = None
    if (path := folder / "taxonomy.tsv").exists():
        taxonomy = pd.read_csv(path, sep="\t", index_col=0, dtype=str).iloc[:, 0]
    values = scipy.sparse.csr_matrix(table.to_numpy(float))
    return Input(values, list(map(str, table.columns)), metadata, taxonomy)


def forms(study: Input) -> Iterator[tuple[str, Input]]:
    """Yield the forms in which a user might bring `study`, each with its kind."""
    metadata, generator = study.metadata, np.random.default_rng(0)
    yield "whole", study
    for split in metadata.filter(regex=r"^(fold\d|cohort)$"):
        for fold in metadata[split].unique():
            yield "training fold", study.take((metadata[split] != fold).to_numpy())
    if study.taxonomy is not None or "p__" in "".join(study.features[:9]):
        first = study.features[5] if study.taxonomy is None else study.taxonomy.iloc[5]
        higher = [] if first.startswith("g__") else ["family", "phylum"]
        for rank in ["genus", *higher]:
            yield "collapsed", replace(study, rank=rank)
    if "cohort" in metadata:
        for cohort in metadata["cohort"].unique():
            yield "one cohort", study.take((metadata["cohort"] == cohort).to_numpy())
    sides = (
        metadata["trait"] if metadata["trait"].dtype == object else 0 * metadata.trait
    )
    for each in (8, 15, 30):  # samples of each class
        draws = pd.Series(generator.random(len(metadata)), metadata.index)
        rows = draws.groupby(sides).rank() <= each * (2 if sides.nunique() == 1 else 1)
        yield "few samples", study.take(rows.to_numpy())
    if (study.values.data % 1 == 0).all():
        totals = np.ravel(study.values.sum(axis=1))
        shares = scipy.sparse.diags(1 / totals) @ study.values
        yield "as proportions", replace(study, values=shares)
        thinned = study.values.copy()
        kept = np.repeat(np.minimum(1000 / totals, 1), np.diff(thinned.indptr))
        thinned.data = 1.0 * generator.binomial(thinned.data.astype(int), kept)
        yield "few reads", replace(study, values=thinned)


def findings(study: Input) -> list[str]:
    """Return the codes of the warnings, or of the refusal."""
    try:
        table = read_training_table(
            study.values,
            study.features,
            study.metadata.index,
            rank=study.rank,
            taxonomy=study.taxonomy,
        )
        notes = assemble_study(
            table,
            study.metadata["trait"],
            study.column("subject"),
            batch=study.column(*BATCHES),
            covariates=study.covariates(),
        ).notes
    except PAMIRError as error:
        return [f"REFUSED {error.code}"]
    return sorted({note.code for note in notes if note.is_warning})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    tried, found, seconds = Counter[str](), defaultdict(list), {}
    nested = {path.parent for path in folder.rglob("metadata.tsv")}
    for path in sorted(nested.union(find_studies(folder))):
        name = str(path.relative_to(folder))
        for kind, study in forms(load(path)):
            start = time.process_time()
            for code in findings(study):
                found[kind, code].append(name)
            seconds.setdefault(name, time.process_time() - start)
            tried[kind] += 1
    for kind, count in tried.items():
        print(f"{kind}: {count} tables")
        for (_, code), names in sorted(x for x in found.items() if x[0][0] == kind):
            print(f"  {code}: {len(names)}, in {', '.join(dict.fromkeys(names))}")
    slowest = max(seconds, key=seconds.__getitem__)
    print(
        f"CPU seconds for a whole study: median {np.median(list(seconds.values())):.3f}"
        f", most {seconds[slowest]:.3f} ({slowest})"
    )


if __name__ == "__main__":
    main()
