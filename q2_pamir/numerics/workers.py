"""Threads over fixed blocks of samples.

Blocks never depend on the number of threads and BLAS is held to one, so
`n_jobs` cannot change a result. Blocks are short, so Ctrl-C is felt quickly.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads scipy's BLAS before it is looked for)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

LONG_SECONDS = 1.0
Item = TypeVar("Item")
Result = TypeVar("Result")


def blocks(rows: int, width: int, cells: int | None = None) -> list[slice]:
    """Cut `rows` rows into slices of about `cells` cells.

    By default there are enough slices to share out, if each can still be long
    beside the cost of handing it to a thread.
    """
    cells = cells or min(max(rows * width // 16, 2**16), 2**18)
    step = max(1, cells // max(1, width))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor | None = None
    verbose: bool = False

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], step: str = ""
    ) -> Iterator[Result]:
        """Yield results in order. A named `step` shows its progress if it is long."""
        items = list(items)
        if self.pool is None or len(items) < 2:
            return self.shown(map(function, items), len(items), step)
        return self.shown(self.pool.map(function, items), len(items), step)

    def shown(self, items: Iterable[Item], total: int, step: str) -> Iterator[Item]:
        if not (self.verbose and step):
            return iter(items)
        return iter(tqdm(items, step, total, unit=" parts", delay=LONG_SECONDS))

    def run(
        self, function: Callable[[Item], None], items: Iterable[Item], step: str = ""
    ) -> None:
        for _ in self.map(function, items, step):
            pass

    def sum(
        self,
        function: Callable[[Item], tuple[Any, ...]],
        items: Iterable[Item],
        step: str = "",
    ) -> tuple[Any, ...]:
        """Add up tuples entry by entry, in the order of `items`."""
        results = self.map(function, items, step)
        totals = next(results)
        for result in results:
            totals = tuple(a + b for a, b in zip(totals, result, strict=True))
        return totals


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _limit_blas() -> Any:
    return _blas().limit(limits=1)


@contextmanager
def start_workers(threads: int, verbose: bool = False) -> Iterator[Workers]:
    # A BLAS on OpenMP, as on macOS, keeps one limit for each thread, so every worker
    # sets its own. That limit ends with the thread; the caller's is put back.
    pool = ThreadPoolExecutor(threads, initializer=_limit_blas) if threads > 1 else None
    with _limit_blas():
        try:
            yield Workers(pool, verbose)
        finally:
            if pool is not None:
                pool.shutdown(cancel_futures=True)
