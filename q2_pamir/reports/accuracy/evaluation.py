"""Moved to pages.py."""

from .pages import evaluation_page

__all__ = ["evaluation_page"]
