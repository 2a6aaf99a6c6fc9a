"""The files of SampleData[PAMIRPredictions]."""

from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from ..schema import INTERVAL_LEVEL, classes_of, probabilities_of
from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)

VERSION = 2  # 1 had no notes
HEADER, TABLE = "predictions.json", "predictions.tsv"


def save_predictions(frame: pd.DataFrame, folder: Path) -> None:
    notes = list(frame.attrs.get("notes", []))
    header = {"samples": len(frame), "level": INTERVAL_LEVEL, "notes": notes}
    write_header(folder / HEADER, VERSION, header)
    # The directive keeps labels such as 001 text when the file serves as metadata.
    text = ["prediction"] if classes_of(frame) else []
    kinds = ["categorical" if name in text else "numeric" for name in frame.columns]
    top = [["sample-id", *frame.columns], ["#q2:types", *kinds]]
    write_rows(folder / TABLE, chain(top, frame.itertuples(name=None)))


def load_predictions(folder: Path) -> pd.DataFrame:
    header = read_header(folder / HEADER, VERSION, {"samples": int, "level": float})
    notes = header.get("notes") if header["format_version"] > 1 else []
    valid = isinstance(notes, list) and all(isinstance(note, str) for note in notes)
    require(valid, HEADER, "'notes' is missing or not a list of text")
    names, *rows = read_rows(folder / TABLE)
    require(names[:1] == ["sample-id"], TABLE, "it does not start with 'sample-id'")
    require(rows and rows[0][0] == "#q2:types", TABLE, "it has no #q2:types row")
    require(len(rows) - 1 == header["samples"], TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index("sample-id")
    require_names(frame.index, TABLE, "the sample IDs")
    for name in ("prediction", "axis-1", "reads", "known-fraction"):
        require(name in frame, TABLE, f"it has no column {name!r}")
    for name in frame.columns:
        if name != "prediction" or not classes_of(frame):
            frame[name] = as_numbers(frame[name], TABLE)
    check_predictions(frame, TABLE)
    if "typicality" in frame:
        shares = frame["typicality"].between(0, 1).all()
        require(shares, TABLE, "a typicality is not between 0 and 1")
    frame.attrs["notes"] = notes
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
