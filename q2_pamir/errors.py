"""The error that bad input raises, and the warning for doubtful input."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SAID: ContextVar[set[str]] = ContextVar("said")


class PAMIRError(ValueError):
    """Input that cannot be used. The message gives the cause and the fix."""


class _FrameworkWarning(UserWarning):
    """Holds the place of the framework's class, which `q2/compat.py` puts in."""


class PAMIRWarning(_FrameworkWarning):
    """Input that was used, but whose result needs a second look."""


def warn(*notes: str) -> None:
    """Give each of `notes` as a PAMIRWarning."""
    said = _SAID.get(set())
    for note in notes:
        if note not in said:
            said.add(note)
            warnings.warn(note, PAMIRWarning, stacklevel=3)


@contextmanager
def warning_once() -> Iterator[None]:
    """Let `warn` say nothing twice, though each step of a pipeline finds it anew."""
    token = _SAID.set(_SAID.get(set()))
    try:
        yield
    finally:
        _SAID.reset(token)


def examples(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few of `values` for an error message."""
    quoted = [repr(str(value)) for value in values]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
