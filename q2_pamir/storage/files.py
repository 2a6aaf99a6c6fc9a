"""JSON headers and TSV tables, as every format stores them."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PAMIRError


class FormatError(PAMIRError):
    """A stored artifact is damaged, or too new to read."""


def require(condition: Any, file: str, problem: str) -> None:
    if not condition:
        raise FormatError(
            f"{file} is damaged: {problem}. Restore it from a copy, or make it again."
        )


def write_header(path: Path, version: int, content: dict[str, Any]) -> None:
    text = json.dumps(
        {"format_version": version} | content,
        indent=1,
        allow_nan=False,
        default=lambda scalar: scalar.item(),
    )
    path.write_text(text + "\n", encoding="utf-8")


def read_header(path: Path, version: int, kinds: dict[str, Any]) -> dict[str, Any]:
    """Read a header of at most `version`, whose entries have these `kinds`."""
    try:
        header = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        require(False, path.name, f"it is missing, truncated or not JSON ({error})")
    found = header.get("format_version") if isinstance(header, dict) else None
    require(type(found) is int and found >= 1, path.name, "it has no format_version")
    if header["format_version"] > version:
        raise FormatError(
            f"{path.name} has format version {found}, which is newer than this "
            f"release reads (up to {version}). Upgrade q2-pamir."
        )
    require_entries(header, path.name, kinds)
    return header


def require_entries(header: dict[str, Any], file: str, kinds: dict[str, Any]) -> None:
    for name, kind in kinds.items():
        valid = name in header and isinstance(header[name], kind)
        require(valid, file, f"{name!r} is missing or of the wrong kind")


def require_names(names: Any, file: str, what: str) -> None:
    valid = all(isinstance(name, str) for name in names)
    require(
        valid and len(set(names)) == len(names), file, f"{what} are not distinct text"
    )


def write_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, dialect="excel-tab", lineterminator="\n").writerows(rows)


def read_rows(path: Path) -> list[list[str]]:
    """Read a TSV whose rows are whole and of one length."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            lines = file.readlines()
        rows = list(csv.reader(lines, dialect="excel-tab", strict=True))
    except (OSError, ValueError, csv.Error) as error:
        require(False, path.name, f"it is missing or not UTF-8 TSV ({error})")
    require(lines and lines[-1].endswith("\n"), path.name, "it is truncated")
    require(len({len(row) for row in rows}) == 1, path.name, "rows differ in length")
    require_names(rows[0], path.name, "the column names")
    return rows


def as_numbers(column: pd.Series, file: str, blanks: bool = False) -> pd.Series:
    """Convert text to finite floats, exactly; with `blanks`, empty cells to NaN."""
    try:
        values = np.array([float(cell or "nan") for cell in column], float)
    except ValueError as error:
        require(False, file, f"column {column.name!r} is not numeric ({error})")
    valid = np.isfinite(values) | (blanks & (column == "").to_numpy())
    require(valid.all(), file, f"column {column.name!r} has a non-finite value")
    return pd.Series(values, column.index)
