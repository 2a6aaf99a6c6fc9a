"""Run independent tasks side by side, with a progress bar.

A small fit is mostly Python, which threads cannot share out. So the standard library's
pool forks workers, where that is safe. Elsewhere the tasks run in turn, and each is
given the threads.

joblib does not serve here. Its usual workers are fresh interpreters, whose start adds
over a tenth to a whole `fit` (`benchmarks/speed.py --only shortcuts`), and its forked
ones leave a job waiting for ever if one is killed for lack of memory.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from ..errors import PAMIRError
from ..study.options import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_inherited: Callable[[int], Any]  # a worker's task, which is never pickled


def side_by_side(
    task: Callable[[Item, int], Result],
    items: Sequence[Item],
    n_jobs: int,
    progress: tqdm | None = None,
) -> list[Result]:
    """Return `task(item, threads)` for each item, or raise the first item's error."""
    threads = thread_count(n_jobs)
    processes = max(min(threads, len(items)), 1) if can_fork() else 1

    def run(place: int) -> Result:
        return task(items[place], threads // processes)

    results = []
    with _outcomes(run, len(items), processes) as outcomes:
        for result in outcomes:
            results.append(result)
            if progress is not None:
                progress.update()
    return results


def can_fork() -> bool:
    """Tell whether a fork is safe.

    macOS's own libraries do not survive one. Off the main thread, as under a thread
    executor, a sibling may hold a lock. A daemon may have no children. A Parsl worker
    is no daemon, but its siblings already fill the node.
    """
    return (
        sys.platform == "linux"
        and threading.current_thread() is threading.main_thread()
        and not multiprocessing.current_process().daemon
        and "PARSL_WORKER_RANK" not in os.environ
    )


@contextmanager
def _outcomes(
    run: Callable[[int], Result], count: int, processes: int
) -> Iterator[Iterator[Result]]:
    if processes == 1:
        yield map(run, range(count))
        return
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(processes, context, _start_worker, (run,))
    try:
        with warnings.catch_warnings():  # of idle threads, such as tqdm's
            warnings.simplefilter("ignore", DeprecationWarning)
            futures = [pool.submit(_work, place) for place in range(count)]
        yield (future.result() for future in futures)
    except KeyboardInterrupt:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    except BrokenExecutor:
        raise PAMIRError(
            "A worker process was stopped, perhaps for lack of memory. Lower n_jobs.",
            code="out-of-memory",
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(run: Callable[[int], Any]) -> None:
    global _inherited
    _inherited = run
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    gc.freeze()  # or the parent's temporary folders could be finalised here
    tqdm.set_lock(threading.RLock())  # a killed worker must not hold the parent's
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(place: int) -> Any:
    return _inherited(place)
