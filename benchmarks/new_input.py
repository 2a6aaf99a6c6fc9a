"""How often new input is warned of: when it is sound, and when it is not."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import RealStudy, load_studies, run_parts, show

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.model.predicting import prediction_table
from q2_pamir.numerics.arrays import Array
from q2_pamir.predictor.depth import thin
from q2_pamir.schema import ATYPICAL, own_typicality

DRAWS, FEW, STRAYS = 3, 12, 3


def codes(function: Any, *arguments: Any) -> set[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PAMIRWarning)
        function(*arguments)
    return {w.message.code for w in caught if isinstance(w.message, PAMIRWarning)}


def numbered(counts: Array, order: Array) -> pd.DataFrame:
    names = [f"ASV{number + 1}" for number in range(len(order))]
    return pd.DataFrame(counts[:, order], columns=names)


def by_abundance(counts: Array) -> Array:
    return np.argsort(-counts.sum(axis=0), kind="stable")


def one_split(study: RealStudy, seed: int) -> dict[str, Any]:
    """Train on two thirds of the hosts, and give the rest in several ways."""
    generator = np.random.default_rng(seed)
    hosts = np.arange(len(study.y)) if study.groups is None else study.groups
    hosts = pd.factorize(hosts)[0]
    test = (generator.permutation(hosts.max() + 1) % 3 == 0)[hosts]
    old, new = study.counts[~test], study.counts[test]
    order, kind = (
        by_abundance(old),
        PAMIRClassifier if study.classes else PAMIRRegressor,
    )
    model = kind().fit(numbered(old, order), study.y[~test], hosts[~test])

    def said(counts: Array, columns: Array = order) -> set[str]:
        return codes(model.predict, numbered(counts, columns))

    few = generator.permutation(len(new))[:FEW]
    shallower = thin(old, np.median(old.sum(axis=1)) / 2, np.random.RandomState(seed))
    most = generator.random(len(new)) < 0.8
    sound = {"held out": said(new), f"{FEW} held out": said(new[few])}
    sound["3 held out"] = said(new[few[:3]])
    renumbered = {
        "numbered by abundance": said(new, by_abundance(new)),
        "3 of them, numbered alone": said(new[few[:3]], by_abundance(new[few[:3]])),
        "numbered, and then filtered": said(new[most], by_abundance(new)),
    }
    repeated = {
        "a fifth from training": said(np.vstack([new, old[: len(new) // 4]])),
        "training as a profile": said(old / old.sum(axis=1, keepdims=True)),
        "training, rarefied": said(shallower),
    }
    row: dict[str, Any] = {name: " ".join(sorted(x)) for name, x in sound.items()}
    row |= {name: "renumbered-features" in x for name, x in renumbered.items()}
    row |= {name: "training-samples" in x for name, x in repeated.items()}
    if study.classes is None:
        for name, unit in {"same": 1, "12 times": 12, "1 / 2.54": 1 / 2.54}.items():
            found = codes(model.adapt, numbered(new, order), unit * study.y[test])
            row[f"trait's unit: {name}"] = "trait-units" in found
    return row


def held_out_and_faulty(folder: Path, jobs: int) -> None:
    warnings.simplefilter("ignore", PAMIRWarning)
    rows = {
        (study.name, seed): one_split(study, seed)
        for study in load_studies(folder) + load_studies(folder / "designs")
        for seed in range(DRAWS)
    }
    table = pd.DataFrame(rows).T
    sound = table.filter(like="held out")
    show("Warnings on held-out parts", sound[(sound != "").any(axis=1)])
    table[sound.columns] = sound != ""
    show("Tables that get the warning", table.astype(float).agg(["sum", "count"]).T, 0)


def strangers_at_a_site(folder: Path, jobs: int) -> None:
    """Predict each cohort from the others, with a few samples' features shuffled."""
    warnings.simplefilter("ignore", PAMIRWarning)
    generator, rows = np.random.default_rng(0), defaultdict(dict)
    for study in load_studies(folder / "cohorts"):
        cohorts = study.metadata["cohort"].to_numpy()
        for name in pd.unique(cohorts):
            old, new = cohorts != name, study.counts[cohorts == name].copy()
            model = PAMIRClassifier().fit(study.counts[old], study.y[old])
            common = by_abundance(study.counts)[:60]
            for row in range(STRAYS):
                new[row, common] = new[row, generator.permutation(common)]
            frame = prediction_table(
                model._model, model._samples(new, None, None, None)
            )
            marked = own_typicality(frame).to_numpy() < ATYPICAL
            rows[study.name, name] = {
                "site differs": "site-typicality" in frame,
                "typicality marks": np.mean(frame["typicality"][STRAYS:] < ATYPICAL),
                "the report marks": marked[STRAYS:].mean(),
                "and of the strangers": marked[:STRAYS].mean(),
            }
    show("Samples marked at a new site", pd.DataFrame(rows).T.astype(float), 2)


if __name__ == "__main__":
    run_parts(__doc__, held_out_and_faulty, strangers_at_a_site)
