"""A fitted model with its labels: what a PAMIRModel artifact holds."""

from dataclasses import dataclass
from typing import Any

from ..core.structures import Fit
from ..inputs.features import FeatureMap


@dataclass(frozen=True)
class Model:
    fit: Fit
    features: FeatureMap
    classes: list[str] | None
    trait_name: str
    groups_name: str | None
    options: dict[str, Any]  # as the user gave them
    left_out: dict[str, int]  # training samples, by reason
    label_type: str = "object"  # numpy's name for the type of the classes in Python
    named: bool = True  # False if the features' IDs are only their positions
