"""Moved to `notes`."""

from .notes import LOW_KNOWN_FRACTION, add_typicality_warning  # noqa: F401
