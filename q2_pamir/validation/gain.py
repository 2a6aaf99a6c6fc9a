"""The earlier name of `added_value`."""

from .added_value import added_value as microbiome_gain  # noqa: F401
