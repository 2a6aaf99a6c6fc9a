"""How often typicality is under 0.05: in held-out samples, and in foreign ones."""

import time
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import parser, show
from tables import find_studies, read_study

from q2_pamir.model.training import lay_out
from q2_pamir.model.typicality import learn_typicality, profiles_of
from q2_pamir.numerics.arrays import Array
from q2_pamir.numerics.workers import Workers, start_workers
from q2_pamir.predictor import typicality as core
from q2_pamir.predictor.depth import thin
from q2_pamir.predictor.typicality import typicality
from q2_pamir.schema import ATYPICAL
from q2_pamir.study.design import Design
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of

STUDIES = (
    "crohns-rectum crohns-ileum crohns-stool colorectal-tumor cirrhosis diabetes "
    "twins-obesity vaginal-nugent infant-age irritable-bowel fatigue mouse-antibiotic"
).split()
HOSTS = ("crohns-rectum", "crohns-ileum", "crohns-stool", "colorectal-tumor")
FOREIGN = ("mouse-antibiotic", "vaginal-nugent")
FEW, STRAYS = 15, 3  # training samples in a small study; foreign ones in a spoilt one
DEPTHS = {"own depth": np.inf, "200 reads": 200, "50 reads": 50}
# Each heuristic, and the names in `predictor.typicality` that take it out.
REMOVALS = {
    "the floor on variances": {"_FLOOR": 0.1},
    "a lower floor for unknown features": {"_UNKNOWN_FLOOR": core._FLOOR},
    "the axes": {"_MOST_AXES": 0},
    "axes from directions alone": {"_directions": lambda scaled: scaled},
}


def read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    counts, metadata = read_study(folder)
    return counts.astype(float), metadata


def thinned(counts: pd.DataFrame, depth: float) -> pd.DataFrame:
    values = thin(counts.to_numpy(), depth, np.random.RandomState(1))
    return pd.DataFrame(values, counts.index, counts.columns)


def learn(counts: pd.DataFrame, metadata: pd.DataFrame, workers: Workers) -> Any:
    """Run only the step that learns typicality; it never sees the trait."""
    design = Design(len(counts))
    if "subject" in metadata:
        design = Design(len(counts), metadata["subject"].reset_index(drop=True))
    study = Study(
        read_counts(counts), trait_of(np.arange(len(counts)) / 1, None), design
    )
    layout = lay_out(study, Options(), workers, by_trait=False)
    features, start = layout.features, time.process_time()
    population = learn_typicality(study.table, layout.rows, features, layout.training)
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


def flagged_shares(studies: dict[str, Any], workers: Workers) -> dict[str, pd.Series]:
    """Return the shares that are flagged, by study or by pair of studies."""
    found: dict[str, dict[Any, float]] = defaultdict(dict)
    for name, (counts, metadata) in studies.items():
        folds, flags = metadata["fold1"].to_numpy(), []
        for test in (folds == fold for fold in np.unique(folds)):
            flagged, _ = learn(counts[~test], metadata[~test], workers)
            flags.extend(flagged(counts[test]))
        found["held out"][name] = np.mean(flags)
    for host in HOSTS:
        counts, metadata = studies[host]
        whole, _ = learn(counts, metadata, workers)
        small, _ = learn(counts[:FEW], metadata[:FEW], workers)
        for name in sorted({*HOSTS} - {host}):
            found["another gut study"][host, name] = whole(studies[name][0]).mean()
        for name in FOREIGN:
            foreign = studies[name][0]
            mixed = pd.concat([counts, foreign[:STRAYS]]).fillna(0)
            spoilt, _ = learn(mixed, pd.DataFrame(index=mixed.index), workers)
            models = {"": whole, f", {FEW} in training": small, ", strays": spoilt}
            for label, flagged in models.items():
                flags = flagged(thinned(foreign[STRAYS:], 50))
                found[f"foreign{label}"][host, name] = flags.mean()
    return {label: pd.Series(shares) for label, shares in found.items()}


def removals(studies: dict[str, Any], workers: Workers) -> None:
    """Show what each heuristic's removal does to false alarms and to detection."""
    whole = flagged_shares(studies, workers)
    rows = {"as it is": {key: f"{100 * x.mean():.1f}" for key, x in whole.items()}}
    for name, patches in REMOVALS.items():
        with mock.patch.multiple(core, **patches):
            shares = flagged_shares(studies, workers)
        changes = {key: 100 * (shares[key] - whole[key]) for key in whole}
        rows[name] = {k: f"{x.mean():+.1f} ± {x.sem():.1f}" for k, x in changes.items()}
    show("Percent flagged, and its change without each", pd.DataFrame(rows).T)


def main() -> None:
    arguments = parser(__doc__, "the real studies")
    arguments.add_argument("--removals", action="store_true")
    given = arguments.parse_args()
    paths = find_studies(given.folder)
    studies = {path.name: read(path) for path in paths if path.name in STUDIES}
    with start_workers(1) as workers:
        if given.removals:
            return removals(studies, workers)
        foreign = {}
        for host in [name for name in HOSTS if name in studies]:
            flagged, _ = learn(*studies[host], workers)
            for name in FOREIGN:
                foreign[host, name] = {
                    label: flagged(thinned(studies[name][0], depth)).mean()
                    for label, depth in DEPTHS.items()
                }
        show("Foreign samples", pd.DataFrame(foreign).T)
        own = pd.DataFrame({n: held_out(*s, workers) for n, s in studies.items()}).T
    own.loc["mean"] = own.mean()
    return show("Held-out samples", own)


if __name__ == "__main__":
    main()
