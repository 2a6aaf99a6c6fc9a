"""From the framework's objects to checked input, for every action."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ..errors import PAMIRError, warn, warning_once
from ..model.record import Model
from ..study.assembly import NewSamples, assemble_samples, assemble_study
from ..study.checks.references import check_options
from ..study.metadata.covariates import choose_covariates
from ..study.options import Options
from ..study.study import Study
from ..study.tables.reading import read_new_table, read_training_table
from .compat import open_table

_ROLES = ("metadata", "groups", "batch", "total_load", "time")
_PIPELINES_STUDY: ContextVar[Study | None] = ContextVar("study", default=None)


@contextmanager
def one_study(table: qiime2.Artifact, given: dict[str, Any]) -> Iterator[Study]:
    """Read a pipeline's study, and let its steps use it without reading it again.

    A step that runs in another thread or process reads the same study for itself.
    """
    with warning_once():
        study = read_study(table, given)
        token = _PIPELINES_STUDY.set(study)
        try:
            yield study
        finally:
            _PIPELINES_STUDY.reset(token)


def read_study(table: Any, given: dict[str, Any]) -> Study:
    """Match `table` to the metadata among an action's arguments, `given`."""
    if (study := _PIPELINES_STUDY.get()) is not None:
        return study
    options = Options.among(given)
    columns = {role: _series(given.get(role)) for role in _ROLES}
    taken = [column.name for column in columns.values() if column is not None]
    frame = _frame(given["covariates"])
    taxonomy = lineages_of(given["taxonomy"])
    counts = read_training_table(
        *open_table(_viewed(table, BIOMV210Format)),
        table_type=options.table_type,
        rank=options.rank,
        taxonomy=taxonomy,
        ignore_checks=options.ignore_checks,
    )
    study = assemble_study(
        counts,
        columns.pop("metadata"),
        **columns,
        covariates=choose_covariates(frame, given["covariate_columns"], taken),
        trait_type=given["trait_type"],
        missing_samples=given["missing_samples"],
        missing_values=given["missing_values"],
        ignore_checks=options.ignore_checks or (),
    )
    check_options(study, options)
    warn(*study.notes)  # here, since a Parsl worker's warnings are lost
    return replace(study, taxonomy=taxonomy)


def read_samples(
    table: BIOMV210Format, model: Model, batch: Any, covariates: Any, taxonomy: Any
) -> NewSamples:
    """Read samples for `model` to predict; all else that is known may be None."""
    matrix, feature_ids, sample_ids = open_table(table)
    if not model.named and set(feature_ids) != set(model.features.labels()):
        raise PAMIRError(
            "The model was fitted in Python to an array with no feature IDs, so a "
            "table cannot be matched to it. Fit it to a DataFrame, or name the "
            "table's features by their positions in that array: 0, 1, 2 and so on.",
            code="unmatched-features",
        )
    counts = read_new_table(
        model.features,
        matrix,
        feature_ids,
        sample_ids,
        taxonomy=lineages_of(taxonomy),
        ignore_checks=model.options.get("ignore_checks"),
    )
    return assemble_samples(
        counts,
        _series(batch),
        _frame(covariates),
        model.covariates,
        model.missing_values,
    )


def lineages_of(taxonomy: Any) -> pd.Series | None:
    if taxonomy is None:
        return None
    return _viewed(taxonomy, pd.DataFrame)["Taxon"].dropna()


def _viewed(given: Any, view: type) -> Any:
    """A pipeline is given artifacts, and any other action their views."""
    return given if isinstance(given, view) else given.view(view)


def _series(column: Any) -> Any:
    return None if column is None else column.to_series()


def _frame(metadata: Any) -> Any:
    return None if metadata is None else metadata.to_dataframe()
