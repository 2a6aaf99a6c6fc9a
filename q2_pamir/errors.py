"""What we tell a user: a `Note` on input that was used, or an error that refuses it.

Each has a code, by which it is documented, tested and shown. Nothing reads the words.
"""

import logging
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum

_SAID: ContextVar[set[str]] = ContextVar("said")


class Scope(str, Enum):
    """The results that a note bears on, and so the reports that show it."""

    STUDY = "study"  # all of them
    EFFECTS = "effects"
    PREDICTIONS = "predictions"  # and their cross-validation
    NEW_BATCH = "new-batch"  # predictions for a batch that was not in training


class Severity(str, Enum):
    INFO = "info"  # how the input was read; nothing is wrong
    WARNING = "warning"  # the result needs a second look
    STOP = "stop"  # a guess that would ruin the result if right; see `settle`


class Note(str):
    """A sentence or two for the user, with a code, a scope and a severity.

    It is a string, because released programs read notes as text.
    """

    code: str
    scope: Scope
    severity: Severity

    def __new__(
        cls,
        code: str,
        text: str,
        scope: Scope = Scope.STUDY,
        severity: Severity = Severity.WARNING,
    ) -> "Note":
        note = super().__new__(cls, text)
        note.code, note.scope, note.severity = code, Scope(scope), Severity(severity)
        return note

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Note, (self.code, str(self), self.scope, self.severity)

    @property
    def is_warning(self) -> bool:
        return self.severity is not Severity.INFO

    def reworded(self, text: str) -> "Note":
        return Note(self.code, text, self.scope, self.severity)


class PAMIRError(ValueError):
    """Input that cannot be used. The message gives the cause, the fix and the code."""

    def __init__(self, message: str = "", code: str = "") -> None:
        super().__init__(message)
        self.message, self.code = message, code

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]" if self.code else str(self.message)


class PAMIRWarning(UserWarning):
    """Input that was used, but whose result needs a second look."""

    @property
    def code(self) -> str:
        return getattr(self.args[0], "code", "") if self.args else ""


_category: type[PAMIRWarning] = PAMIRWarning


def give_warnings_as(category: type[PAMIRWarning]) -> None:
    """Have `warn` use a subclass, such as one that is also a framework's."""
    global _category
    _category = category


def settle(notes: Iterable[Note], ignore_checks: Collection[str]) -> list[Note]:
    """Raise the first note that stops a fit, unless the user has overruled its code.

    An overruled one is kept as a warning.
    """
    settled = []
    for note in notes:
        if note.severity is not Severity.STOP:
            settled.append(note)
        elif note.code in ignore_checks:
            text = f"{note} The fit went on, since ignore_checks has {note.code!r}."
            settled.append(Note(note.code, text, note.scope))
        else:
            raise PAMIRError(
                f"{note} If this guess is wrong, add {note.code!r} to ignore_checks.",
                code=note.code,
            )
    return settled


def warn(*notes: Note) -> None:
    """Give each warning among `notes` as a PAMIRWarning, and log the others."""
    said = _SAID.get(set())
    for note in notes:
        if note in said:
            continue
        said.add(note)
        if getattr(note, "is_warning", True):
            warnings.warn(_category(note), stacklevel=3)
        else:
            logging.getLogger("q2_pamir").info(note)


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
