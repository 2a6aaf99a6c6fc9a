"""Class labels as Python gave them, from the text that a model keeps."""

import re

import numpy as np

from ..core.arithmetic.arrays import Array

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
