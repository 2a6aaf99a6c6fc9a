"""A fitted model with its labels: what a PAMIRModel artifact holds."""

import re
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from ..effects.results import Effects
from ..errors import Note
from ..numerics.arrays import Array
from ..predictor.records import Fit
from ..study.metadata.covariates import CovariateCoding
from ..study.tables.features import FeatureMap, is_common


class Adaptation(TypedDict):
    """What a model that was adapted to one site rests on."""

    samples: int
    labelled: int  # those of them with a known trait
    notes: list[Note]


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
    notes: list[Note] = field(default_factory=list)  # on the design, for its user
    adaptation: Adaptation | None = None
    positive: str | None = None  # of two classes
    positive_reason: str = ""  # a clause that says why it is that one
    effects: Effects | None = None

    @property
    def covariate_names(self) -> list[str]:
        return list(dict.fromkeys(coding.name for coding in self.covariates))


# The few features that `max_features` leaves a model, and the rest.


def passed_over(model: Model) -> Array:
    """Mark the features that are pooled only because the panel has no room."""
    common = is_common(model.features.prevalence, model.options["min_prevalence"])
    return common & ~model.features.modelled


def column_names(model: Model) -> list[str]:
    """Name the columns of a model's fit; the remainder, if any, is last."""
    return model.features.names(panel=bool(passed_over(model).any()))


# Class labels as Python gave them, from the text that a model keeps.


_TYPES = re.compile(r"object|str|bool|u?int\d+|float\d+|datetime64\[\w+\]")


def label_type(labels: Array) -> str:
    return "str" if labels.dtype.kind == "U" else labels.dtype.name


def typed_labels(classes: list[str], kind: str) -> Array | None:
    """Return `classes` as an array of the type `kind`, or None if they are not."""
    if not _TYPES.fullmatch(kind):
        return None
    try:
        values = [name == "True" for name in classes] if kind == "bool" else classes
        labels = np.array(values).astype(kind)
    except (TypeError, ValueError, OverflowError):
        return None
    return labels if [str(label) for label in labels] == classes else None
