"""The files of SampleData[PAMIRPredictions]."""

from itertools import chain
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from ..errors import Note
from ..schema import INTERVAL_LEVEL, classes_of, probabilities_of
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
from .upgrades import upgrade_predictions

VERSION = 3
HEADER, TABLE = "predictions.json", "predictions.tsv"


class _Rule(TypedDict):
    positive: str
    cutoff: float | None
    case_share: float | None


class _Attributes(TypedDict, total=False):
    """What the header keeps of a table's `attrs`."""

    notes: list[Note]
    rule: _Rule | None


def save_predictions(frame: pd.DataFrame, folder: Path) -> None:
    header = {"samples": len(frame), "level": INTERVAL_LEVEL}
    for field in fields_of(_Attributes):
        if field.name in frame.attrs:
            header[field.name] = to_json(frame.attrs[field.name])
    write_header(folder / HEADER, VERSION, header)
    # The directive keeps labels such as 001 text when the file serves as metadata.
    text = ["prediction"] if classes_of(frame) else []
    kinds = ["categorical" if name in text else "numeric" for name in frame.columns]
    top = [["sample-id", *frame.columns], ["#q2:types", *kinds]]
    cells = frame.astype(object).where(frame.notna(), "")
    write_rows(folder / TABLE, chain(top, cells.itertuples(name=None)))


def load_predictions(folder: Path) -> pd.DataFrame:
    header = read_header(folder / HEADER, VERSION)
    upgrade_predictions(header)
    names, *rows = read_rows(folder / TABLE)
    require(names[:1] == ["sample-id"], TABLE, "it does not start with 'sample-id'")
    require(rows and rows[0][0] == "#q2:types", TABLE, "it has no #q2:types row")
    whole = len(rows) - 1 == header.get("samples")
    require(whole, TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index("sample-id")
    require_names(frame.index, TABLE, "the sample IDs")
    for name in ("prediction", "axis-1", "reads", "known-fraction"):
        require(name in frame, TABLE, f"it has no column {name!r}")
    for name in frame.columns:
        if name != "prediction" or not classes_of(frame):
            frame[name] = as_numbers(frame[name], TABLE, blanks=name == "reads")
    check_predictions(frame, TABLE)
    for name in frame.columns.intersection(["typicality", "site-typicality"]):
        shares = frame[name].between(0, 1).all()
        require(shares, TABLE, "a typicality is not between 0 and 1")
    frame.attrs = {"rule": None} | read_entries(header, fields_of(_Attributes), HEADER)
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
