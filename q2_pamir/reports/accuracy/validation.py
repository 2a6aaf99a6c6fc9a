"""Moved to pages.py."""

from .pages import validation_page

__all__ = ["validation_page"]
