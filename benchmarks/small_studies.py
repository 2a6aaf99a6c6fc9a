"""Effects in small, paired and longitudinal studies, beside a moderated t-test.

Real samples are dealt into a design at random, and a tenth of their features are
thinned according to the trait. The peer is told the design: it takes subjects as
fixed effects and averages cages.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, show
from scipy import stats
from scipy.special import softmax
from tables import read_study

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.effects.mixed_model import moderate, q_values
from q2_pamir.numerics.arrays import Array

Generator = np.random.Generator
SOURCES = {
    "mice": "mouse-antibiotic",
    "people": "twins-bmi",
    "visits": "irritable-bowel",
}


@dataclass(frozen=True)
class SmallDesign:
    source: str
    hosts: int
    visits: int
    size: float  # of the effects, in log2
    trait: Callable[[Array, Array, Generator], Array]  # of host and visit
    across: float = 1  # the effect across hosts, over the effect within them
    dropouts: int = 0  # hosts who come only once, and differ from the rest


def first(cases: int) -> Callable[..., Array]:
    return lambda host, visit, rng: 1 * (host < cases)


def later(host: Array, visit: Array, rng: Generator) -> Array:
    return visit


def crossed(host: Array, visit: Array, rng: Generator) -> Array:
    return (host + visit) % 2


def drifting(host: Array, visit: Array, rng: Generator) -> Array:
    return rng.normal(size=host.max() + 1)[host] + rng.normal(0, 0.5, len(host))


DESIGNS = {
    "3 mice against 3": SmallDesign("mice", 6, 1, 5, first(3)),
    "5 mice against 5": SmallDesign("mice", 10, 1, 3, first(5)),
    "6 people against 6": SmallDesign("people", 12, 1, 6, first(6)),
    "10 people against 100": SmallDesign("people", 110, 1, 3, first(10)),
    "4 cages against 4": SmallDesign("visits", 8, 4, 6, first(4)),
    "8 pairs": SmallDesign("visits", 8, 2, 2, later),
    "15 pairs": SmallDesign("visits", 15, 2, 2, later),
    "a crossover of 12": SmallDesign("visits", 12, 2, 2, crossed),
    "a slope within 30 subjects": SmallDesign("visits", 30, 4, 1, drifting, 0),
    "the same, reversed across them": SmallDesign("visits", 30, 4, 1, drifting, -2),
    "no effect: 5 mice against 5": SmallDesign("mice", 10, 1, 0, first(5)),
    "no effect: 10 against 100": SmallDesign("people", 110, 1, 0, first(10)),
    "no effect: 4 cages against 4": SmallDesign("visits", 8, 4, 0, first(4)),
    "no effect: 8 pairs": SmallDesign("visits", 8, 2, 0, later),
    "no effect: dropouts differ": SmallDesign("visits", 70, 2, 0, later, dropouts=21),
}


def samples_by_host(folder: Path) -> list[Array]:
    """Return each host's counts of the 150 commonest features."""
    counts, metadata = read_study(folder)
    counts = counts[(counts > 0).mean().nlargest(150).loc[lambda x: x >= 0.25].index]
    deep = counts.sum(axis=1) >= 500
    hosts = metadata.get("subject", metadata.index.to_series())[deep]
    return [rows.to_numpy(int) for _, rows in counts[deep].groupby(hosts)]


def thinned(counts: Array, log2: Array, rng: Generator) -> Array:
    """Give `counts` these fold changes, and then a depth that does not show them."""
    kept = counts * np.exp2(log2 - log2.max(axis=0))
    depth = np.minimum(counts.sum(axis=1) / 2, rng.lognormal(10.3, 0.3, len(counts)))
    chances = np.minimum(depth / kept.sum(axis=1), 1)[:, None] * kept
    return rng.binomial(counts, chances / np.maximum(counts, 1))


def some_effects(counts: Array, size: float, rng: Generator) -> Array:
    effects, common = np.zeros(counts.shape[1]), (counts > 0).mean(axis=0) > 0.5
    moved = rng.permutation(np.flatnonzero(common))[: len(effects) // 10]
    effects[moved] = size * (-1.0) ** np.arange(len(moved))
    return effects


def moderated_t(counts: Array, y: Array, host: Array, visit: Array) -> Array:
    """Return estimates and q-values, (2, p), from centred log-ratios."""
    logs = np.log2(counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    nuisance = np.eye(host.max() + 1)[host]
    if pd.Series(y).groupby(host).nunique().max() == 1:
        logs, y = (nuisance.T @ x / nuisance.sum(axis=0).mean() for x in (logs, y))
        nuisance = np.ones((len(y), 1))
    elif (y != visit).any() and y.dtype.kind == "i":  # a crossover's period
        nuisance = np.column_stack([nuisance, visit])
    columns = np.column_stack([y, nuisance])
    solver, spare = np.linalg.pinv(columns), len(y) - columns.shape[1]
    slopes = solver @ logs
    variances = np.sum((logs - columns @ slopes) ** 2, axis=0) / spare + 1e-8
    variances, freedom = moderate(variances, spare, logs.T[:, :0], variances > 0)
    change = slopes[0] - np.median(slopes[0])
    t = change / np.sqrt(variances * np.sum(solver[0] ** 2))
    return np.array([change, q_values(2 * stats.t.sf(abs(t), freedom)[:, None])[:, 0]])


def effects_of(
    counts: Any, y: Array, options: Any = None, **given: Any
) -> pd.DataFrame:
    counts = pd.DataFrame(counts).rename(columns=str)
    kind = PAMIRRegressor if y.dtype.kind == "f" else PAMIRClassifier
    model = kind(calibrate=False, **options or {}).fit(counts, y, **given)
    return model.effects_.reindex(counts.columns)


def one_study(design: SmallDesign, hosts: list[Array], rng: Generator) -> list[Any]:
    """Return the power and the share of false discoveries, for PAMIR and its peer."""
    hosts = [own for own in hosts if len(own) >= design.visits]
    chosen = rng.permutation(len(hosts))[: design.hosts]
    counts = np.vstack([rng.permutation(hosts[k])[: design.visits] for k in chosen])
    host, visit = np.divmod(np.arange(len(counts)), design.visits)
    y, truth = design.trait(host, visit, rng), some_effects(counts, design.size, rng)
    usual = pd.Series(y).groupby(host).transform("mean").to_numpy()
    log2 = np.outer(y + (design.across - 1) * usual, truth)
    log2 += np.outer(host < design.dropouts, some_effects(counts, 3, rng))
    period = design.trait is crossed
    log2 += period * np.outer(visit, some_effects(counts, 1, rng))
    came = (host >= design.dropouts) | (visit == 0)
    counts, y, host, visit = (
        x[came] for x in (thinned(counts, log2, rng), y, host, visit)
    )

    known = pd.DataFrame({"period": visit}) if period else None
    own = effects_of(counts, y, groups=host, covariates=known)
    scores = []
    for change, q in (
        own[["log2-fold-change", "q-value"]].to_numpy().T,
        moderated_t(counts, y, host, visit),
    ):
        found, right = q < 0.05, (q < 0.05) & (change * truth > 0)
        power = right.sum() / np.count_nonzero(truth) if design.size else np.nan
        scores += [power, (found & ~right).sum() / max(found.sum(), 1)]
    return scores


def small_designs(folder: Path, count: int) -> None:
    hosts = {name: samples_by_host(folder / study) for name, study in SOURCES.items()}
    rows = {}
    for name, design in DESIGNS.items():
        seeds = map(np.random.default_rng, range(count))
        studies = [one_study(design, hosts[design.source], rng) for rng in seeds]
        rows[name] = np.mean(studies, axis=0)
    columns = pd.MultiIndex.from_product([["PAMIR", "moderated t"], ["power", "false"]])
    table = pd.DataFrame(rows, columns).T
    null = table.isna().any(axis=1)
    means = {
        "mean, with effects": table[~null].mean(),
        "mean, without": table[null].mean(),
    }
    show("Small designs", pd.concat([table, pd.DataFrame(means).T]))


def known_answers(folder: Path, count: int) -> None:
    def real(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        counts, metadata = read_study(folder / "designs" / name)
        y = metadata["trait"].to_numpy()
        options = {"reference_class": {"plaque": "subgingival"}.get(name, "before")}
        found = effects_of(counts, y, options, groups=metadata["subject"])
        return found, (counts > 0).groupby(y).mean()

    found, seen = real("clindamycin")
    gone = found[(seen.loc["before"] >= 0.7) & (seen.loc["treated"] <= 0.15)]
    falls = (gone["share-q-value"] < 0.05) & (gone["share-log2-fold-change"] < 0)
    results = {f"clindamycin: of {len(gone)} wiped out, falling in share": falls.sum()}

    path = folder / "designs" / "plaque" / "truth.tsv"
    truth = pd.read_csv(path, sep="\t", dtype=str).set_index("Feature ID")["direction"]
    found = real("plaque")[0].join(truth, how="inner").query("`q-value` < 0.05")
    right = (found["log2-fold-change"] > 0) == (found["direction"] == "up")
    results |= {"plaque: right": right.sum(), "plaque: wrong": (~right).sum()}

    means = np.mean([collapse(np.random.default_rng(k)) for k in range(count)], axis=0)
    for name, mean in zip(
        ("the typical one", "3 others", "the load"), means, strict=True
    ):
        results[f"steady features while 80% fall, against {name}"] = mean
    show("Known answers", pd.Series(results).to_frame("result"))


def collapse(rng: Generator) -> list[float]:
    """Return the mean effect of 17 steady features, under each kind of reference."""
    y, falls = np.arange(40) % 2, -rng.uniform(2, 6, 100) * (np.arange(100) >= 20)
    logs = rng.normal(rng.normal(0, 1.5, 100) + np.log(2) * np.outer(y, falls))
    logs[:, :3] += 2
    counts = rng.multinomial(20_000, softmax(logs, axis=1))
    load = 1e6 * np.exp(logs).sum(axis=1) * rng.lognormal(0, 0.3, 40)
    tables = [
        effects_of(counts, y),
        effects_of(counts, y, {"reference_features": [0, 1, 2]}),
        effects_of(counts, y, total_load=load),
    ]
    return [table["log2-fold-change"][3:20].mean() for table in tables]


def main() -> None:
    arguments = parser(__doc__, "the folder of the real studies")
    arguments.add_argument("--replications", type=int, default=60)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", PAMIRWarning)
    known_answers(options.folder, options.replications)
    small_designs(options.folder, options.replications)


if __name__ == "__main__":
    main()
