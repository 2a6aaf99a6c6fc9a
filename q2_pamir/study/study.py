"""A table and its metadata, matched by sample ID and ready to fit."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..errors import PAMIRError, examples
from ..numerics.arrays import Array
from .limits import FEWEST_SAMPLES, MOST_CLASSES
from .tables.counts import CountTable


@dataclass(frozen=True)
class Study:
    table: CountTable
    y: Array  # (n,) values, or positions in `classes`
    classes: list[str] | None
    groups: Array | None = None
    trait_name: str = "y"
    groups_name: str | None = None
    left_out: dict[str, int] = field(default_factory=dict)  # samples, by reason
    batch: Array | None = None  # (n,) text
    batch_name: str | None = None
    covariates: pd.DataFrame | None = None  # as `read_covariates` gives them
    missing_values: list[str] | None = None
    notes: list[str] = field(default_factory=list)  # what `review` found
    total_load: Array | None = None  # (n,) positive
    load_name: str | None = None

    def take(self, rows: Array) -> "Study":
        return replace(self.relabel(rows), table=self.table.take(rows))

    def relabel(self, rows: Array) -> "Study":
        """Keep these rows of all but the table."""
        covariates = self.covariates
        return replace(
            self,
            y=self.y[rows],
            groups=None if self.groups is None else self.groups[rows],
            batch=None if self.batch is None else self.batch[rows],
            total_load=None if self.total_load is None else self.total_load[rows],
            covariates=None
            if covariates is None
            else covariates.iloc[rows].reset_index(drop=True),
        )


def check_study(study: Study) -> None:
    """Refuse a trait or grouping from which nothing can be learnt."""
    n, name, distinct = len(study.y), study.trait_name, np.unique(study.y)
    left_out = ", ".join(f"{count} with {why}" for why, count in study.left_out.items())
    note = f" (left out: {left_out.replace('with not', 'not')})" if left_out else ""
    if n < FEWEST_SAMPLES:
        raise PAMIRError(
            f"Only {n} samples have both reads and a value of {name!r}{note}. A fit "
            f"needs at least {FEWEST_SAMPLES}, and about 30 to be of use."
        )
    if len(distinct) == 1:
        value = study.classes[distinct[0]] if study.classes else float(distinct[0])
        raise PAMIRError(
            f"Trait {name!r} is constant: all {n} samples have {value!r}{note}. It "
            "needs at least two values. If a word such as NA is a real class, set "
            "missing_values."
        )
    if study.classes is None:
        if not 1e-100 < np.ptp(study.y) < 1e100:
            raise PAMIRError(f"Trait {name!r} spans {np.ptp(study.y):g}. Rescale it.")
    elif len(distinct) == n:
        raise PAMIRError(
            f"Every sample has a different label in {name!r} "
            f"({examples(study.classes, 3)}), so there is no class to learn. Choose a "
            "column whose labels repeat, or treat it as numeric."
        )
    elif len(distinct) > MOST_CLASSES:
        raise PAMIRError(
            f"Trait {name!r} has {len(distinct)} classes, and the limit is "
            f"{MOST_CLASSES}. Merge classes, or treat it as numeric."
        )
    if study.groups is not None and len(set(study.groups)) < 2:
        raise PAMIRError(
            f"All samples are in one group, {str(study.groups[0])!r}, so none can be "
            "held out. Give at least two groups, or leave groups unset."
        )
