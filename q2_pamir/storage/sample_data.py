"""The files of predictions and of a simulated trait: a header and a metadata file."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..errors import Note
from ..schema import INTERVAL_LEVEL, SITE_TYPICALITY, classes_of, probabilities_of
from .fields import fields_of, read_entries, to_json
from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)
from .upgrades import upgrade_predictions, upgrade_trait


@dataclass(frozen=True)
class SampleFiles:
    """One format's two files, of which the table has a row for each sample."""

    header: str
    table: str
    version: int

    def write(self, frame: pd.DataFrame, entries: dict[str, Any], folder: Path) -> None:
        header = {"samples": len(frame)} | entries
        write_header(folder / self.header, self.version, header)
        # The directive keeps labels such as 001 text when the file serves as metadata.
        kinds = [
            "numeric" if is_numeric_dtype(kind) else "categorical"
            for kind in frame.dtypes
        ]
        top = [["sample-id", *frame.columns], ["#q2:types", *kinds]]
        cells = frame.astype(object).where(frame.notna(), "")
        write_rows(folder / self.table, chain(top, cells.itertuples(name=None)))

    def read(self, folder: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the table and the header."""
        header, file = read_header(folder / self.header, self.version), self.table
        names, *rows = read_rows(folder / file)
        require(names[:1] == ["sample-id"], file, "it does not start with 'sample-id'")
        require(rows and rows[0][0] == "#q2:types", file, "it has no #q2:types row")
        whole = len(rows) - 1 == header.get("samples")
        require(whole, file, "it is truncated or has grown")
        frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index(names[0])
        require_names(frame.index, file, "the sample IDs")
        for name, kind in zip(names[1:], rows[0][1:], strict=True):
            if kind == "numeric":  # a profile has no reads
                frame[name] = as_numbers(frame[name], file, blanks=name == "reads")
        return frame, header


PREDICTIONS = SampleFiles("predictions.json", "predictions.tsv", version=3)
TRAIT = SampleFiles("trait.json", "trait.tsv", version=2)


class _Rule(TypedDict):
    positive: str
    cutoff: float | None
    case_share: float | None


class _Attributes(TypedDict, total=False):
    """What the header keeps of a table's `attrs`."""

    notes: list[Note]
    rule: _Rule | None


def save_predictions(frame: pd.DataFrame, folder: Path) -> None:
    entries = {"level": INTERVAL_LEVEL}
    for field in fields_of(_Attributes):
        if field.name in frame.attrs:
            entries[field.name] = to_json(frame.attrs[field.name])
    if classes_of(frame) and "prediction" in frame:
        frame = frame.astype({"prediction": object})  # though the classes be numbers
    PREDICTIONS.write(frame, entries, folder)


def load_predictions(folder: Path) -> pd.DataFrame:
    frame, header = PREDICTIONS.read(folder)
    upgrade_predictions(header)
    file = PREDICTIONS.table
    for name in ("prediction", "axis-1", "reads", "known-fraction"):
        require(name in frame, file, f"it has no column {name!r}")
    text = [name for name in frame if not is_numeric_dtype(frame[name])]
    wanted = ["prediction"] if classes_of(frame) else []
    require(text == wanted, file, "a column is not of its usual type")
    check_predictions(frame, file)
    for name in frame.columns.intersection(["typicality", SITE_TYPICALITY]):
        shares = frame[name].between(0, 1).all()
        require(shares, file, "a typicality is not between 0 and 1")
    entries = read_entries(header, fields_of(_Attributes), PREDICTIONS.header)
    frame.attrs = {"rule": None} | entries
    return frame


def check_predictions(frame: pd.DataFrame, file: str) -> None:
    """Check that probabilities sum to one, or that intervals are in order."""
    if classes := classes_of(frame):
        values = probabilities_of(frame, classes).to_numpy(float)
        valid = (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=1e-4)
        require(valid, file, "probabilities do not sum to 1")
        known = frame["prediction"].isin(classes).all()
        require(known, file, "a prediction is not one of the classes")
    else:
        complete = {"sd", "lower", "upper"} <= set(frame.columns)
        require(complete, file, "it lacks 'sd', 'lower' or 'upper'")
        wrong = (frame["lower"] > frame["upper"]) | (frame["sd"] < 0)
        require(not wrong.any(), file, "an interval is reversed or an sd negative")


def save_trait(columns: pd.DataFrame, folder: Path) -> None:
    TRAIT.write(columns, {"columns": columns.shape[1]}, folder)


def load_trait(folder: Path) -> pd.DataFrame:
    frame, header = TRAIT.read(folder)
    upgrade_trait(header)
    whole = 0 < frame.shape[1] == header.get("columns")
    require(whole, TRAIT.table, f"its columns are not as many as {TRAIT.header} says")
    return frame
