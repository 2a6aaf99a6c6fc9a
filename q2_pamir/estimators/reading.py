"""From an estimator's arguments to checked input."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..core.arithmetic.arrays import Array
from ..errors import warn
from ..inputs.metadata.columns import spelling_clash
from ..inputs.metadata.covariates import read_covariates
from ..inputs.studies.references import read_load
from ..inputs.studies.samples import NewSamples
from ..inputs.studies.study import Study
from ..inputs.tables.counts import CountTable
from ..model.record import Model
from .alignment import align, batch_names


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
    if load is not None:
        column = pd.Series(load, name=names["total_load"])
        load = read_load(column, table.sample_ids or range(len(load)))
    values, classes = encode(y)
    study = Study(
        table,
        values,
        None if classes is None else [str(label) for label in classes],
        groups,
        names["y"],
        None if groups is None else names["groups"],
        batch=None if batch is None else batch_names(batch, names["batch"]),
        batch_name=None if batch is None else names["batch"],
        covariates=None if covariates is None else read_covariates(covariates),
        total_load=load,
        load_name=None if load is None else names["total_load"],
    )
    # scikit-learn takes labels as they are, so these are not merged or refused.
    for role, labels in [("y", classes), ("groups", groups)]:
        distinct = [] if labels is None else map(str, pd.unique(labels))
        if clash := spelling_clash(distinct, names[role]):
            warn(f"{clash} They count as different. If they are not, respell them.")
    return study, classes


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
