"""A table and its metadata, matched by sample ID and ready to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...core.arithmetic.arrays import Array
from ...errors import PAMIRError, examples
from ..limits import FEWEST_SAMPLES, MOST_CLASSES
from ..metadata.columns import ordered_classes, read_groups, read_trait
from ..metadata.covariates import read_covariates
from ..tables.counts import CountTable
from .design import check_design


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
            covariates=None
            if covariates is None
            else covariates.iloc[rows].reset_index(drop=True),
        )


def match_samples(
    samples: Sequence[str],
    column: pd.Series,
    missing_samples: str,
    features: Sequence[str] = (),
) -> list[str]:
    """Return the `samples` that have a row in the metadata."""
    known = set(column.index)
    absent = [sample for sample in samples if sample not in known]
    if len(absent) == len(samples):
        fix = (
            "The table looks transposed: its feature IDs are the metadata's sample "
            "IDs. Swap them with `qiime feature-table transpose`."
            if known.intersection(features)
            else "Make the IDs match exactly, or check that this is the right file."
        )
        raise PAMIRError(
            f"No sample is in the metadata of column {column.name!r}. The samples are "
            f"{examples(samples, 3)}; the metadata has {examples(column.index, 3)}. "
            f"{fix}"
        )
    if absent and missing_samples == "error":
        raise PAMIRError(
            f"Samples are missing from the metadata of column {column.name!r}: "
            f"{examples(absent)}. Add them, or set missing_samples to 'ignore' to "
            "leave them out."
        )
    return [sample for sample in samples if sample in known]


def assemble_study(
    table: CountTable,
    trait: pd.Series,
    groups: pd.Series | None = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: Sequence[str] | None = None,
    batch: pd.Series | None = None,
    covariates: pd.DataFrame | None = None,
) -> Study:
    """Keep the samples that have metadata, reads and a trait, sorted by ID."""
    rows = {sample: row for row, sample in enumerate(table.sample_ids or [])}
    matched = sorted(rows)
    for column in (trait, groups, batch):
        if column is not None:
            matched = match_samples(
                matched, column, missing_samples, table.feature_ids or ()
            )
    with_reads = [sample for sample in matched if table.reads[rows[sample]] >= 1]
    values = read_trait(trait, with_reads, trait_type, missing_values)
    samples = sorted(values.index)
    left_out = {
        "not in the metadata": len(rows) - len(matched),
        "no reads": len(matched) - len(with_reads),
        "no trait value": len(with_reads) - len(samples),
    }

    y, classes = values[samples].to_numpy(), None
    if not pd.api.types.is_numeric_dtype(values):
        classes = ordered_classes(y)
        y = pd.Index(classes).get_indexer(y)
    labels = None if groups is None else read_groups(groups, samples, missing_values)
    study = Study(
        table.take(np.array([rows[sample] for sample in samples], int)),
        y,
        classes,
        None if labels is None else labels.to_numpy(),
        str(trait.name),
        None if groups is None else str(groups.name),
        {reason: count for reason, count in left_out.items() if count},
        missing_values=None if missing_values is None else list(missing_values),
    )
    if batch is not None:
        names = read_groups(batch, samples, missing_values, "batch").to_numpy()
        study = replace(study, batch=names, batch_name=str(batch.name))
    if covariates is not None:  # a sample with no row there has only gaps
        match_samples(
            samples, pd.Series(0, covariates.index, name="covariates"), "ignore"
        )
        frame = read_covariates(covariates, missing_values, samples=samples)
        study = replace(study, covariates=frame)
    check_study(study)
    if classes and (lone := [classes[k] for k in np.flatnonzero(np.bincount(y) < 2)]):
        raise PAMIRError(
            f"Column {trait.name!r} has classes with only one sample: "
            f"{examples(lone)}. Each needs at least two. Correct or merge them, or "
            "list them in missing_values to leave them out."
        )
    check_design(study)
    return study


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
