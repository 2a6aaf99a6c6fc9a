"""Moved to `style`."""

from .style import frame, text_width

__all__ = ["frame", "text_width"]
