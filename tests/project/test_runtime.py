"""Read-only installs, cold caches, thread limits and Ctrl-C."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from helpers import ROOT
from threadpoolctl import threadpool_info

from q2_pamir.numerics.jit import kernel
from q2_pamir.numerics.workers import start_workers

FIT = (
    "import q2_pamir; from q2_pamir import PAMIRRegressor as R\n"
    "X = [[i, 20 - i, 5] for i in range(20)]\n"
    "print(q2_pamir.__file__, R().fit(X, range(20)).predict(X[:1])[0])"
)


def test_jobs_start_together_from_a_read_only_install_with_no_home(tmp_path):
    """And a later one, from the cache, agrees with them to the last digit."""
    package = tmp_path / "q2_pamir"
    shutil.copytree(ROOT / "q2_pamir", package, ignore=lambda *_: ["__pycache__"])
    # A file in a folder's place stops root from writing, too.
    blocked = package / "paper" / "__pycache__"
    blocked.touch()
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        environment[name] = str(blocked / "nowhere")

    def start():
        command = [sys.executable, "-c", FIT]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
        )

    jobs = [start(), start()]
    (output,) = {job.communicate()[0] for job in jobs}
    assert output.startswith(str(package))
    assert [job.returncode for job in jobs] == [0, 0]
    assert list(tmp_path.glob("q2-pamir-numba-*/*/*.nbc"))
    assert start().communicate()[0] == output


def add_one(values):
    values += 1


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc", "nothing"])
def test_a_full_or_damaged_cache_only_costs_time(damaged, full, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    values = np.zeros(1)
    if damaged != "nothing":
        kernel(add_one)(np.zeros(1))
        (path,) = tmp_path.rglob(damaged)
        path.write_bytes(path.read_bytes()[:40])

    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if full:  # numba writes each file under another name first
        monkeypatch.setattr(os, "replace", no_space)
    kernel(add_one)(values)
    assert values == 1
    if not full:
        mended = numba.njit(add_one, cache=True)
        mended(values)
        assert mended.stats.cache_hits


@pytest.mark.parametrize("threads", [1, 2])
def test_workers_bound_all_threads(threads):
    def observe(_):
        return threading.get_ident(), [
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        ]

    with start_workers(threads) as workers:
        seen = list(workers.map(observe, range(8)))
    assert len({thread for thread, _ in seen}) <= threads
    assert {count for _, counts in seen for count in counts} == {1}


def test_a_limit_that_openmp_keeps_for_each_thread_reaches_every_worker():
    # scikit-learn loads OpenMP, which here stands for a BLAS that is built on it.
    script = (
        "import sklearn; from threadpoolctl import threadpool_info\n"
        "from q2_pamir.numerics.workers import start_workers\n"
        "def limits(_=None):\n"
        "    pools = [p for p in threadpool_info() if p['user_api'] == 'openmp']\n"
        "    return max(pool['num_threads'] for pool in pools)\n"
        "with start_workers(2) as workers: print(max(workers.map(limits, range(8))))\n"
        "print(limits())"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "3"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment)
    inside, afterwards = map(int, output.split())
    assert (inside, afterwards) == (1, 3)


def test_an_interrupt_ends_a_threaded_fit():
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import numpy as np; from q2_pamir import PAMIRRegressor as R\n"
        "X = np.random.poisson(1, (3000, 1000))\n"
        "R(n_jobs=2, verbose=True).fit(X, range(3000))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE
    ) as job:
        seen = b""
        while b"acceptance" not in seen and (chunk := job.stderr.read1()):
            seen += chunk
        job.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in job.communicate()[1]
