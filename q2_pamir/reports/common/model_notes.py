"""Moved to `notes`."""

from .notes import adaptation_sentence, all_notes  # noqa: F401


def is_routine(note: str) -> bool:
    return not getattr(note, "is_warning", True)
