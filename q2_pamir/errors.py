"""The error that bad input raises."""

from collections.abc import Iterable


class PAMIRError(ValueError):
    """Input that cannot be used. The message gives the cause and the fix."""


def examples(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few of `values` for an error message."""
    quoted = [repr(str(value)) for value in values]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
