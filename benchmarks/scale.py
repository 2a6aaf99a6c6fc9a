"""Time and memory on large tables, a process for each. Needs Linux and glibc."""

import ctypes
import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from common import seconds, show
from sklearn.ensemble import RandomForestClassifier

from q2_pamir import PAMIRClassifier

# The task, then samples, features, batches, covariates and threads.
CASES = [
    "fit 10000 2000 0 0 1",
    "fit 10000 2000 50 10 1",
    "fit 10000 2000 5 10 1",
    "fit 10000 2000 0 0 2",
    "fit 1000 2000 0 0 1",
    "fit 10000 200 0 0 1",
    "forest 10000 2000 0 0 1",
    "wide 5000 100000 0 0 1",
    "predict 100000 2000 0 0 1",
]


def gigabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e9


def study(n: int, p: int, common: int) -> tuple[Any, Any]:
    """Return sparse counts with `common` features over 5% prevalence, and classes."""
    generator = np.random.default_rng(0)
    y, effects = np.arange(n) % 2, generator.normal(0, 0.3, common)
    blocks = []
    for rows in np.array_split(y, max(n // 250, 1)):
        noise = generator.normal(-1.5, 1.5, (len(rows), common))
        counts = generator.poisson(np.exp(noise + np.outer(rows, effects)))
        rare = scipy.sparse.random(
            len(rows), p - common, 0.004, random_state=generator, data_rvs=np.ones
        )
        parts = [scipy.sparse.csr_matrix(counts), rare]
        blocks.append(scipy.sparse.hstack(parts, "csr", np.float32))
    return scipy.sparse.vstack(blocks, "csr"), y


def run_case(task: str, n: int, p: int, batches: int, c: int, threads: int) -> None:
    counts, y = study(n, p, min(p, 2000))
    generator, given = np.random.default_rng(1), {}
    if batches:
        given["batch"] = generator.integers(batches, size=n)
        given["covariates"] = pd.DataFrame(generator.normal(size=(n, c)))
    # A first, small fit loads the compiled code.
    model = PAMIRClassifier(n_jobs=threads).fit(counts[:300], y[:300])
    if task == "forest":
        model = RandomForestClassifier(100, random_state=0, n_jobs=threads)
        counts = counts.toarray()  # on which it is faster
    print("starting", flush=True)

    ctypes.CDLL(None).malloc_trim(0)  # or memory freed above would hide new use
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = gigabytes("VmRSS"), time.perf_counter()
    if task == "predict":
        model.predict_proba(counts)
    else:
        model.fit(counts, y, **given)
    elapsed, peak = time.perf_counter() - start, gigabytes("VmHWM")
    print(json.dumps({"seconds": elapsed, "peak GB": peak, "added GB": peak - before}))


def command(case: str) -> list[str]:
    return [sys.executable, __file__, *case.split()]


def all_cases() -> None:
    runs = [
        {"case": case}
        | json.loads(subprocess.check_output(command(case)).splitlines()[-1])
        for case in CASES + [case for case in CASES if case.startswith("fit")]
    ]
    best = pd.DataFrame(runs).groupby("case", sort=False).min()
    show("Task, samples, features, batches, covariates, threads", best)


def interrupt() -> None:
    delays = []
    for wait in (0.3, 1, 2):
        with subprocess.Popen(
            command("fit 10000 2000 0 0 2"),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as job:
            job.stdout.readline()
            time.sleep(wait)
            job.send_signal(signal.SIGINT)
            delays.append(seconds(job.wait, runs=1))
    print(f"\nCtrl-C stops a fit within {max(delays):.2f} s")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run_case(sys.argv[1], *map(int, sys.argv[2:]))
    else:
        all_cases()
        interrupt()
