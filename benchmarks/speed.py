"""Time and memory, each as a ratio to a peer measured in the same run."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from common import load_studies, parser, show
from scipy.special import softmax
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from threadpoolctl import threadpool_limits

from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.core.sampling.chains import Chains, Target
from q2_pamir.core.structures import Gaussian, to_ratios

SCALE = Path(__file__).with_name("scale.py")


def seconds(function: Callable[..., Any], *arguments: Any, runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def one_fold(folder: Path) -> None:
    def pamir(study: Any, test: Array) -> None:
        study.fit(~test).predict(study.counts[test])

    def forest(study: Any, test: Array, trees: int) -> None:
        kind = RandomForestClassifier if study.classes else RandomForestRegressor
        model = kind(trees, random_state=0).fit(study.counts[~test], study.y[~test])
        model.predict(study.counts[test])

    rows = {}
    for study in load_studies(folder):
        _, test = next(study.splits())
        own = seconds(pamir, study, test)
        rows[study.name] = {"seconds": own} | {
            f"to {trees} trees": own / seconds(forest, study, test, trees)
            for trees in (500, 100)
        }
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    show("Fit and predict one fold", table, 2)


def whole_process(folder: Path) -> None:
    import biom
    import qiime2

    study = folder / "infant-age"
    counts = pd.read_csv(study / "table.tsv.gz", sep="\t", index_col=0)
    table = biom.Table(counts.to_numpy(), counts.index, counts.columns)
    with tempfile.TemporaryDirectory() as scratch:
        artifact = qiime2.Artifact.import_data("FeatureTable[Frequency]", table)
        path = artifact.save(f"{scratch}/table.qza")

        def qiime(*action: str) -> None:
            shutil.rmtree(f"{scratch}/out", ignore_errors=True)
            command = [
                sys.executable,
                "-m",
                "q2cli",
                *action,
                "--i-table",
                path,
                "--m-metadata-file",
                str(study / "metadata.tsv"),
                "--m-metadata-column",
                "trait",
                "--output-dir",
                f"{scratch}/out",
            ]
            subprocess.run(command, check=True, capture_output=True)

        rivals = [("pamir", "fit-pamir"), ("sample-classifier", "fit-regressor")]
        times = [[seconds(qiime, *r, runs=1) for r in rivals] for _ in range(7)]
        own, peer = np.min(times, axis=0)
    print(f"\nfit-pamir {own:.2f} s, fit-regressor {peer:.2f} s: {own / peer:.2f}×")


def start_up(folder: Path) -> None:
    def timed(before: str, measured: str, **environment: str) -> float:
        script = (
            f"import time\n{before}\nstart = time.perf_counter()\n{measured}\n"
            "print(time.perf_counter() - start)"
        )
        command = [sys.executable, "-c", script]
        return float(subprocess.check_output(command, env=os.environ | environment))

    framework = "import qiime2.plugin, q2_types.feature_table, q2_types.feature_data"
    added = min(timed(framework, "import q2_pamir.plugin_setup") for _ in range(3))
    print(f"\nRegistration adds {added:.3f} s")
    fit = "R().fit([[i, 20 - i, 5] for i in range(20)], range(20))"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            timed(
                "from q2_pamir import PAMIRRegressor as R", fit, NUMBA_CACHE_DIR=cache
            )
            for _ in range(2)
        )
    print(f"Compiling adds {cold - warm:.1f} s, once")


@numba.njit
def _scalar_exp(values: Array, result: Array) -> None:
    for i in range(values.size):
        result[i] = np.exp(values[i])


def _chains(prior: Gaussian, n: int, reads: int, sampler: str) -> Chains:
    generator = np.random.default_rng(0)
    latent = generator.normal(
        prior.mean, np.sqrt(prior.variances), (n, prior.mean.size)
    )
    counts = generator.multinomial(reads, softmax(latent, axis=1)).astype(np.float32)
    chains = Chains(counts, np.arange(n, dtype=np.uint64), sampler)
    chains.advance(Target(prior), 200, burn_in=True)
    return chains


def _effective_size(path: Array) -> Array:
    """Return each column's effective sample size (Geyer's initial positive sum)."""
    n = len(path)
    spectrum = np.abs(np.fft.rfft(path - path.mean(axis=0), 2 * n, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[:n]
    pairs = (covariance[0::2] + covariance[1::2]) / np.maximum(covariance[0], 1e-300)
    positive = np.cumprod(pairs > 0, axis=0)
    return n / np.maximum(2 * (pairs * positive).sum(axis=0) - 1, 1)


def sampler(folder: Path) -> None:
    means = np.random.default_rng(0).normal(0, 2, 1000)
    prior = Gaussian(means, np.empty((0, 1000)), np.full(1000, 2.0))
    chains = _chains(prior, 200, 10_000, "cellwise")
    cells = chains.latent().ravel()
    sweep = seconds(chains.advance, Target(prior), 50) / 50
    plain = seconds(_scalar_exp, cells, np.empty_like(cells), runs=20)
    print(
        f"\nSweep {1e9 * sweep / cells.size:.1f} ns a cell, np.exp "
        f"{1e9 * plain / cells.size:.1f} ns: {sweep / plain:.2f}×"
    )

    prior = Gaussian(means[:20], np.empty((0, 20)), np.ones(20))
    target, rates = Target(prior), {}
    for name, thinning in [("cellwise", 1), ("random-walk", 40)]:
        chains, path = _chains(prior, 10, 10_000, name), []
        for _ in range(4000):
            chains.advance(target, thinning)
            path.append(to_ratios(chains.latent().T))
        cost = seconds(chains.advance, target, 2000) * 2 * thinning / 10
        rates[name] = np.median(_effective_size(np.array(path)).min(axis=0)) / cost
    print(
        "Effective samples a second, slowest coordinate: "
        f"{rates['cellwise']:,.0f} against {rates['random-walk']:,.0f}: "
        f"{rates['cellwise'] / rates['random-walk']:,.0f}×"
    )


def scale(folder: Path) -> None:
    cases = [
        "pamir 10000 2000 1",
        "pamir 10000 2000 2",
        "forest 10000 2000 1",
        "pamir 1000 2000 1",
        "pamir 10000 200 1",
        "wide 5000 100000 1",
        "predict 100000 2000 1",
    ]
    repeated = [case for case in cases if case.startswith("pamir")]
    runs = [
        {"case": case}
        | json.loads(subprocess.check_output([sys.executable, SCALE, *case.split()]))
        for case in cases + repeated * 2
    ]
    best = pd.DataFrame(runs).groupby("case", sort=False).min()
    show("Large tables: task, samples, features, threads", best, 3)


def interrupt(folder: Path) -> None:
    delays = []
    for wait in (0.3, 1, 2, 3):
        command = [
            sys.executable,
            str(SCALE),
            "pamir",
            "10000",
            "2000",
            "2",
            "announce",
        ]
        with subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as job:
            job.stdout.readline()
            time.sleep(wait)
            job.send_signal(signal.SIGINT)
            delays.append(seconds(job.wait, runs=1))
    print(f"\nCtrl-C stops a fit within {max(delays):.2f} s")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (one_fold, whole_process, start_up, sampler, scale, interrupt)
    }
    arguments = parser(__doc__, "the folder of studies")
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = arguments.parse_args()
    with threadpool_limits(1):
        for name in options.only:
            parts[name](options.folder)


if __name__ == "__main__":
    main()
