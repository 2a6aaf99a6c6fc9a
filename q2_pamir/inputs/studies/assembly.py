"""Match a table to its metadata by sample ID."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import PAMIRError, examples
from ..metadata.columns import ordered_classes, read_groups, read_trait
from ..metadata.covariates import read_covariates
from ..tables.counts import CountTable
from .references import read_load
from .review import review
from .study import Study, check_study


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
    total_load: pd.Series | None = None,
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
    check_study(study)  # first, or an empty trait would be blamed on the covariates
    if batch is not None:
        names = read_groups(batch, samples, missing_values, "batch").to_numpy()
        study = replace(study, batch=names, batch_name=str(batch.name))
    if covariates is not None:  # a sample with no row there has only gaps
        match_samples(
            samples, pd.Series(0, covariates.index, name="covariates"), "ignore"
        )
        frame = read_covariates(covariates, missing_values, samples=samples)
        study = replace(study, covariates=frame)
    if total_load is not None:
        load = read_load(total_load.reindex(samples), samples)
        study = replace(study, total_load=load, load_name=str(total_load.name))
    if classes and (lone := [classes[k] for k in np.flatnonzero(np.bincount(y) < 2)]):
        raise PAMIRError(
            f"Column {trait.name!r} has classes with only one sample: "
            f"{examples(lone)}. Each needs at least two. Correct or merge them, or "
            "list them in missing_values to leave them out."
        )
    return review(study)
