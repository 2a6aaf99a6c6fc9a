"""A fitted model with its labels: what a PAMIRModel artifact holds."""

from dataclasses import dataclass, field
from typing import Any

from ..core.structures import Fit
from ..inputs.metadata.covariates import CovariateCoding
from ..inputs.tables.features import FeatureMap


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
    batch_name: str | None = None
    batches: list[str] = field(default_factory=list)  # the known sites of the fit
    covariates: list[CovariateCoding] = field(default_factory=list)
    missing_values: list[str] | None = None  # as given, for new samples' metadata
    notes: list[str] = field(default_factory=list)  # on the design, for its user
    # Of a model adapted to a site: its `samples`, those `labelled`, and `notes`.
    adaptation: dict[str, Any] | None = None

    @property
    def covariate_names(self) -> list[str]:
        return list(dict.fromkeys(coding.name for coding in self.covariates))
