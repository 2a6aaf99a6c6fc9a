"""The values that an option may take."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import examples


@dataclass(frozen=True)
class AllowedValues:
    """Values of one `kind`, from `low` to `high` if they are numbers, and `words`.

    The kind `str` is a label: text on the command line, and any scalar in Python.
    The kind `list` is one or more labels.
    """

    kind: type | None = None  # bool, int, float, str or list
    low: float = 0
    high: float | None = None
    words: tuple[str, ...] = ()

    def __contains__(self, value: Any) -> bool:
        if self.kind is list:
            return isinstance(value, list) and bool(value)
        if isinstance(value, str):
            return self.kind is str or value in self.words
        if self.kind is None or not np.isscalar(value):
            return False
        if self.kind is bool:
            return value in (0, 1)
        if self.kind is str:
            return True
        if not isinstance(value, Integral if self.kind is int else Real):
            return False
        return self.low <= float(value) <= (2**63 if self.high is None else self.high)

    def __str__(self) -> str:
        if self.kind is None:
            return f"one of {examples(self.words, len(self.words))}"
        span = f"from {self.low}" + ("" if self.high is None else f" to {self.high}")
        phrase = {
            bool: "True or False",
            int: f"a whole number {span}",
            float: f"a number {span}",
            str: "a label",
            list: "a list of feature IDs",
        }[self.kind]
        return " or ".join([*map(repr, self.words), phrase])
