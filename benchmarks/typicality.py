"""How often typicality is under 0.05: in held-out samples, and in foreign ones."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, show

from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.core.arithmetic.workers import Workers, start_workers
from q2_pamir.core.sampling.thinning import thin
from q2_pamir.core.typicality import typicality
from q2_pamir.inputs.options import Options
from q2_pamir.inputs.studies.study import Study
from q2_pamir.inputs.tables.counts import read_counts
from q2_pamir.model.training import prepare
from q2_pamir.model.typicality import learn_typicality, profiles_of
from q2_pamir.schema.predictions import ATYPICAL

STUDIES = (
    "crohns-rectum crohns-ileum crohns-stool colorectal-tumor cirrhosis diabetes "
    "twins-obesity vaginal-nugent infant-age irritable-bowel fatigue mouse-antibiotic"
).split()
HOSTS = ("crohns-rectum", "crohns-ileum", "crohns-stool", "colorectal-tumor")
FOREIGN = ("mouse-antibiotic", "vaginal-nugent")
DEPTHS = {"own depth": np.inf, "200 reads": 200, "50 reads": 50}


def read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", dtype={0: str})
    counts = pd.read_csv(folder / "table.tsv.gz", sep="\t", index_col=0).T
    return counts.loc[metadata["sample-id"]].astype(float), metadata


def thinned(counts: pd.DataFrame, depth: float) -> pd.DataFrame:
    values = thin(counts.to_numpy(), depth, np.random.RandomState(1))
    return pd.DataFrame(values, counts.index, counts.columns)


def learn(counts: pd.DataFrame, metadata: pd.DataFrame, workers: Workers) -> Any:
    """Run only the step that learns typicality; it never sees the trait."""
    groups = metadata["subject"].to_numpy() if "subject" in metadata else None
    study = Study(read_counts(counts), np.arange(len(counts)) / 1, None, groups)
    prepared = prepare(study, Options(), workers, stratified=False)
    features, start = prepared.features, time.process_time()
    population = learn_typicality(
        study.table, prepared.rows, features, prepared.training
    )
    seconds = time.process_time() - start

    def flagged(new: pd.DataFrame) -> Array:
        profiles = profiles_of(population, features, read_counts(new))
        return typicality(population, profiles, 0) < ATYPICAL

    return flagged, seconds


def held_out(counts: pd.DataFrame, metadata: pd.DataFrame, workers: Workers) -> Any:
    found: dict[str, list[bool]] = {name: [] for name in [*DEPTHS, "trained at 100"]}
    times = []
    for fold in metadata["fold1"].unique():
        test = (metadata["fold1"] == fold).to_numpy()
        flagged, seconds = learn(counts[~test], metadata[~test], workers)
        times.append(seconds)
        for name, depth in DEPTHS.items():
            found[name].extend(flagged(thinned(counts[test], depth)))
        flagged, _ = learn(thinned(counts[~test], 100), metadata[~test], workers)
        found["trained at 100"].extend(flagged(counts[test]))
    shares = {name: np.mean(flags) for name, flags in found.items()}
    return shares | {"ms to learn": 1000 * np.median(times)}


def main() -> None:
    folder = parser(__doc__, "the real studies").parse_args().folder
    studies = {name: read(folder / name) for name in STUDIES}
    with start_workers(1) as workers:
        foreign = {}
        for host in HOSTS:
            flagged, _ = learn(*studies[host], workers)
            for name in FOREIGN:
                foreign[host, name] = {
                    label: flagged(thinned(studies[name][0], depth)).mean()
                    for label, depth in DEPTHS.items()
                }
        show("Foreign samples", pd.DataFrame(foreign).T)
        own = pd.DataFrame({n: held_out(*s, workers) for n, s in studies.items()}).T
    own.loc["mean"] = own.mean()
    show("Held-out samples", own)


if __name__ == "__main__":
    main()
