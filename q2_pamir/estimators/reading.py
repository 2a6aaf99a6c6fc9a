"""From an estimator's arguments to checked input.

A refusal that scikit-learn's own checks and users know leads with its words for it.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..errors import Note, PAMIRError, warn
from ..model.record import Model
from ..numerics.arrays import Array
from ..study.assembly import NewSamples
from ..study.checks.references import check_options, read_load
from ..study.checks.review import review
from ..study.design import Design
from ..study.metadata.columns import spelling_clash
from ..study.metadata.covariates import read_covariates
from ..study.metadata.times import read_time
from ..study.options import Options
from ..study.study import Study, why_empty
from ..study.tables.counts import CountTable
from ..study.tables.reading import read_new_table, read_training_table
from ..study.trait import trait_of
from .alignment import align, batch_names, unpack


def read_study(
    X: Any,
    encode: Callable[[Array], tuple[Array, Array | None]],
    options: Options,
    taxonomy: Any,
    **given: Any,
) -> tuple[Study, Array | None]:
    """Read and review the table `X`, with the columns that `fit` is `given`.

    Return the study, and its classes in the caller's own type.
    """
    taxonomy = _lineages(taxonomy)
    read = partial(
        read_training_table,
        table_type=options.table_type,
        rank=options.rank,
        taxonomy=taxonomy,
        ignore_checks=options.ignore_checks,
    )
    table = _read_table(X, read)
    _check_training_shapes(table, given["y"])
    gaps = ["covariates", "total_load", "time"]
    aligned = align(X, table.shape[0], gaps=gaps, frames=["covariates"], **given)
    columns = dict(zip(given, aligned, strict=True))

    values, classes = encode(columns["y"])
    labels = None if classes is None else [str(label) for label in classes]
    trait = trait_of(values, labels, _name(given["y"], "y"))
    design = _design(table, columns, given)
    _warn_of_spellings(labels, trait.name)
    if design.group_labels is not None:
        _warn_of_spellings(design.group_labels.unique(), str(design.groups_name))

    study = _with_reads(Study(table, trait, design, taxonomy=taxonomy))
    check_options(study, options)
    return review(study, options.ignore_checks or ()), classes


def _design(
    table: CountTable, columns: dict[str, Any], given: dict[str, Any]
) -> Design:
    """Name the aligned `columns` as they were `given`, and read each."""
    n, read = table.shape[0], dict[str, Any]()
    names = {role: _name(values, role) for role, values in given.items()}
    if (groups := columns["groups"]) is not None:
        read["group_labels"] = pd.Series(groups, name=names["groups"])
    if (batch := columns["batch"]) is not None:
        labels = batch_names(batch, names["batch"])
        read["batch_labels"] = pd.Series(labels, name=names["batch"])
    if (covariates := columns["covariates"]) is not None:
        read["covariate_values"] = read_covariates(covariates)
    if (load := columns["total_load"]) is not None:
        load = pd.Series(load, name=names["total_load"])
        amounts = read_load(load, table.sample_ids or range(n))
        read["total_load"] = pd.Series(amounts, name=load.name)
    if (time := columns["time"]) is not None:
        time = pd.Series(time, name=names["time"])
        if isinstance(
            kind := getattr(given["time"], "dtype", None), pd.CategoricalDtype
        ):
            time = time.astype(kind)  # which may state their order
        read["time"] = read_time(time, range(n))
    return Design(n, **read)


def _warn_of_spellings(labels: Any, name: str) -> None:
    """scikit-learn takes labels as they are, so these are not merged or refused."""
    if labels is not None and (clash := spelling_clash(map(str, labels), name)):
        text = f"{clash} They count as different. If they are not, respell them."
        warn(Note("two-spellings", text))


def _lineages(taxonomy: Any) -> pd.Series | None:
    if isinstance(taxonomy, pd.DataFrame) and "Taxon" in taxonomy:  # QIIME 2's view
        taxonomy = taxonomy["Taxon"]
    if isinstance(taxonomy, pd.Series | dict):
        return pd.Series(taxonomy, dtype=object).dropna().rename(index=str)
    if taxonomy is not None:
        raise PAMIRError(
            "taxonomy must be a Series of lineages, indexed by feature ID.",
            code="bad-argument",
        )
    return None


def _with_reads(study: Study) -> Study:
    """Leave out empty samples. Messages still give the rest their first row numbers."""
    rows = np.flatnonzero(study.table.reads >= 1)
    if len(rows) == len(study):
        return study
    ids = study.table.sample_ids or [str(row) for row in range(len(study))]
    whole = replace(study, table=replace(study.table, sample_ids=ids))
    left_out = {why_empty(study.table): len(study) - len(rows)}
    return replace(whole.take(rows), left_out=left_out)


def read_samples(
    X: Any, estimator: Any, batch: Any, covariates: Any, taxonomy: Any
) -> NewSamples:
    """Read the table `X` for a fitted `estimator`, with its samples' metadata."""
    model: Model = estimator._model
    read = partial(
        read_new_table,
        model.features,
        taxonomy=_lineages(taxonomy),
        ignore_checks=model.options.get("ignore_checks"),
    )
    table = _read_table(X, read)
    _check_width(table, estimator)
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


class NotANumberError(PAMIRError, TypeError):
    """A cell holds an object that is no number: a TypeError to scikit-learn."""


def _read_table(X: Any, read: Callable[..., CountTable]) -> CountTable:
    """Read `X`, and lead any refusal with scikit-learn's phrase for it."""
    X, feature_ids, sample_ids = unpack(X)
    if not hasattr(X, "shape") and hasattr(X, "__array__"):
        X = np.asarray(X)
    kinds = set(X.dtypes) if hasattr(X, "columns") else [getattr(X, "dtype", None)]
    if any(getattr(kind, "kind", "") == "c" for kind in kinds):
        raise PAMIRError(
            "Complex data not supported. Use raw counts.", code="bad-argument"
        )
    try:
        return read(X, feature_ids, sample_ids)
    except PAMIRError as error:
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if isinstance(error.__context__, TypeError):
            raise NotANumberError(error.message, code=error.code) from None
        if len(shape) == 1:
            phrase = "Reshape your data: one sample is X.reshape(1, -1)."
        elif len(shape) == 2 and shape[1] == 0:
            phrase = (
                f"Found 0 feature(s) (shape={shape}) while a minimum of 1 is required."
            )
        elif error.code == "negative-value":
            phrase = "Negative values in data."
        else:
            raise
        raise PAMIRError(f"{phrase} {error.message}", code=error.code) from None


def _check_training_shapes(table: CountTable, y: Any) -> None:
    if y is None:
        raise PAMIRError(
            "PAMIR requires y to be passed, but the target y is None. Give the trait.",
            code="bad-argument",
        )
    if 1 in table.shape:
        raise PAMIRError(
            f"The table has {table.shape[0]} sample(s) and {table.shape[1]} "
            "feature(s). A fit needs several of each, with samples in rows.",
            code="too-few-samples",
        )
    values = np.asarray(y)
    if values.dtype.names or _is_time_and_event(values):
        raise PAMIRError(
            "y has several fields, as a time and an event do. Censored (survival) "
            "outcomes are not supported. Fit the classes 'event by a fixed time' and "
            "'none by then', leaving out samples censored earlier; or give one column.",
            code="unusable-trait",
        )
    if values.shape == (table.shape[0], 1):
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. It is read "
            "as one value a sample.",
            DataConversionWarning,
            stacklevel=3,
        )


def _is_time_and_event(y: Array) -> bool:
    if y.ndim != 2 or y.shape[1] != 2:
        return False
    return sum(len(pd.unique(column)) <= 2 for column in y.T) == 1


def _check_width(table: CountTable, estimator: Any) -> None:
    """Refuse another number of features, unless they can be matched by ID."""
    named = table.feature_ids is not None and hasattr(estimator, "feature_names_in_")
    if not named and table.shape[1] != estimator.n_features_in_:
        raise PAMIRError(
            f"X has {table.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input. Give the same "
            "columns in the same order, or fit and predict with DataFrames, which "
            "are matched by feature ID.",
            code="unmatched-features",
        )
