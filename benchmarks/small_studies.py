"""Effects in small, repeated and patchy studies, beside a moderated t-test.

Real samples are dealt into a design at random, and a tenth of their features are
thinned according to the trait. The peer is told the design: it takes subjects and
visits as fixed effects, and averages cages.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, run_each, show
from scipy import optimize, stats
from scipy.special import digamma, expit, polygamma, softmax
from tables import MissingStudy, read_study

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.effects.moderation import q_values
from q2_pamir.numerics.arrays import Array

Generator = np.random.Generator
MICE, PEOPLE, VISITS = "mouse-antibiotic", "twins-bmi", "irritable-bowel"
SPARSE, HOUSES = "fatigue", "house-town"
Q_VALUES = ["joint-q-value", "q-value", "presence-q-value", "carriers-q-value"]


@dataclass(frozen=True)
class Case:
    counts: Array
    y: Array
    truth: Array  # each feature's effect, of which only the sign is judged
    host: Array
    given: dict[str, Any] = field(default_factory=dict)  # to `fit`, besides groups
    options: dict[str, Any] = field(default_factory=dict)
    known: list[Array] = field(default_factory=list)  # the peer's other columns
    exposure: Array | None = None  # what the peer tests, if not `y`


@dataclass(frozen=True)
class Dealer:
    """Deals real samples, and effects to put in them."""

    folder: Path
    rng: Generator

    def deal(
        self, study: str, hosts: int, visits: int = 1, features: str = "common"
    ) -> tuple[Array, Array, Array]:
        """Return counts, with each sample's host and visit."""
        pool = samples_by_host(self.folder / study, features)
        pool = [own for own in pool if len(own) >= visits]
        chosen = self.rng.permutation(len(pool))[:hosts]
        counts = np.vstack([self.rng.permutation(pool[k])[:visits] for k in chosen])
        counts = counts[:, np.count_nonzero(counts, axis=0) >= 3]
        return counts, *np.divmod(np.arange(len(counts)), visits)

    def effects(self, counts: Array, size: float, share: float = 0.1) -> Array:
        """Give a `share` of the features, from the commonest half, a rise or a fall."""
        seen, effects = (counts > 0).mean(axis=0), np.zeros(counts.shape[1])
        common = np.flatnonzero(seen >= min(0.5, np.median(seen)))
        moved = self.rng.permutation(common)[: round(share * len(effects))]
        effects[moved] = size * (-1.0) ** np.arange(len(moved))
        return effects


@cache
def samples_by_host(folder: Path, features: str) -> list[Array]:
    """Return each host's counts of the common, the patchy or the rare features too."""
    counts, metadata = read_study(folder)
    seen = (counts > 0).mean()
    chosen = {
        "common": seen[seen >= 0.25].nlargest(150),
        "patchy": counts.sum()[seen.between(0.2, 0.8)].nlargest(150),
        "rare": seen.nlargest(1000),
    }
    counts = counts[chosen[features].index]
    deep = counts.sum(axis=1) >= 500
    hosts = metadata.get("subject", metadata.index.to_series())[deep]
    return [rows.to_numpy(int) for _, rows in counts[deep].groupby(hosts)]


def thinned(counts: Array, log2: Array, rng: Generator) -> Array:
    """Give `counts` these fold changes, and then a depth that does not show them."""
    kept = counts * np.exp2(log2 - log2.max(axis=0))
    depth = np.minimum(counts.sum(axis=1) / 2, rng.lognormal(10.3, 0.3, len(counts)))
    chances = np.minimum(depth / kept.sum(axis=1), 1)[:, None] * kept
    return rng.binomial(counts, chances / np.maximum(counts, 1))


def apart(
    dealer: Dealer, study: str, cases: int, controls: int, size: float, **dealt: Any
) -> Case:
    counts, host, _ = dealer.deal(study, cases + controls, **dealt)
    y, truth = 1 * (host < cases), dealer.effects(counts, size)
    return Case(thinned(counts, np.outer(y, truth), dealer.rng), y, truth, host)


def paired(dealer: Dealer, hosts: int, size: float, crossed: bool = False) -> Case:
    counts, host, visit = dealer.deal(VISITS, hosts, 2)
    y, truth = (visit + host) % 2 if crossed else visit, dealer.effects(counts, size)
    log2 = np.outer(y, truth) + np.outer(visit, dealer.effects(counts, 1 * crossed))
    case = Case(thinned(counts, log2, dealer.rng), y, truth, host)
    if not crossed:
        return case
    period = pd.DataFrame({"period": visit})
    return replace(case, given={"covariates": period}, known=[visit])


def drifting(dealer: Dealer, across: float) -> Case:
    """A number has a slope of 1 within subjects, and another across them."""
    counts, host, _ = dealer.deal(VISITS, 30, 4)
    usual, drift = dealer.rng.normal(size=30)[host], dealer.rng.normal(0, 0.5, 120)
    truth = dealer.effects(counts, 1)
    log2 = np.outer(drift + across * usual, truth)
    return Case(thinned(counts, log2, dealer.rng), usual + drift, truth, host)


def trial(dealer: Dealer, size: float, by_hand: bool = False) -> Case:
    """Two arms of eight share a sharp rise or fall, and then a slow return."""
    counts, host, visit = dealer.deal(VISITS, 16, 5)
    arm, day = host % 2, np.array([0, 3, 7, 60, 120.0])[visit]
    treated, truth = arm * (visit > 0), dealer.effects(counts, size)
    course = np.outer(np.exp(-day / 400) * (day > 0), dealer.effects(counts, 4, 0.3))
    counts = thinned(counts, np.outer(treated, truth) + course, dealer.rng)
    case = Case(
        counts, treated, truth, host, known=[np.eye(5)[visit]], exposure=treated
    )
    if by_hand:
        return replace(case, given={"covariates": pd.DataFrame({"a": arm, "d": day})})
    return replace(case, y=arm, given={"time": day}, options={"comparison": "change"})


def patchy(dealer: Dealer, size: float, lost: float) -> Case:
    """Features change by `size` in their carriers, or are `lost` from some."""
    counts, host, _ = dealer.deal(PEOPLE, 100, features="patchy")
    y, truth = host % 2, dealer.effects(counts, 1)
    gone = (np.outer(2 * y - 1, truth) < 0) & (dealer.rng.random(counts.shape) < lost)
    counts = thinned(counts * ~gone, np.outer(y, size * truth), dealer.rng)
    return Case(counts, y, truth, host)


def dropouts(dealer: Dealer) -> Case:
    counts, host, y = dealer.deal(VISITS, 70, 2)
    counts = thinned(counts, np.outer(host < 21, dealer.effects(counts, 3)), dealer.rng)
    came = (host >= 21) | (y == 0)
    return Case(counts[came], y[came], np.zeros(counts.shape[1]), host[came])


def one_site_varies(dealer: Dealer) -> Case:
    """Only one sample, which is odd anyway, has a number other than its site's."""
    counts, host, visit = dealer.deal(VISITS, 20, 4)
    usual, odd = dealer.rng.normal(size=20)[host], (host + visit) == 0
    counts = thinned(counts, np.outer(odd, abs(dealer.effects(counts, 6))), dealer.rng)
    return Case(
        counts, usual + odd / 2, np.zeros(counts.shape[1]), host, exposure=usual
    )


def confounded(dealer: Dealer, by: str) -> Case:
    """Nothing follows the class but what also sets it: depth, a batch or an age."""
    counts, host, _ = dealer.deal(PEOPLE, 120, features="rare")
    rng, truth = dealer.rng, np.zeros(counts.shape[1])
    if by == "depth":
        return Case(
            rng.binomial(counts, 0.1 ** (host % 2)[:, None]), host % 2, truth, host
        )
    values = host % 3 - 1.0 if by == "batch" else rng.uniform(-1.5, 1.5, len(host))
    acts = np.abs(values) * 2 - 1.5 if by == "bend" else values
    y = 1 * (rng.random(len(host)) < expit(1.5 * acts))
    log2 = np.outer(acts, dealer.effects(counts, 2, 0.3))
    counts = thinned(counts * (rng.random(counts.shape) < expit(2 + log2)), log2, rng)
    if by == "batch":
        return Case(
            counts, y, truth, host, {"batch": host % 3}, {}, [np.eye(3)[host % 3]]
        )
    ages = pd.DataFrame({"age": values})
    return Case(counts, y, truth, host, {"covariates": ages}, {}, [acts])


DESIGNS: dict[str, Callable[[Dealer], Case]] = {
    "3 mice against 3": lambda d: apart(d, MICE, 3, 3, 5),
    "5 mice against 5": lambda d: apart(d, MICE, 5, 5, 3),
    "6 people against 6": lambda d: apart(d, PEOPLE, 6, 6, 6),
    "10 people against 100": lambda d: apart(d, PEOPLE, 10, 100, 3),
    "4 cages against 4": lambda d: apart(d, VISITS, 4, 4, 6, visits=4),
    "8 pairs": partial(paired, hosts=8, size=2),
    "15 pairs": partial(paired, hosts=15, size=2),
    "a crossover of 12": partial(paired, hosts=12, size=2, crossed=True),
    "a slope within 30 subjects": partial(drifting, across=0),
    "the same, reversed across them": partial(drifting, across=-2),
    "a trial with a curved course": partial(trial, size=2),
    "the same, with a hand-made column": partial(trial, size=2, by_hand=True),
    "patchy: abundance in carriers": partial(patchy, size=3, lost=0),
    "patchy: prevalence": partial(patchy, size=0, lost=0.7),
    "none: 5 mice against 5": lambda d: apart(d, MICE, 5, 5, 0),
    "none: 10 against 100": lambda d: apart(d, PEOPLE, 10, 100, 0),
    "none: 4 against 50, on ASVs": lambda d: apart(
        d, SPARSE, 4, 50, 0, features="rare"
    ),
    "none: 4 cages against 4": lambda d: apart(d, VISITS, 4, 4, 0, visits=4),
    "none: 2 houses against 2": lambda d: apart(d, HOUSES, 2, 2, 0, visits=7),
    "none: 8 pairs": partial(paired, hosts=8, size=0),
    "none: dropouts differ": dropouts,
    "none: a trial": partial(trial, size=0),
    "none: a trial, with a hand-made column": partial(trial, size=0, by_hand=True),
    "none: one site varies": one_site_varies,
    "none: tenfold depth": partial(confounded, by="depth"),
    "none: batches": partial(confounded, by="batch"),
    "none: a confounder": partial(confounded, by="age"),
    "none: a confounder that bends": partial(confounded, by="bend"),
}


def moderated_t(case: Case) -> tuple[Array, Array]:
    """Return limma's estimates and q-values from centred log-ratios (Smyth 2004)."""
    logs = np.log2(case.counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    y = case.y if case.exposure is None else case.exposure
    hosts = 1.0 * (case.host[:, None] == np.unique(case.host))
    if pd.Series(y).groupby(case.host).nunique().max() > 1:
        columns = np.column_stack([y, hosts, *case.known])
    else:
        means = np.linalg.pinv(hosts)
        logs = means @ logs
        columns = means @ np.column_stack([y, np.ones(len(y)), *case.known])
    solver = np.linalg.pinv(columns)
    slopes, half = solver @ logs, (len(logs) - np.linalg.matrix_rank(columns)) / 2
    variances = np.sum((logs - columns @ slopes) ** 2, axis=0) / (2 * half) + 1e-8

    centred = np.log(variances) - digamma(half) + np.log(half)
    excess = max(centred.var(ddof=1) - polygamma(1, half), 1e-5)
    prior = optimize.brentq(lambda a: polygamma(1, a) - excess, 1e-3, 1e6)
    squares = np.exp(centred.mean() + digamma(prior)) + half * variances
    change = slopes[0] - np.median(slopes[0])
    t = change / np.sqrt(squares / (prior + half) * np.sum(solver[0] ** 2))
    return change, q_values(2 * stats.t.sf(abs(t), 2 * (prior + half))[:, None])[:, 0]


def effects_of(
    counts: Any, y: Array, options: Any = None, **given: Any
) -> pd.DataFrame:
    counts = pd.DataFrame(counts).rename(columns=str)
    kind = PAMIRRegressor if y.dtype.kind == "f" else PAMIRClassifier
    model = kind(calibrate=False, **options or {}).fit(counts, y, **given)
    return model.effects_.reindex(counts.columns)


def judge(case: Case) -> dict[tuple[str, str], float]:
    """Return each q-value's power, and its share of false discoveries.

    A discovery with the wrong sign is false. Where there is no effect, that share
    says whether there is any discovery.
    """
    own = effects_of(case.counts, case.y, case.options, groups=case.host, **case.given)
    tests = {name: (own["log2-fold-change"], own[name]) for name in Q_VALUES}
    scores = {}
    for name, (change, q) in (tests | {"moderated t": moderated_t(case)}).items():
        found, right = q < 0.05, (q < 0.05) & (change * case.truth > 0)
        moved = np.count_nonzero(case.truth)
        scores["power", name] = right.sum() / moved if moved else np.nan
        scores["false", name] = (found & ~right).sum() / max(found.sum(), 1)
    return scores


def small_designs(folder: Path, count: int, only: str) -> None:
    rows = {}
    for name in (name for name in DESIGNS if only in name):
        dealers = (Dealer(folder, np.random.default_rng(k)) for k in range(count))
        try:
            rows[name] = pd.DataFrame(judge(DESIGNS[name](d)) for d in dealers).mean()
        except MissingStudy as missing:
            print(f"{name!r} is left out. {missing}")
    table = pd.DataFrame(rows).T
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    null = table.isna().any(axis=1)
    for title, part in ("With effects", table[~null]), ("Without", table[null]):
        part = pd.concat([part, part.mean().to_frame("mean").T])
        show(title, part[["power", "false"]].dropna(axis=1), 2)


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
    found = real("plaque")[0].join(truth, how="inner")
    right = (found["log2-fold-change"] > 0) == (found["direction"] == "up")
    for name in Q_VALUES[:2]:
        results[f"plaque, {name}: right"] = right[found[name] < 0.05].sum()
        results[f"plaque, {name}: wrong"] = (~right)[found[name] < 0.05].sum()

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
    arguments.add_argument("--replications", type=int, default=100)
    arguments.add_argument("--only", default="", help="a part of the designs' names")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", PAMIRWarning)
    if not options.only:
        run_each([known_answers], options.folder, options.replications)
    small_designs(options.folder, options.replications, options.only)


if __name__ == "__main__":
    main()
