"""JSON headers, TSV tables and plain arrays, as every format stores them."""

import csv
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PAMIRError
from ..numerics.arrays import Array


class FormatError(PAMIRError):
    """A stored artifact is damaged, or too new to read."""


def require(condition: Any, file: str, problem: str) -> None:
    if not condition:
        raise FormatError(
            f"{file} is damaged: {problem}. Restore it from a copy, or make it again.",
            code="damaged-artifact",
        )


def write_header(path: Path, version: int, content: dict[str, Any]) -> None:
    text = json.dumps(
        {"format_version": version} | content,
        indent=1,
        allow_nan=False,
        default=lambda scalar: scalar.item(),
    )
    path.write_text(text + "\n", encoding="utf-8")


def read_header(path: Path, version: int) -> dict[str, Any]:
    """Read a header of at most `version`."""
    try:
        header = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        require(False, path.name, f"it is missing, truncated or not JSON ({error})")
    found = header.get("format_version") if isinstance(header, dict) else None
    require(type(found) is int and found >= 1, path.name, "it has no format_version")
    if header["format_version"] > version:
        raise FormatError(
            f"{path.name} has format version {found}, which is newer than this "
            f"release reads (up to {version}). Upgrade q2-pamir.",
            code="newer-artifact",
        )
    return header


def write_array(path: Path, values: Any) -> None:
    np.save(path, np.ascontiguousarray(values, dtype="<f8"), allow_pickle=False)


def read_array(path: Path) -> Array:
    try:
        # Mapping reads only the header, so a false shape allocates nothing.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, OverflowError, SyntaxError, TokenError) as error:
        problem = f"it is missing, truncated or not a plain numeric array ({error})"
        require(False, path.name, problem)
    require(mapped.dtype.kind == "f", path.name, "it does not hold floats")
    return np.array(mapped, dtype=float, order="C")


@contextmanager
def replacing(folder: Path, old: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of the `old` ones.

    If anything fails, `folder` is left as it was. Its other files are never touched,
    so the swap is of files, by renaming, and not of the folder.
    """
    work = Path(mkdtemp(prefix=".saving-", dir=folder))
    new, aside = work / "new", work / "previous"
    moves: list[tuple[Path, Path]] = []
    try:
        new.mkdir()
        aside.mkdir()
        yield new
        written = sorted(os.listdir(new))
        going = [name for name in {*old, *written} if (folder / name).is_file()]
        planned = [(folder / name, aside / name) for name in going]
        planned += [(new / name, folder / name) for name in written]
        for source, target in planned:
            os.replace(source, target)
            moves.append((source, target))
    except BaseException:
        for source, target in reversed(moves):
            os.replace(target, source)
        shutil.rmtree(work)  # not reached if undoing fails, so the old files survive
        raise
    shutil.rmtree(work)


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
