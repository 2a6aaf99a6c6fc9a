"""From the framework's objects to checked input, for every action."""

from dataclasses import fields
from typing import Any

import biom

from ..inputs.counts import CountTable, read_counts
from ..inputs.options import Options
from ..inputs.study import Study, assemble_study


def read_table(table: biom.Table) -> CountTable:
    return read_counts(table.matrix_data.T, table.ids("observation"), table.ids())


def read_study(table: biom.Table, given: dict[str, Any]) -> Study:
    """Match `table` to the metadata among an action's arguments, `given`."""
    groups = given["groups"]
    return assemble_study(
        read_table(table),
        given["metadata"].to_series(),
        None if groups is None else groups.to_series(),
        given["trait_type"],
        given["missing_samples"],
        given["missing_values"],
    )


def read_options(given: dict[str, Any]) -> Options:
    return Options(**{option.name: given[option.name] for option in fields(Options)})
