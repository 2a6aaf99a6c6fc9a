"""From the framework's objects to checked input, for every action."""

from typing import Any

from q2_types.feature_table import BIOMV210Format

from ..errors import PAMIRError, warn
from ..model.record import Model
from ..study.assembly import NewSamples, assemble_samples, assemble_study
from ..study.checks.references import check_options
from ..study.metadata.covariates import choose_covariates
from ..study.options import Options
from ..study.study import Study
from ..study.tables.counts import CountTable, read_counts
from .compat import open_table


def read_table(table: BIOMV210Format, zeros: bool = True) -> CountTable:
    return read_counts(*open_table(table), zeros)


def read_study(table: BIOMV210Format, given: dict[str, Any]) -> Study:
    """Match `table` to the metadata among an action's arguments, `given`."""
    trait, groups, batch, load = map(_series, _roles(given))
    study = assemble_study(
        read_table(table),
        trait,
        groups,
        given["trait_type"],
        given["missing_samples"],
        given["missing_values"],
        batch,
        covariates_of(given),
        load,
    )
    check_options(study, Options.among(given))
    warn(*study.notes)  # here too, since a Parsl worker's warnings are lost
    return study


def covariates_of(given: dict[str, Any]) -> Any:
    """Return the columns of `covariates` that are to be used, or None."""
    taken = [column.name for column in _roles(given) if column is not None]
    frame = _frame(given["covariates"])
    return choose_covariates(frame, given["covariate_columns"], taken)


def read_samples(
    table: BIOMV210Format, model: Model, batch: Any, covariates: Any
) -> NewSamples:
    """Read samples for `model` to predict; their metadata may be None."""
    counts = read_table(table, model.features.has_zeros)
    if not model.named and set(counts.feature_ids or ()) != set(
        model.features.labels()
    ):
        raise PAMIRError(
            "The model was fitted in Python to an array with no feature IDs, so a "
            "table cannot be matched to it. Fit it to a DataFrame, or name the "
            "table's features by their positions in that array: 0, 1, 2 and so on."
        )
    return assemble_samples(
        counts,
        _series(batch),
        _frame(covariates),
        model.covariates,
        model.missing_values,
    )


def _roles(given: dict[str, Any]) -> tuple[Any, ...]:
    return given["metadata"], given["groups"], given["batch"], given.get("total_load")


def _series(column: Any) -> Any:
    return None if column is None else column.to_series()


def _frame(metadata: Any) -> Any:
    return None if metadata is None else metadata.to_dataframe()
