"""One large task in a process of its own, for speed.py. Needs Linux and glibc."""

import ctypes
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.ensemble import RandomForestClassifier

from q2_pamir import PAMIRClassifier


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


def main() -> None:
    task, (n, p, threads) = sys.argv[1], map(int, sys.argv[2:5])
    counts, y = study(n, p, min(p, 2000))
    model = PAMIRClassifier(n_jobs=threads).fit(
        counts[:300], y[:300]
    )  # loads the cache
    if task == "forest":
        model = RandomForestClassifier(500, random_state=0, n_jobs=threads)
        counts = counts.toarray()  # on which it is faster
    if "announce" in sys.argv:
        print("starting", flush=True)

    ctypes.CDLL(None).malloc_trim(0)  # or memory freed above would hide new use
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = gigabytes("VmRSS"), time.perf_counter()
    if task == "predict":
        model.predict_proba(counts)
    else:
        model.fit(counts, y)
    elapsed, peak = time.perf_counter() - start, gigabytes("VmHWM")
    print(json.dumps({"seconds": elapsed, "peak GB": peak, "added GB": peak - before}))


if __name__ == "__main__":
    main()
