"""Workers give a loop's results and errors, and none outlives its job."""

import multiprocessing
import os
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest

from q2_pamir import PAMIRError
from q2_pamir.study.options import thread_count
from q2_pamir.validation.processes import side_by_side

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def no_worker_is_left():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


def where(item, threads):
    return item, threads, os.getpid()


def test_results_keep_their_order():
    items, threads, workers = zip(*side_by_side(where, range(7), 2), strict=True)
    assert items == tuple(range(7)) and set(threads) == {1}
    assert os.getpid() not in workers and len(set(workers)) <= 2


def test_no_fork_off_the_main_thread_or_on_macos(monkeypatch):
    in_turn = [(k, 2, os.getpid()) for k in range(2)]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(side_by_side, where, range(2), 2).result() == in_turn
    monkeypatch.setattr(sys, "platform", "darwin")
    assert side_by_side(where, range(2), 2) == in_turn


def test_a_parsl_worker_keeps_to_its_share_of_the_node(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("PARSL_WORKER_RANK", "0")
    monkeypatch.setenv("PARSL_WORKER_COUNT", "4")
    for n_jobs in ("auto", 0, 8):
        assert side_by_side(where, [0, 1], n_jobs)[1] == (1, 2, os.getpid())


def test_every_core_means_those_that_are_granted(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "16")
    assert [thread_count(n) for n in ("auto", 0, -1, -2, 3)] == [8, 8, 8, 7, 3]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert thread_count("auto") == 2


def test_the_first_items_error_is_raised():
    def fail(item, threads):
        time.sleep(0.1 * (item == 0))
        raise PAMIRError(f"item {item}")

    with pytest.raises(PAMIRError, match="item 0"):
        side_by_side(fail, range(4), 2)


def test_a_worker_that_dies():
    with pytest.raises(PAMIRError, match="Lower n_jobs"):
        side_by_side(lambda item, threads: os._exit(1), range(2), 2)


def test_an_interrupt_ends_busy_workers():
    class Interrupting:
        def update(self):
            signal.default_int_handler(signal.SIGINT, None)

    with pytest.raises(KeyboardInterrupt):
        side_by_side(
            lambda item, _: time.sleep(600 * item), range(2), 2, Interrupting()
        )


def test_workers_end_when_their_parent_is_killed():
    script = (
        "import time; from q2_pamir.validation.processes import side_by_side\n"
        "def task(item, threads): print(item, flush=True); time.sleep(60)\n"
        "side_by_side(task, range(2), 2)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE
    ) as job:
        job.stdout.readline(), job.stdout.readline()
        job.kill()
        # The pipe stays open for as long as any worker lives.
        assert select.select([job.stdout], [], [], 30)[0] and not job.stdout.read()


def test_a_refusal_keeps_its_code():
    def refuse(item, threads):
        raise PAMIRError("No.", code="a-code")

    with pytest.raises(PAMIRError) as caught:
        side_by_side(refuse, range(2), 2)
    assert (caught.value.message, caught.value.code) == ("No.", "a-code")
