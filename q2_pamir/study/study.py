"""A table, a trait and a design: the one form in which a study is passed around."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError
from ..numerics.arrays import Array
from .design import Design
from .limits import FEWEST_SAMPLES
from .tables.counts import CountTable
from .trait import Trait


@dataclass(frozen=True)
class Study:
    """The three have the same samples in the same order, and each sample has reads."""

    table: CountTable
    trait: Trait
    design: Design
    notes: list[Note] = field(default_factory=list)  # from reading and reviewing it
    left_out: dict[str, int] = field(default_factory=dict)  # samples, by reason
    missing_values: list[str] | None = None  # as given, for new samples' metadata
    taxonomy: pd.Series | None = None  # lineages by feature ID

    def __len__(self) -> int:
        return len(self.trait)

    def take(self, rows: Array) -> "Study":
        return replace(
            self,
            table=self.table.take(rows),
            trait=self.trait.take(rows),
            design=self.design.take(rows),
        )

    def with_design(self, **changes: Any) -> "Study":
        return replace(self, design=replace(self.design, **changes))


def why_empty(table: CountTable) -> str:
    """Return the reason, in `Study.left_out`, for a sample whose values are all 0."""
    return "nothing detected" if table.is_profile else "no reads"


def check_study(study: Study) -> None:
    """Refuse a trait or grouping from which nothing can be learnt."""
    trait, groups, n = study.trait, study.design.group_labels, len(study)
    left_out = ", ".join(f"{count} with {why}" for why, count in study.left_out.items())
    aside = (
        f" (left out: {left_out.replace('with not in', 'not in')})" if left_out else ""
    )
    if n < FEWEST_SAMPLES:
        raise PAMIRError(
            f"Only {n} samples have both reads and a value of {trait.name!r}{aside}. A "
            f"fit needs at least {FEWEST_SAMPLES}, and about 30 to be of use.",
            code="too-few-samples",
        )
    if len(np.unique(trait.y)) == 1:
        raise PAMIRError(
            f"Trait {trait.name!r} is constant: all {n} samples have "
            f"{trait.labels().tolist()[0]!r}{aside}. It needs at least two values. If "
            "a word such as NA is a real class, set missing_values.",
            code="unusable-trait",
        )
    trait.check()
    if groups is not None and study.design.groups.max() == 0:
        raise PAMIRError(
            f"All samples are in one group, {str(groups.iloc[0])!r}, so none can be "
            "held out. Give at least two groups, or leave groups unset.",
            code="trait-follows-groups",
        )
