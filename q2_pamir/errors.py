"""The error that bad input raises, and the warning for doubtful input."""

from collections.abc import Iterable


class PAMIRError(ValueError):
    """Input that cannot be used. The message gives the cause and the fix."""


class PAMIRWarning(UserWarning):
    """Input that was used, but whose result needs a second look."""


def examples(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few of `values` for an error message."""
    quoted = [repr(str(value)) for value in values]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
