"""From the framework's objects to checked input, for every action."""

from typing import Any

from q2_types.feature_table import BIOMV210Format

from ..inputs.counts import CountTable, read_counts
from ..inputs.study import Study, assemble_study
from .compat import open_table


def read_table(table: BIOMV210Format) -> CountTable:
    return read_counts(*open_table(table))


def read_study(table: BIOMV210Format, given: dict[str, Any]) -> Study:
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
