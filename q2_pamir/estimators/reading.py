"""From an estimator's arguments to checked input."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import Note, PAMIRError, warn
from ..model.record import Model
from ..numerics.arrays import Array
from ..study.assembly import NewSamples
from ..study.checks.references import read_load
from ..study.design import Design
from ..study.metadata.columns import spelling_clash
from ..study.metadata.covariates import read_covariates
from ..study.study import Study
from ..study.tables.counts import CountTable, read_counts
from ..study.trait import trait_of
from .alignment import align, batch_names, unpack


def read_study(
    X: Any,
    table: CountTable,
    encode: Callable[[Array], tuple[Array, Array | None]],
    **given: Any,
) -> tuple[Study, Array | None]:
    """Pair `table`, read from `X`, with what `fit` is told of its samples.

    Return the study, and its classes in the caller's own type.
    """
    names = {role: _name(values, role) for role, values in given.items()}
    gaps = ["covariates", "total_load"]
    y, groups, batch, covariates, load = align(
        X, table.shape[0], gaps=gaps, frames=["covariates"], **given
    )
    values, classes = encode(y)
    labels = None if classes is None else [str(label) for label in classes]
    if batch is not None:
        batch = batch_names(batch, names["batch"])
    if load is not None:
        column = pd.Series(load, name=names["total_load"])
        load = read_load(column, table.sample_ids or range(len(load)))

    def named(column: Array | None, role: str) -> pd.Series | None:
        return None if column is None else pd.Series(column, name=names[role])

    design = Design(
        table.shape[0],
        group_labels=named(groups, "groups"),
        batch_labels=named(batch, "batch"),
        covariate_values=None if covariates is None else read_covariates(covariates),
        total_load=named(load, "total_load"),
    )
    study = _with_reads(Study(table, trait_of(values, labels, names["y"]), design))
    # scikit-learn takes labels as they are, so these are not merged or refused.
    for role, spelt in [("y", classes), ("groups", groups)]:
        distinct = [] if spelt is None else map(str, pd.unique(spelt))
        if clash := spelling_clash(distinct, names[role]):
            text = f"{clash} They count as different. If they are not, respell them."
            warn(Note("two-spellings", text))
    return study, classes


def _with_reads(study: Study) -> Study:
    """Leave out empty samples. Messages still give the rest their first row numbers."""
    rows = np.flatnonzero(study.table.reads >= 1)
    if len(rows) == len(study):
        return study
    ids = study.table.sample_ids or [str(row) for row in range(len(study))]
    whole = replace(study, table=replace(study.table, sample_ids=ids))
    return replace(whole.take(rows), left_out={"no reads": len(study) - len(rows)})


def read_samples(
    X: Any, table: CountTable, model: Model, batch: Any, covariates: Any
) -> NewSamples:
    """Pair `table`, read from `X`, with what `model` may be told of its samples."""
    batch, covariates = align(
        X,
        table.shape[0],
        gaps=["batch", "covariates"],
        frames=["covariates"],
        batch=batch,
        covariates=covariates,
    )
    if covariates is not None:
        covariates = read_covariates(covariates, model.missing_values, model.covariates)
    return NewSamples(table, None if batch is None else batch_names(batch), covariates)


def _name(values: Any, otherwise: str) -> str:
    name = getattr(values, "name", None)
    return otherwise if name is None or name == "" else str(name)


# Refusals in the words that scikit-learn's own checks and users know.


class NotANumberError(PAMIRError, TypeError):
    """A cell holds an object that is no number: a TypeError to scikit-learn."""


def read_table(X: Any, zeros: bool = True) -> CountTable:
    """Check counts, and lead any refusal with scikit-learn's phrase for it."""
    X, feature_ids, sample_ids = unpack(X)
    if not hasattr(X, "shape") and hasattr(X, "__array__"):
        X = np.asarray(X)
    kinds = X.dtypes if hasattr(X, "columns") else [getattr(X, "dtype", None)]
    if any(getattr(kind, "kind", "") == "c" for kind in kinds):
        raise PAMIRError("Complex data not supported. Use raw counts.")
    try:
        return read_counts(X, feature_ids, sample_ids, zeros)
    except PAMIRError as error:
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if isinstance(error.__context__, TypeError):
            raise NotANumberError(str(error)) from None
        if len(shape) == 1:
            phrase = "Reshape your data: one sample is X.reshape(1, -1)."
        elif len(shape) == 2 and shape[1] == 0:
            phrase = (
                f"Found 0 feature(s) (shape={shape}) while a minimum of 1 is required."
            )
        elif "is negative" in str(error):
            phrase = "Negative values in data."
        else:
            raise
        raise PAMIRError(f"{phrase} {error}") from None


def check_training_shapes(table: CountTable, y: Any) -> None:
    if y is None:
        raise PAMIRError(
            "PAMIR requires y to be passed, but the target y is None. Give the trait."
        )
    if 1 in table.shape:
        raise PAMIRError(
            f"The table has {table.shape[0]} sample(s) and {table.shape[1]} "
            "feature(s). A fit needs several of each, with samples in rows."
        )
    if np.asarray(y).shape == (table.shape[0], 1):
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is read "
            "as one value a sample.",
            DataConversionWarning,
            stacklevel=3,
        )


def check_width(table: CountTable, estimator: Any) -> None:
    """Refuse another number of features, unless they can be matched by ID."""
    named = table.feature_ids is not None and hasattr(estimator, "feature_names_in_")
    if not named and table.shape[1] != estimator.n_features_in_:
        raise PAMIRError(
            f"X has {table.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input. Give the same "
            "columns in the same order, or fit and predict with DataFrames, which "
            "are matched by feature ID."
        )
