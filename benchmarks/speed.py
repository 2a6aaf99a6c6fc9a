"""Time on real studies, as ratios from one run. It needs q2-sample-classifier."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import biom
import numpy as np
import pandas as pd
import qiime2
from common import RealStudy, load_studies, run_parts, seconds, show
from qiime2.plugins import pamir
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from threadpoolctl import threadpool_limits

from q2_pamir import PAMIRClassifier
from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import sparse_study
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.options import Options
from q2_pamir.study.tables.counts import read_counts

COMMAND_LINE = "rachis_cli" if find_spec("rachis_cli") else "q2cli"


def one_fold(folder: Path, jobs: int) -> None:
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


def wide_tables(folder: Path, jobs: int) -> None:
    """Time a fit with its effects, on 100 samples of 10,000 features."""
    rows = {}
    for reads in (30_000, 3_000_000):
        study = sparse_study(100, 10_000, reads, 0, classes=2)
        own, peer = (
            seconds(model.fit, study.counts, study.y, runs=5)
            for model in (PAMIRClassifier(), RandomForestClassifier(random_state=0))
        )
        rows[f"{reads:,} reads"] = [np.mean(study.counts == 0), own, own / peer]
    show("Fit", pd.DataFrame(rows, ["zeros", "seconds", "to 100 trees"]).T, 2)


def _table(study: RealStudy) -> qiime2.Artifact:
    features = [f"f{j}" for j in range(study.counts.shape[1])]
    table = biom.Table(study.counts.T, features, study.metadata.index)
    return qiime2.Artifact.import_data("FeatureTable[Frequency]", table)


def _qiime(*arguments: Any) -> tuple[float, float]:
    """Run a command, and return its seconds by the clock and of CPU."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", COMMAND_LINE, *map(str, arguments)]
        start = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [*command, "--output-dir", f"{scratch}/out"],
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - start[0], sum(os.times()[2:4]) - start[1]


def _column(name: str, path: Path, column: str) -> list[Any]:
    return [f"--m-{name}-file", path, f"--m-{name}-column", column]


def waiting(folder: Path, jobs: int) -> None:
    """Time `fit` on 32 samples, against a command that does nearly nothing."""
    paired = {study.name: study for study in load_studies(folder / "designs")}["plaque"]
    rows = np.flatnonzero(np.isin(paired.groups, np.unique(paired.groups)[:16]))
    features = pd.read_csv(
        folder / "designs/plaque/table.tsv.gz", sep="\t", usecols=[0], dtype=str
    )
    table = biom.Table(
        paired.counts[rows].T, features.iloc[:, 0], paired.metadata.index[rows]
    )
    lineages = pd.read_csv(folder / "designs/plaque/taxonomy.tsv", sep="\t", dtype=str)
    lineages = lineages.set_index(lineages.columns[0]).rename_axis("Feature ID")
    metadata, load = folder / "designs/plaque/metadata.tsv", qiime2.Artifact.import_data
    with tempfile.TemporaryDirectory() as scratch:
        given = [
            "--i-table",
            load("FeatureTable[Frequency]", table).save(f"{scratch}/t"),
        ]
        fit = ["pamir", "fit", *given, *_column("metadata", metadata, "trait")]
        taxonomy = load("FeatureData[Taxonomy]", lineages).save(f"{scratch}/taxonomy")
        commands = {
            "the framework alone": ["feature-table", "presence-absence", *given],
            "fit": fit,
            "fit, with groups and a taxonomy": [
                *fit,
                *_column("groups", metadata, "subject"),
                "--i-taxonomy",
                taxonomy,
            ],
        }
        rounds = [[_qiime(*command) for command in commands.values()] for _ in range(4)]
    # The first round warms the caches.
    times = pd.DataFrame(np.median(rounds[1:], axis=0), commands, ["seconds", "of CPU"])
    ratios = (times / times.iloc[0]).set_axis(["ratio", "ratio of CPU"], axis=1)
    show(f"32 samples of {table.shape[0]:,} features", times.join(ratios), 2)


def large_pages(folder: Path, jobs: int) -> None:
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


def against_sample_classifier(folder: Path, jobs: int) -> None:
    rows = {}
    for study in load_studies(folder):
        if study.name in ("twins-bmi", "soil-ph"):
            with tempfile.TemporaryDirectory() as scratch:
                given = ["--i-table", _table(study).save(f"{scratch}/table.qza")]
                given += _column(
                    "metadata", folder / study.name / "metadata.tsv", "trait"
                )
                own = _qiime("pamir", "fit", *given)[0]
                peer = _qiime("sample-classifier", "regress-samples-ncv", *given)[0]
            rows[study.name] = {"fit": own, "peer": peer, "ratio": own / peer}
    show("Whole commands, in seconds", pd.DataFrame(rows).T, 2)


def _time_fit(study: RealStudy, runs: int, **parameters: Any) -> float:
    """Time `fit` in this process, and so without start-up."""
    metadata = qiime2.Metadata(study.metadata.filter(["trait", "subject"]))
    if study.groups is not None:
        parameters["groups"] = metadata.get_column("subject")
    fit = partial(pamir.pipelines.fit, **parameters)
    with contextlib.redirect_stderr(io.StringIO()):
        return seconds(fit, _table(study), metadata.get_column("trait"), runs=runs)


def baselines(folder: Path, jobs: int) -> None:
    studies, rows = load_studies(folder), {}
    _time_fit(min(studies, key=lambda study: study.counts.size), 1)  # imports
    for study in studies:
        alone = _time_fit(study, 1, baselines=False)
        rows[study.name] = [alone, _time_fit(study, 1) / alone]
    show("fit", pd.DataFrame(rows, ["seconds without baselines", "with, ×"]).T, 2)


def two_jobs(folder: Path, jobs: int) -> None:
    rows = {}
    for study in load_studies(folder):
        if study.name in ("colorectal-stool", "irritable-bowel", "calprotectin"):
            one, two = (_time_fit(study, 3, n_jobs=n) for n in (1, 2))
            rows[study.name] = {"one": one, "two": two, "gain": one / two}
    show("fit by n_jobs, in seconds", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts(
            __doc__,
            one_fold,
            wide_tables,
            waiting,
            large_pages,
            against_sample_classifier,
            baselines,
            two_jobs,
        )
