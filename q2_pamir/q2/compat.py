"""All that differs between releases of the framework, and between its interfaces."""

import atexit
import gc
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import qiime2.core.exceptions
import qiime2.plugin
import scipy.sparse
from q2_types.feature_table import BIOMV210Format

from .. import errors
from ..errors import PAMIRError, examples

Function = TypeVar("Function", bound=Callable[..., Any])

# A number of threads, or "auto". Debian's 2022.11 has no type for it.
THREADS_TYPE = getattr(qiime2.plugin, "Threads", None) or (
    qiime2.plugin.Int % qiime2.plugin.Range(0, None)
    | qiime2.plugin.Str % qiime2.plugin.Choices("auto")
)

if hasattr(qiime2.core.exceptions, "RachisWarning"):

    class PAMIRWarning(errors.PAMIRWarning, qiime2.core.exceptions.RachisWarning):
        """Without --verbose, the command line shows no other kind of warning."""

    errors.give_warnings_as(PAMIRWarning)

if "GALAXY_SLOTS" in os.environ:  # Galaxy sets PYTHONWARNINGS=ignore for every job
    warnings.simplefilter("default", errors.PAMIRWarning)


def one_of(first: str, *others: str) -> Any:
    """Return the type of a choice of words.

    It is a union of two sets, because q2galaxy drops the help text of a single set.
    """
    choices = qiime2.plugin.Choices
    return qiime2.plugin.Str % (choices(first) | choices(*others))


def job_threads(n_jobs: Any) -> Any:
    """Return `n_jobs`, or the cores that Galaxy grants if it is at its default.

    q2galaxy leaves a parameter of the type Threads off the form, and does not set it.
    """
    slots = os.environ.get("GALAXY_SLOTS", "")
    return int(slots) if n_jobs == 1 and slots.isdigit() else n_jobs


@contextmanager
def fewer_collections() -> Iterator[None]:
    """Put off Python's full garbage collections, while young objects are still freed.

    Each walks all that the framework has imported. Sparing them saves over a tenth of a
    whole `fit`: see `benchmarks/speed.py --only shortcuts`. The last, at exit, is
    skipped only for the command line, since a script may count on it to close a file.
    """
    if {"q2cli.commands", "rachis_cli.commands"} & set(sys.modules):
        atexit.register(gc.freeze)
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, max(old, 1000))
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


def pipeline(function: Function) -> Function:
    """Hide a pipeline's type annotations from the framework.

    2022.11 refuses any, and rachis takes only its own classes. Both take none.
    """
    function.__annotations__ = {}
    return function


def open_table(table: BIOMV210Format) -> tuple[Any, list[str], list[str]]:
    """Return a table's sparse counts, samples in rows, and its feature and sample IDs.

    This reads the BIOM 2.1 layout itself, because biom 2.1.12 fails on any ID
    that is not ASCII.
    """
    with table.open() as file:
        features, samples = (
            [name.decode() for name in file[axis]["ids"][:]]
            for axis in ("observation", "sample")
        )
        parts = (
            file["sample/matrix"][part][:] for part in ("data", "indices", "indptr")
        )
        counts = scipy.sparse.csr_matrix(tuple(parts), (len(samples), len(features)))
    if repeated := [name for name, n in Counter(samples).items() if n > 1]:
        raise PAMIRError(
            f"Sample IDs are repeated in the table: {examples(repeated)}. Sum them if "
            "they are runs of one sample, or else rename them, and import it again.",
            code="repeated-ids",
        )
    return counts, features, samples
