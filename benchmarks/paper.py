"""Reproduce the paper's Table 1, Figures 1 and 2, and Table 2."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, show
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedShuffleSplit

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.paper.simulation import paper_study
from q2_pamir.validation.baselines import with_strength

TABLE_1 = {
    (50, 5): (0.170, 0.070),
    (50, 10): (0.257, 0.079),
    (50, 20): (0.393, 0.108),
    (100, 5): (0.121, 0.059),
    (100, 10): (0.199, 0.072),
    (100, 20): (0.280, 0.079),
}
TABLE_2 = {
    "paper, PAMIR": [0.378, 0.300, 0.254, 0.270, 0.305],
    "paper, logistic": [0.406, 0.374, 0.325, 0.341, 0.335],
}
CUTOFFS = [0.3, 0.4, 0.5, 0.6, 0.7]
CUBIC = {"basis": "polynomial", "degree": 3, "dimensions": 1, "min_prevalence": 0}
FULL = CUBIC | {"covariance": "full"}
PLAIN = {"covariance": "full", "shrinkage": 0, "calibrate": False}
VARIANTS = {
    "full": (10_000, FULL),
    "full, 1,000 reads": (1_000, FULL),
    "default covariance": (10_000, CUBIC),
    "plain algorithm": (10_000, CUBIC | PLAIN | {"sampler": "random-walk"}),
}


def replicate(
    n: int, p: int, depth: int, bend: float, options: dict[str, Any], seed: int
) -> tuple[float, float]:
    """Return the error in Γ and the squared error on 50 new samples."""
    study = paper_study(n + 50, p, depth, seed, bend=bend)
    model = PAMIRRegressor(**options).fit(study.counts[:n], study.y[:n])
    truth = study.effects[:-1]
    distance = min(np.linalg.norm(s * model.gamma_[:, 0] - truth) for s in (1, -1))
    return distance, np.mean((model.predict(study.counts[n:]) - study.y[n:]) ** 2)


def replications(count: int, jobs: int, *design: Any) -> np.ndarray:
    return np.array(
        Parallel(jobs)(delayed(replicate)(*design, k) for k in range(count))
    )


def table_1(count: int, slow_count: int, jobs: int) -> None:
    results = {"paper": TABLE_1}
    for name, (depth, options) in VARIANTS.items():
        runs = slow_count if "covariance" in options else count
        results[name] = {
            cell: replications(runs, jobs, *cell, depth, 0, options).mean(axis=0)
            for cell in TABLE_1
        }
    for k, measure in enumerate(["error in Γ", "prediction error"]):
        table = pd.DataFrame(results).apply(lambda cells, k=k: cells.str[k])
        show(f"Table 1, {measure}", table.rename_axis(["n", "p"]))


def figure_1(count: int, jobs: int, figure: Figure) -> None:
    bases = {
        "cubic, full": FULL,
        "default basis, full": FULL | {"basis": "auto"},
        "all defaults": {},
    }
    means = {}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, bend in zip(panels, (0, 0.5, 1), strict=True):
        errors = [
            replications(count, jobs, 100, 10, 10_000, bend, options)[:, 1]
            for options in bases.values()
        ]
        means[f"c = {bend}"] = dict(zip(bases, np.mean(errors, axis=1), strict=True))
        axes.boxplot(errors)
        axes.set_xticklabels([name.replace(" ", "\n") for name in bases])
        axes.set_title(f"c = {bend}")
    panels[0].set_ylabel("Squared prediction error")
    show("Figure 1, mean prediction error (n = 100, p = 10)", pd.DataFrame(means))


def enterotypes(folder: Path, count: int, figure: Figure) -> None:
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0)
    table = pd.read_csv(folder / "proportions.tsv", sep="\t", index_col=0)
    genera = ["Bacteroides", "Prevotella", "Ruminococcus"]
    counts = np.rint(table.loc[genera, metadata.index].T.to_numpy() * 100_000)
    shares = counts / counts.sum(axis=1, keepdims=True)
    y = (metadata["european"] == "yes").to_numpy()
    unpenalised = with_strength(LogisticRegression(max_iter=1000), 1e8)
    methods = {
        "PAMIR, defaults": (PAMIRClassifier(), counts),
        "PAMIR, full": (PAMIRClassifier(covariance="full"), counts),
        "PAMIR, plain": (PAMIRClassifier(**PLAIN), counts),
        "logistic": (unpenalised, shares[:, :2]),
    }
    splitter = StratifiedShuffleSplit(count, test_size=1 / 3, random_state=0)
    errors: dict[str, list[Any]] = {name: [] for name in methods}
    for train, test in splitter.split(counts, y):
        for name, (model, X) in methods.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # separable training sets
                chance = model.fit(X[train], y[train]).predict_proba(X[test])[:, 1:]
            errors[name].append(((chance > CUTOFFS) != y[test, None]).mean(axis=0))
    means = {name: np.mean(rates, axis=0) for name, rates in errors.items()}
    show("Table 2, error rate by cutoff", pd.DataFrame(means | TABLE_2, CUTOFFS))
    axes = figure.subplots()
    axes.boxplot([np.array(rates)[:, 2] for rates in errors.values()])
    axes.set_xticklabels(list(errors))
    axes.set_ylabel("Error rate at cutoff 0.5")


def main() -> None:
    arguments = parser(__doc__, "the folder of the enterotype data")
    arguments.add_argument("--replications", type=int, default=100)
    arguments.add_argument(
        "--slow-replications", type=int, default=20, help="for Figure 1, and `full`"
    )
    arguments.add_argument("--jobs", type=int, default=1)
    arguments.add_argument("--figures", type=Path, default=Path("."))
    options = arguments.parse_args()
    first, second = (Figure((7.5, 3), layout="constrained") for _ in range(2))
    enterotypes(options.folder, options.replications, second)
    table_1(options.replications, options.slow_replications, options.jobs)
    figure_1(options.slow_replications, options.jobs, first)
    first.savefig(options.figures / "paper-figure-1.png", dpi=100)
    second.savefig(options.figures / "paper-figure-2.png", dpi=100)


if __name__ == "__main__":
    main()
