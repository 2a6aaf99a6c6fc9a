"""Time and memory on real studies, as ratios from one run.

The first five parts take about three minutes; ask for the others with --only.
`waiting` needs q2-feature-table, and `against_sample_classifier` that plugin.
"""

import contextlib
import io
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import biom
import numpy as np
import pandas as pd
import qiime2
from common import RealStudy, load_studies, load_study, parser, run_each, seconds, show
from qiime2.plugins import pamir
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from tables import MissingStudy, find_studies, read_study
from threadpoolctl import threadpool_limits
from timed import HERE, in_process

from q2_pamir import PAMIRClassifier, PAMIRWarning
from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import sparse_study
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.options import Options
from q2_pamir.study.tables.counts import read_counts

ROUNDS = 3
# Between them: shallow and deep, narrow and wide, pairs, several classes, a number.
SAMPLED = (
    "crohns-ileum",
    "cirrhosis",
    "colorectal-tumor-otu",
    "irritable-bowel",
    "vaginal-ph",
    "soil-ph",
)


def _present(folder: Path, names: tuple[str, ...]) -> list[RealStudy]:
    return [load_study(path) for path in find_studies(folder) if path.name in names]


def _saved(table: pd.DataFrame, metadata: pd.DataFrame, stem: str) -> list[str]:
    """Save a study, and return the arguments that give it to a command."""
    counts = biom.Table(table.to_numpy().T, list(table), list(table.index))
    qiime2.Artifact.import_data("FeatureTable[Frequency]", counts).save(f"{stem}.qza")
    metadata.filter(["trait", "subject"]).to_csv(f"{stem}.tsv", sep="\t")
    given = ["--i-table", f"{stem}.qza"]
    return [*given, "--m-metadata-file", f"{stem}.tsv", "--m-metadata-column", "trait"]


def _small_study(folder: Path, scratch: str) -> list[str]:
    """Save 16 pairs of samples."""
    try:
        table, metadata = read_study(folder / "designs" / "plaque")
    except MissingStudy:
        table, metadata = read_study(folder / "colorectal-tumor-otu")
    rows = metadata["subject"].isin(np.unique(metadata["subject"])[:16])
    return _saved(table[rows], metadata[rows], f"{scratch}/small")


def _in_turns(commands: dict[str, list[Any]], scratch: str) -> pd.DataFrame:
    """Run commands in turn, several times over, and return each one's medians."""
    for checkout, *arguments in {c[0]: c for c in commands.values()}.values():
        in_process(checkout, scratch, *arguments)  # to warm its caches
    runs = [
        {"command": name} | in_process(checkout, scratch, *arguments)
        for _ in range(ROUNDS)
        for name, (checkout, *arguments) in commands.items()
    ]
    return pd.DataFrame(runs).groupby("command", sort=False).median()


def waiting(folder: Path, release: Path | None) -> None:
    """Time `fit` on 32 samples, against a command that does nearly nothing."""
    with tempfile.TemporaryDirectory() as scratch:
        given = _small_study(folder, scratch)
        fit = ["qiime", "pamir", "fit", *given]
        groups = ["--m-groups-file", given[3], "--m-groups-column", "subject"]
        floor = ["qiime", "feature-table", "presence-absence", *given[:2]]
        commands = {
            "the framework alone": [HERE, *floor],
            "fit": [HERE, *fit],
            "fit, with groups": [HERE, *fit, *groups],
        }
        if release:
            commands["the release's fit"] = [release, *fit]
            commands["the release's, with groups"] = [release, *fit, *groups]
        times = _in_turns(commands, scratch)
    times[["ratio", "ratio of CPU"]] = (times / times.iloc[0])[["seconds", "of CPU"]]
    show("Whole commands on 32 samples", times, 2)


def wide_tables(folder: Path, release: Path | None) -> None:
    """Time a fit with its effects on 100 samples of up to 10,000 features."""
    tables = {}
    names = ("house-town", "twins-bmi", "colorectal-tumor-otu", "diabetes")
    for study in _present(folder, names):
        rows = np.random.default_rng(0).permutation(len(study.y))[:100]
        counts, y = study.counts[rows], study.y[rows]
        commonest = np.argsort(-(counts > 0).sum(axis=0), kind="stable")[:10_000]
        y = y if study.classes else y > np.median(y)
        tables[study.name] = np.ascontiguousarray(counts[:, np.sort(commonest)]), y
    for reads in (30_000, 3_000_000):
        drawn = sparse_study(100, 10_000, reads, 0, classes=2)
        tables[f"simulated, {reads:,} reads"] = drawn.counts, drawn.y
    found = {}
    for name, (counts, y) in tables.items():
        own, peer = (
            seconds(model.fit, counts, y, runs=5)
            for model in (PAMIRClassifier(), RandomForestClassifier(random_state=0))
        )
        found[name] = [counts.shape[1], np.mean(counts == 0), own, own / peer]
    columns = ["features", "zeros", "seconds", "to 100 trees"]
    show("A fit with effects, on 100 samples", pd.DataFrame(found, columns).T, 2)


def against_release(folder: Path, release: Path | None) -> None:
    if release is None:
        raise MissingStudy("It needs --release.")
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for study in _present(folder, SAMPLED):
            y = study.y if study.classes else study.y.astype(float)
            given = {"counts": study.counts, "y": y}
            if study.groups is not None:
                given["groups"] = pd.factorize(study.groups)[0]
            np.savez(path := f"{scratch}/study.npz", **given)
            own, old = (
                pd.Series(in_process(checkout, scratch, "estimator", path))
                for checkout in (HERE, release)
            )
            rows[study.name] = (own / old)[["fit", "predict", "peak MB"]]
    table = pd.DataFrame(rows).T.rename(columns={"peak MB": "peak memory"})
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    show("A fit with effects, and a prediction, as ratios to the release's", table, 2)


def profiles(folder: Path, release: Path | None) -> None:
    """Time a fit to each table as proportions, against one to its counts."""
    rows = {}
    for study in _present(folder, SAMPLED[:3]):
        shares = study.counts / study.counts.sum(axis=1, keepdims=True)
        counts, profile = (
            seconds(PAMIRClassifier().fit, table, study.y, study.groups)
            for table in (study.counts, shares)
        )
        rows[study.name] = {"counts": counts, "ratio": profile / counts}
    show("A profile against counts, in seconds", pd.DataFrame(rows).T, 2)


def adapting(folder: Path, release: Path | None) -> None:
    """Time `adapt` on 1,000 labelled samples, against a fit of that table."""
    rows = {}
    for features in (100, 1000):
        drawn, model = sparse_study(1000, features, 20_000, 0, 2), PAMIRClassifier()
        fit = seconds(model.fit, drawn.counts, drawn.y)
        ratio = seconds(model.adapt, drawn.counts, drawn.y) / fit
        rows[f"{features:,} simulated features"] = {"fit": fit, "ratio": ratio}
    show("adapt against a fit, in seconds", pd.DataFrame(rows).T, 2)


def shortcuts(folder: Path, release: Path | None) -> None:
    """Time a whole `fit` with a library's usual way in place of each of our own."""
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        studies = {"32 samples": _small_study(folder, scratch)}
        for name in ("mouse-antibiotic", "cirrhosis"):
            studies[name] = _saved(*read_study(folder / name), f"{scratch}/{name}")
        for name, given in studies.items():
            fit = ["pamir", "fit", *given]
            commands = {
                "as it is": [HERE, "qiime", *fit],
                "solver": [HERE, "solver", *fit],
                "collector": [HERE, "collector", *fit],
                "two jobs": [HERE, "qiime", *fit, "--p-n-jobs", 2],
                "joblib": [HERE, "joblib", *fit, "--p-n-jobs", 2],
            }
            times = _in_turns(commands, scratch)["seconds"]
            rows[name] = {
                "seconds": times["as it is"],
                "logistic solver": 1 - times["as it is"] / times["solver"],
                "garbage collector": 1 - times["as it is"] / times["collector"],
                "forking two jobs": 1 - times["two jobs"] / times["joblib"],
            }
    show("The share of a whole fit that each shortcut saves", pd.DataFrame(rows).T, 2)


def one_fold(folder: Path, release: Path | None) -> None:
    def own(study: RealStudy, test: Array, effects: bool) -> None:
        model = train(study.part(~test), Options(), effects=effects)
        prediction_table(model, NewSamples(read_counts(study.counts[test]), None, None))

    def forest(study: RealStudy, test: Array) -> None:
        kind = RandomForestClassifier if study.classes else RandomForestRegressor
        model = kind(100, random_state=0).fit(study.counts[~test], study.y[~test])
        model.predict(study.counts[test])

    rows = {}
    for study in load_studies(folder):
        _, test = next(study.splits())
        slow = study.classes is None and study.counts.size > 10**6
        peer = seconds(forest, study, test, runs=1 if slow else 5)
        alone, whole = (seconds(own, study, test, e, runs=5) for e in (False, True))
        rows[study.name] = [alone, alone / peer, whole / peer]
    table = pd.DataFrame(rows, ["seconds", "to 100 trees", "with effects"]).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    show("Fit and predict one fold", table, 2)


def large_pages(folder: Path, release: Path | None) -> None:
    """Measure the reports on 10,000 samples or features, and open them in Chromium."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from browsers import start_chromium

    def simulate(n: int, p: int) -> tuple[Any, Any]:
        table, trait = pamir.methods.simulate(n_samples=n, n_features=p, n_classes=2)
        return table, trait.view(qiime2.Metadata).get_column("trait")

    tall, wide = simulate(10_000, 50), simulate(100, 10_000)
    with contextlib.redirect_stderr(io.StringIO()):
        fitted = pamir.pipelines.fit(*tall)
        (predictions,) = pamir.methods.predict_pamir(tall[0], fitted.model)
        show_on = pamir.visualizers
        pages = {
            "accuracy": fitted.cv_plot,
            "features, of 10,000 samples": fitted.loadings_plot,
            "predictions": show_on.plot_predictions(tall[0], fitted.model)[0],
            "evaluation": show_on.evaluate_predictions(predictions, tall[1])[0],
            "10,000 features": show_on.plot_loadings(pamir.methods.fit_pamir(*wide)[0])[
                0
            ],
        }
    rows = {}
    with start_chromium() as browser, tempfile.TemporaryDirectory() as scratch:
        for k, (name, page) in enumerate(pages.items()):
            page.export_data(str(out := Path(scratch, str(k))))
            size = sum(path.stat().st_size for path in out.rglob("*.*")) / 1e6
            rows[name] = [
                size,
                seconds(browser.get, (out / "index.html").as_uri(), runs=1),
            ]
    show(
        "Large reports",
        pd.DataFrame(rows, ["MB, with downloads", "seconds to open"]).T,
        2,
    )


def against_sample_classifier(folder: Path, release: Path | None) -> None:
    rows = {}
    for name in ("twins-bmi", "soil-ph"):
        with tempfile.TemporaryDirectory() as scratch:
            given = _saved(*read_study(folder / name), f"{scratch}/study")
            run = partial(in_process, HERE, scratch, "qiime")
            run("pamir", "simulate")  # to warm the command line's cache
            own = run("pamir", "fit", *given)["seconds"]
            peer = run("sample-classifier", "regress-samples-ncv", *given)["seconds"]
        rows[name] = {"fit": own, "peer": peer, "ratio": own / peer}
    show("Whole commands, in seconds", pd.DataFrame(rows).T, 2)


def _table(study: RealStudy) -> qiime2.Artifact:
    features = [f"f{j}" for j in range(study.counts.shape[1])]
    table = biom.Table(study.counts.T, features, study.metadata.index)
    return qiime2.Artifact.import_data("FeatureTable[Frequency]", table)


def _time_fit(study: RealStudy, runs: int, **parameters: Any) -> float:
    """Time `fit` in this process, and so without start-up."""
    metadata = qiime2.Metadata(study.metadata.filter(["trait", "subject"]))
    if study.groups is not None:
        parameters["groups"] = metadata.get_column("subject")
    fit = partial(pamir.pipelines.fit, **parameters)
    with contextlib.redirect_stderr(io.StringIO()):
        return seconds(fit, _table(study), metadata.get_column("trait"), runs=runs)


def baselines(folder: Path, release: Path | None) -> None:
    studies, rows = load_studies(folder), {}
    _time_fit(min(studies, key=lambda study: study.counts.size), 1)  # imports
    for study in studies:
        alone = _time_fit(study, 1, baselines=False)
        rows[study.name] = [alone, _time_fit(study, 1) / alone]
    show("fit", pd.DataFrame(rows, ["seconds without baselines", "with, ×"]).T, 2)


def two_jobs(folder: Path, release: Path | None) -> None:
    rows = {}
    for study in load_studies(folder):
        if study.name in ("colorectal-stool", "irritable-bowel", "calprotectin"):
            one, two = (_time_fit(study, 3, n_jobs=n) for n in (1, 2))
            rows[study.name] = {"one": one, "two": two, "gain": one / two}
    show("fit by n_jobs, in seconds", pd.DataFrame(rows).T, 2)


def main() -> None:
    quick = [waiting, wide_tables, against_release, profiles, adapting]
    slow = [shortcuts, one_fold, large_pages, against_sample_classifier]
    parts = {part.__name__: part for part in [*quick, *slow, baselines, two_jobs]}
    arguments = parser(__doc__, "the folder of studies, or a clone of MLRepo")
    arguments.add_argument("--release", type=Path, help="a checkout to compare with")
    arguments.add_argument("--only", nargs="+", choices=parts, default=[*parts][:5])
    options = arguments.parse_args()
    release = options.release and options.release.resolve()
    warnings.simplefilter("ignore", PAMIRWarning)
    with threadpool_limits(1):
        run_each([parts[name] for name in options.only], options.folder, release)


if __name__ == "__main__":
    main()
