"""Time on real studies, as ratios from one run. It needs q2-sample-classifier."""

import contextlib
import io
import subprocess
import sys
import tempfile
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

from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.inputs.options import Options
from q2_pamir.inputs.studies.samples import NewSamples
from q2_pamir.inputs.tables.counts import read_counts
from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train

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


def _table(study: RealStudy) -> qiime2.Artifact:
    features = [f"f{j}" for j in range(study.counts.shape[1])]
    table = biom.Table(study.counts.T, features, study.metadata.index)
    return qiime2.Artifact.import_data("FeatureTable[Frequency]", table)


def against_sample_classifier(folder: Path, jobs: int) -> None:
    def qiime(name: str, table: qiime2.Artifact, *action: str) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            command = [sys.executable, "-m", COMMAND_LINE, *action]
            command += ["--i-table", table.save(f"{scratch}/table.qza")]
            command += ["--m-metadata-file", str(folder / name / "metadata.tsv")]
            command += [
                "--m-metadata-column",
                "trait",
                "--output-dir",
                f"{scratch}/out",
            ]
            subprocess.run(command, check=True, capture_output=True)

    rows = {}
    for study in load_studies(folder):
        if study.name in ("twins-bmi", "soil-ph"):
            timed = partial(seconds, qiime, study.name, _table(study), runs=1)
            own = timed("pamir", "fit")
            peer = timed("sample-classifier", "regress-samples-ncv")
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
        run_parts(__doc__, one_fold, against_sample_classifier, baselines, two_jobs)
