"""The earlier name of `added_value`."""

from typing import Any

from .added_value import added_value
from .assessment import assess_validation


def microbiome_gain(frame: Any, scores: Any, results: Any) -> Any:
    return added_value(assess_validation(results))
