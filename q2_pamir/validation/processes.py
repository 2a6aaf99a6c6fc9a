"""Run independent tasks side by side, with a progress bar.

A small fit is mostly Python, which threads cannot share out, and it is over long
before a fresh interpreter has started. So workers are forked, where that is safe.
Elsewhere the tasks run in turn, and each is given the threads.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

from tqdm import tqdm

from ..errors import PAMIRError
from ..study.options import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")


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

    results = {}
    outcomes = ((place, run(place)) for place in range(len(items)))
    if processes > 1:
        outcomes = _forked(run, len(items), processes)
    with closing(outcomes):
        for place, result in outcomes:
            results[place] = result
            if progress is not None:
                progress.update()
    return [results[place] for place in range(len(items))]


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


def _forked(run: Callable[[int], Any], count: int, processes: int) -> Any:
    context = multiprocessing.get_context("fork")
    workers: dict[Any, Any] = {}
    try:
        for _ in range(processes):
            ours, theirs = context.Pipe()
            arguments = run, theirs, [*workers, ours]
            worker = context.Process(target=_serve, args=arguments, daemon=True)
            with warnings.catch_warnings():  # of idle threads, such as tqdm's
                warnings.simplefilter("ignore", DeprecationWarning)
                worker.start()
            workers[ours] = worker
            theirs.close()
        yield from _deal(list(workers), count)
    except (EOFError, ConnectionError):
        raise PAMIRError(
            "A worker process was stopped, perhaps for lack of memory. Lower n_jobs."
        ) from None
    finally:
        for pipe, worker in workers.items():
            worker.kill()
            worker.join()
            pipe.close()


def _deal(idle: list[Any], count: int) -> Iterator[tuple[int, Any]]:
    """Hand out tasks in order. After an error, only those under way are finished."""
    waiting = list(range(count))[::-1]
    busy: dict[Any, int] = {}
    errors: dict[int, Exception] = {}
    while busy or (waiting and not errors):
        while idle and waiting and not errors:
            busy[idle[-1]] = waiting[-1]
            idle.pop().send(waiting.pop())
        ready: list[Any] = wait(list(busy))
        for pipe in ready:
            place, (result, error) = busy.pop(pipe), pipe.recv()
            idle.append(pipe)
            if error is None:
                yield place, result
            else:
                errors[place] = error
    if errors:
        raise errors[min(errors)]


def _serve(run: Callable[[int], Any], pipe: Any, inherited: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    gc.freeze()  # or the parent's temporary folders could be finalised here
    tqdm.set_lock(threading.RLock())  # a killed worker must not hold the parent's
    for other in inherited:  # so that the parent's death ends this loop
        other.close()
    with suppress(EOFError, ConnectionError):
        while True:
            place = pipe.recv()
            try:
                outcome: tuple[Any, Any] = run(place), None
            except (PAMIRError, MemoryError) as error:
                outcome = None, error
            except Exception:
                outcome = None, RuntimeError(traceback.format_exc())
            pipe.send(outcome)
