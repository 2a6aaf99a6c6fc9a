"""The earlier name of `prior_shift`."""

from .prior_shift import correct_prior_shift as level  # noqa: F401
