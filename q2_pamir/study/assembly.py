"""Match metadata to a table by sample ID: a study, new samples, or their truth."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import PAMIRError, examples
from ..numerics.arrays import Array
from ..schema import classes_of
from .checks.references import read_load
from .checks.review import review
from .design import Design
from .metadata.columns import (
    as_text,
    check_spellings,
    is_number,
    is_plain_number,
    ordered_classes,
    read_groups,
    read_trait,
)
from .metadata.covariates import CovariateCoding, read_covariates
from .metadata.times import read_time
from .study import Study, check_study, why_empty
from .tables.counts import CountTable
from .trait import Classes, Number, Trait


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
            f"{fix}",
            code="unmatched-samples",
        )
    if absent and missing_samples == "error":
        raise PAMIRError(
            f"Samples are missing from the metadata of column {column.name!r}: "
            f"{examples(absent)}. Add them, or set missing_samples to 'ignore' to "
            "leave them out.",
            code="unmatched-samples",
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
    time: pd.Series | None = None,
    ignore_checks: Collection[str] = (),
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
        why_empty(table): len(matched) - len(with_reads),
        "no trait value": len(with_reads) - len(samples),
    }
    study = Study(
        table.take(np.array([rows[sample] for sample in samples], int)),
        _as_trait(values[samples], str(trait.name)),
        Design(len(samples), _labels(groups, samples, missing_values, "groups")),
        left_out={reason: count for reason, count in left_out.items() if count},
        missing_values=None if missing_values is None else list(missing_values),
    )
    check_study(study)  # first, or an empty trait would be blamed on the covariates
    study = study.with_design(
        batch_labels=_labels(batch, samples, missing_values, "batch"),
        covariate_values=_covariates(covariates, samples, missing_values),
        total_load=_load(total_load, samples),
        time=None if time is None else read_time(time, samples, missing_values),
    )
    _refuse_lone_samples(study.trait)
    return review(study, ignore_checks)


def _as_trait(values: pd.Series, name: str) -> Trait:
    if pd.api.types.is_numeric_dtype(values):
        return Number(y=values.to_numpy(), name=name)
    classes = ordered_classes(values)
    return Classes(y=pd.Index(classes).get_indexer(values), name=name, classes=classes)


def _labels(
    column: pd.Series | None,
    samples: list[str],
    missing_values: Sequence[str] | None,
    role: str,
) -> pd.Series | None:
    if column is None:
        return None
    labels = read_groups(column, samples, missing_values, role)
    return pd.Series(labels.to_numpy(), name=str(column.name))


def _covariates(
    frame: pd.DataFrame | None,
    samples: list[str],
    missing_values: Sequence[str] | None,
    codings: Sequence[CovariateCoding] | None = None,
) -> pd.DataFrame | None:
    """Read the rows of `samples`. One that has no row has only gaps."""
    if frame is None:
        return None
    match_samples(samples, pd.Series(0, frame.index, name="covariates"), "ignore")
    return read_covariates(frame, missing_values, codings, samples)


def _load(column: pd.Series | None, samples: list[str]) -> pd.Series | None:
    if column is None:
        return None
    return pd.Series(read_load(column.reindex(samples), samples), name=column.name)


def _refuse_lone_samples(trait: Trait) -> None:
    if trait.smallest_class() == 1:
        sizes = pd.Series(trait.labels()).value_counts()
        raise PAMIRError(
            f"Column {trait.name!r} has classes with only one sample: "
            f"{examples(sorted(sizes.index[sizes == 1]))}. Each needs at least two. "
            "Correct or merge them, or list them in missing_values to leave them out.",
            code="too-few-samples",
        )


@dataclass(frozen=True)
class NewSamples:
    table: CountTable
    batch: Array | None = None  # (n,) text, or NaN where it is unknown
    covariates: pd.DataFrame | None = None  # as `read_covariates` gives them

    @classmethod
    def of(cls, study: Study) -> "NewSamples":
        """Return a study's samples as a model meets them: without their trait."""
        labels = study.design.batch_labels
        batch = None if labels is None else labels.to_numpy()
        return cls(study.table, batch, study.design.covariate_values)


def assemble_samples(
    table: CountTable,
    batch: pd.Series | None,
    covariates: pd.DataFrame | None,
    codings: Sequence[CovariateCoding],
    missing_values: Sequence[str] | None,
) -> NewSamples:
    """Match metadata to `table` by sample ID. A sample with no row has only gaps."""
    ids, names = table.sample_ids or [], None
    if batch is not None:
        match_samples(ids, batch, "ignore")
        names = as_text(batch, missing_values).reindex(ids).to_numpy()
    return NewSamples(
        table, names, _covariates(covariates, ids, missing_values, codings)
    )


def attach_truth(
    predictions: pd.DataFrame,
    column: pd.Series,
    missing_samples: str,
    missing_values: Sequence[str] | None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Add an ``observed`` column, and count the samples left out, by reason."""
    classes = classes_of(predictions)
    samples = match_samples(list(predictions.index), column, missing_samples)
    truth = _read_truth(column, samples, classes, missing_values)
    if truth.empty:
        raise PAMIRError(
            f"No predicted sample has a value in column {column.name!r}. Choose the "
            "column of true values, or set missing_values.",
            code="unusable-trait",
        )
    left_out = {
        "not in the metadata": len(predictions) - len(samples),
        "no trait value": len(samples) - len(truth),
    }
    frame = predictions.loc[sorted(truth.index)].assign(observed=truth)
    frame.attrs = dict(predictions.attrs)
    return frame, {reason: count for reason, count in left_out.items() if count}


def known_traits(
    samples: list[str],
    column: pd.Series | None,
    classes: list[str] | None,
    missing_values: Sequence[str] | None,
) -> Array:
    """Return each sample's value or class position, or NaN where it is unknown."""
    if column is None:
        return np.full(len(samples), np.nan)
    found = match_samples(samples, column, "ignore")
    truth = _read_truth(column, found, classes, missing_values)
    if classes:
        if strangers := sorted(set(truth) - set(classes)):
            raise PAMIRError(
                f"Column {column.name!r} holds {examples(strangers)}, but the model's "
                f"classes are {examples(classes)}. Rename them, or take those samples "
                "out of the table.",
                code="unknown-class",
            )
        truth = truth.map(classes.index)
    return truth.reindex(samples).to_numpy(float)


def _read_truth(
    column: pd.Series,
    samples: list[str],
    classes: list[str] | None,
    missing_values: Sequence[str] | None,
) -> pd.Series:
    # A class of the model is never a missing value, even if it is called NA.
    literal = column[column.index.isin(samples) & column.isin(classes or [])]
    kind = "categorical" if classes else "numeric"
    truth = read_trait(column, samples, kind, missing_values)
    if missing_values is None and len(literal):
        truth = truth.combine_first(literal)
    if classes and len(truth):
        return _as_classes(truth, classes, str(column.name))
    return truth


def _as_classes(truth: pd.Series, classes: list[str], name: str) -> pd.Series:
    def value(text: str) -> float | None:
        text = text.replace(",", ".") if is_number(text) else text
        return float(text) if is_plain_number(text) else None

    # A column of 001 and 002 arrives as numbers unless it is declared categorical.
    by_value = {value(label): label for label in classes}
    if None not in by_value and len(by_value) == len(classes):
        truth = truth.map(lambda cell: by_value.get(value(cell), cell))
    strangers = sorted(set(truth) - set(classes))
    for label in strangers[:100]:
        for known in classes:
            check_spellings(
                [label, known], name, f"Spell it {known!r}, as the model does."
            )
    if not truth.isin(classes).any():
        raise PAMIRError(
            f"Column {name!r} holds {examples(strangers)}, but the model's classes "
            f"are {examples(classes)}. Choose the column of true values, or rename "
            "its labels.",
            code="unknown-class",
        )
    return truth
