"""True trait values, matched to the samples of a new cohort."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arithmetic.arrays import Array
from ...errors import PAMIRError, examples
from ...schema.predictions import classes_of
from ..metadata.columns import check_spellings, read_trait
from ..metadata.numbers import is_number, is_plain_number
from .assembly import match_samples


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
            "column of true values, or set missing_values."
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
                "out of the table."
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
            "its labels."
        )
    return truth
