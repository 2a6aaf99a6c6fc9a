"""What is known of a study's samples besides their trait."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.arrays import Array
from .metadata.covariates import CovariateCoding, code, learn_codings, with_hinges
from .trait import Trait


@dataclass(frozen=True, eq=False)
class Design:
    """The metadata of n samples, as it was read and as a model regresses on it.

    Each column keeps the user's name for it, and has its rows numbered from 0.

    Attributes
    ----------
    group_labels : samples that share one are not independent
    batch_labels : text; samples that share one share a measurement bias
    covariate_values : floats or text, with NaN for gaps
    total_load : each sample's total amount of microbes
    time : floats, or categories that are `ordered` if their order is evident; NaN
        for gaps
    codings : how covariates become columns; none until the design is `coded`
    groups, batches : (n,) numbered from 0. With no labels, each sample is a group
        and all are one batch.
    covariates : (n, c) centred, of about unit spread, with gaps filled
    """

    size: int
    group_labels: pd.Series | None = None
    batch_labels: pd.Series | None = None
    covariate_values: pd.DataFrame | None = None
    total_load: pd.Series | None = None
    time: pd.Series | None = None
    codings: list[CovariateCoding] = field(default_factory=list)

    @cached_property
    def groups(self) -> Array:
        if self.group_labels is None:
            return np.arange(self.size)
        return pd.factorize(self.group_labels)[0]

    @cached_property
    def batches(self) -> Array:
        if self.batch_labels is None:
            return np.zeros(self.size, int)
        return pd.factorize(self.batch_labels)[0]

    @cached_property
    def covariates(self) -> Array:
        return np.nan_to_num(self.with_gaps(self.codings))

    @property
    def grouped(self) -> bool:
        return self.group_labels is not None

    @property
    def batched(self) -> bool:
        """Tell whether batches were named, even if there is only one."""
        return self.batch_labels is not None

    @property
    def groups_name(self) -> str | None:
        return name_of(self.group_labels)

    @property
    def batch_name(self) -> str | None:
        return name_of(self.batch_labels)

    @property
    def batch_names(self) -> list[str]:
        """Return the label of each of `batches`."""
        return [] if self.batch_labels is None else list(self.batch_labels.unique())

    def with_gaps(self, codings: list[CovariateCoding]) -> Array:
        """Return the covariates under `codings`, (n, c), with NaN for gaps."""
        if self.covariate_values is None or not codings:
            return np.empty((self.size, 0))
        return code(self.covariate_values, codings)

    def coded(self, trait: Trait | None) -> "Design":
        """Learn the codings. Given the `trait`, a covariate may act along a bend."""
        frame = self.covariate_values
        if frame is None:
            return self
        codings = learn_codings(frame)[0]
        if trait is not None:
            codings = with_hinges(codings, frame, trait.ranks(), self.groups.max() + 1)
        return replace(self, codings=codings)

    def take(self, rows: Array) -> "Design":
        """Return the design of some samples, with groups and batches numbered anew."""

        def part(column: Any) -> Any:
            return None if column is None else column.iloc[rows].reset_index(drop=True)

        return Design(
            len(rows),
            part(self.group_labels),
            part(self.batch_labels),
            part(self.covariate_values),
            part(self.total_load),
            part(self.time),
            self.codings,
        )


def name_of(column: pd.Series | None) -> str | None:
    return None if column is None else str(column.name)
