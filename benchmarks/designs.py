"""Effects in awkward but ordinary study designs, where the truth is known."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import show
from scipy.special import softmax

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.errors import PAMIRWarning
from q2_pamir.numerics.arrays import Array

FEATURES = 100
Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    y: Array
    shifts: Array | float = 0.0  # in log abundance, from all but the trait
    given: dict[str, Any] = field(default_factory=dict)  # to `fit`
    recorded: Array | None = None  # the trait in the metadata, if not `y`
    bloom: float = 0.0  # the trait's effect on the commonest feature
    options: dict[str, Any] = field(default_factory=dict)


def halves(n: int = 120) -> Array:
    return np.arange(n) % 2


def by_unit(rng: Generator, units: Array, spread: float = 1) -> Array:
    return rng.normal(0, spread, (units.max() + 1, FEATURES))[units]


def along(rng: Generator, values: Array) -> Array:
    """Let `values` move a third of the features."""
    slopes = rng.choice([-1, 0, 0, 0, 0, 1], FEATURES)
    return np.outer((values - values.mean()) / values.std(), slopes)


def paired(rng: Generator, pairs: int, role: str = "groups") -> Design:
    units = np.arange(2 * pairs) // 2
    return Design(halves(2 * pairs), by_unit(rng, units, 1.5), {role: units})


def cages(rng: Generator, sizes: list[int], cases: int) -> Design:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    y = (rng.permutation(len(sizes)) < cases).astype(int)[groups]
    return Design(y, by_unit(rng, groups), {"groups": groups})


def run(rng: Generator, crossed: int) -> Design:
    batch = halves()
    y = np.where(np.arange(120) < crossed, 1 - batch, batch)
    return Design(y, by_unit(rng, batch, 1.5), {"batch": batch})


def cages_in_runs(rng: Generator) -> Design:
    """Only the first of three runs has both classes, in one cage each."""
    groups = np.arange(120) // 10
    batch = np.array([0, 0] + [1, 2] * 5)[groups]
    shifts = by_unit(rng, groups) + by_unit(rng, batch)
    return Design(groups % 2, shifts, {"groups": groups, "batch": batch})


def covariate(rng: Generator, acts: Callable[..., Array], gaps: float = 0) -> Design:
    y = halves(300)
    values = np.exp(rng.normal(1.5 * y))
    known = pd.DataFrame({"z": np.where(rng.random(300) < gaps, np.nan, values)})
    return Design(y, along(rng, acts(values)), {"covariates": known})


def odd_sample(rng: Generator, y: Array) -> Design:
    return Design(y, np.outer(np.arange(len(y)) == y.argmax(), rng.normal(0, 5, 100)))


def odd_value(rng: Generator, value: float) -> Design:
    y = rng.normal(size=120)
    return Design(y, recorded=np.r_[value, y[1:]])


def visits(rng: Generator, subjects: int, within: float) -> Design:
    """Subjects differ in their level, and in how they drift from visit to visit."""
    groups = np.arange(120) * subjects // 120
    own = rng.normal(0, within, 120)
    shifts = by_unit(rng, groups) + by_unit(rng, groups, 0.5) * own[:, None]
    return Design(rng.normal(size=subjects)[groups] + own, shifts, {"groups": groups})


DESIGNS: dict[str, Callable[[Generator], Design]] = {
    "60 against 60": lambda rng: Design(halves()),
    "1,000 against 1,000": lambda rng: Design(halves(2000)),
    "5 against 5": lambda rng: Design(halves(10)),
    "6 against 114": lambda rng: Design(1 * (np.arange(120) < 6)),
    "40 pairs": partial(paired, pairs=40),
    "40 pairs, named as batches": partial(paired, pairs=40, role="batch"),
    "8 pairs": partial(paired, pairs=8),
    "2 cages against 2": partial(cages, sizes=[10] * 4, cases=2),
    "4 cages against 4": partial(cages, sizes=[5] * 8, cases=4),
    "2 cages against 18": partial(cages, sizes=[5] * 20, cases=2),
    "20 families of 1 to 30": partial(cages, sizes=[30, 20] + [1, 3, 6] * 6, cases=10),
    "the run gives the class, but for 2": partial(run, crossed=2),
    "the run gives the class, but for 10": partial(run, crossed=10),
    "the run gives the class, but for one cage": cages_in_runs,
    "skewed confounder": partial(covariate, acts=lambda z: z),
    "skewed confounder, by its log": partial(covariate, acts=np.log),
    "confounder with 30% gaps": partial(covariate, acts=np.log, gaps=0.3),
    "a long-tailed trait": lambda rng: Design(rng.lognormal(size=120)),
    "one odd sample": lambda rng: odd_sample(rng, halves(40)),
    "one odd sample, at a long tail's end": lambda rng: odd_sample(
        rng, rng.lognormal(size=120)
    ),
    "one trait value 5 SD out": partial(odd_value, value=5),
    "one trait value 10 SD out": partial(odd_value, value=10),
    "one trait value 100 SD out": partial(odd_value, value=100),
    "the commonest taxon blooms": lambda rng: Design(halves(), bloom=8),
    "a number, constant in 12 subjects": partial(visits, subjects=12, within=0),
    "a number, changing in 12 subjects": partial(visits, subjects=12, within=1),
    "max_features=5": lambda rng: Design(halves(), options={"max_features": 5}),
    "full covariance": lambda rng: Design(halves(), options={"covariance": "full"}),
}


def fit(name: str, seed: int) -> pd.DataFrame:
    """Return one simulation's effects, and the `true` ones."""
    rng = np.random.default_rng(seed)
    design = DESIGNS[name](rng)
    y, numeric = design.y, design.y.dtype.kind == "f"
    true = np.zeros(FEATURES)
    true[-10:] = rng.uniform(1, 2, 10) * rng.choice([-1, 1], 10) / (1 + numeric)
    baseline = rng.normal(0, 2, FEATURES)
    true[baseline.argmax()] += design.bloom
    score = (y - y.mean()) / y.std() if numeric else y
    latent = baseline + np.outer(score, true) + design.shifts
    latent += rng.normal(size=latent.shape) * rng.uniform(0.7, 1.5, FEATURES)
    latent[rng.random(latent.shape) > rng.beta(3, 1, FEATURES)] = -np.inf
    reads = (10_000 * rng.lognormal(0, 0.5, len(y))).astype(int)
    counts = pd.DataFrame(rng.multinomial(reads, softmax(latent, axis=1)))
    counts = counts.rename(columns=str)

    recorded = y if design.recorded is None else design.recorded
    kind = PAMIRRegressor if numeric else PAMIRClassifier
    options = {} if numeric else {"positive_class": 1}
    model = kind(calibrate=False, **options, **design.options)
    effects = model.fit(counts, recorded, **design.given).effects_
    true *= model._model.effects.unit / y.std() / np.log(2)
    return effects.join(pd.Series(true, counts.columns, name="true"), how="inner")


def score(name: str, count: int) -> dict[str, float]:
    rows = pd.concat([fit(name, seed).assign(seed=seed) for seed in range(count)])
    true, moved, found = rows["true"], rows["true"] != 0, rows["q-value"] < 0.05
    held = ~((true < rows["lower"]) | (rows["upper"] < true))
    finds = pd.DataFrame({"false": found & ~moved, "all": found})
    finds = finds.groupby(rows["seed"]).sum()
    return {
        "false at q < 0.05": (finds["false"] / finds["all"].clip(1)).mean(),
        "power": found[moved].mean(),
        "covered, no effect": held[~moved].mean(),
        "covered, some effect": held[moved].mean(),
        "slope": true @ rows["log2-fold-change"] / (true @ true),
    }


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--replications", type=int, default=40)
    arguments.add_argument("--only", default="", help="a part of the designs' names")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", PAMIRWarning)
    names = [name for name in DESIGNS if options.only in name]
    results = {name: score(name, options.replications) for name in names}
    show("Awkward designs", pd.DataFrame(results).T)


if __name__ == "__main__":
    main()
