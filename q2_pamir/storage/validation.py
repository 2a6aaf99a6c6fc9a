"""The files of a PAMIRValidation: every out-of-fold prediction, as TSV."""

from dataclasses import dataclass, fields
from itertools import chain
from pathlib import Path

import pandas as pd

from ..schema.predictions import classes_of
from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)
from .predictions import check_predictions

VERSION = 1
HEADER, TABLE = "validation.json", "predictions.tsv"
SCHEMES = ("k-fold", "two-thirds", "leave-one-group-out")
METHODS = ("pamir", "forest", "ridge", "guess")
_KEYS = ["sample-id", "group", "repeat", "fold", "method", "observed", "prediction"]
_PAMIR_ONLY = ("sd", "lower", "upper", "reads", "known-fraction")


@dataclass(frozen=True)
class Validation:
    predictions: pd.DataFrame  # one row for each split, method and test sample
    trait: str
    classes: list[str] | None
    groups: str | None
    scheme: str
    seed: int
    left_out: dict[str, int]
    notes: list[str]
    unconverged: int  # splits whose EM did not converge


_HEADER_KINDS = {
    "trait": str,
    "classes": list | None,
    "groups": str | None,
    "scheme": str,
    "seed": int,
    "left_out": dict,
    "notes": list,
    "unconverged": int,
    "rows": int,
}


def save_validation(validation: Validation, folder: Path) -> None:
    frame = validation.predictions
    header = {f.name: getattr(validation, f.name) for f in fields(validation)[1:]}
    write_header(folder / HEADER, VERSION, header | {"rows": len(frame)})
    cells = frame.astype(object).where(frame.notna(), "")
    rows = cells.itertuples(index=False, name=None)
    write_rows(folder / TABLE, chain([list(frame.columns)], rows))


def load_validation(folder: Path) -> Validation:
    header = read_header(folder / HEADER, VERSION, _HEADER_KINDS)
    classes = header["classes"]
    require_names(classes or [], HEADER, "the classes")
    require(header["scheme"] in SCHEMES, HEADER, "its scheme is unknown")
    names, *rows = read_rows(folder / TABLE)
    require(names[: len(_KEYS)] == _KEYS, TABLE, f"it does not start with {_KEYS}")
    require(len(rows) == header["rows"] > 0, TABLE, "it is truncated or has grown")

    frame = pd.DataFrame(rows, columns=names, dtype=object)
    require(classes_of(frame) == classes, TABLE, f"its classes are not {HEADER}'s")
    text = ["sample-id", "group", "method"]
    if classes:
        text += ["observed", "prediction"]
        require(frame["observed"].isin(classes).all(), TABLE, "a class is unknown")
    for name in frame.columns.difference(text):
        frame[name] = as_numbers(frame[name], TABLE, blanks=name in _PAMIR_ONLY)
    require(frame["method"].isin(METHODS).all(), TABLE, "a method is unknown")
    check_predictions(frame, TABLE)
    frame = frame.astype({"repeat": int, "fold": int})
    return Validation(frame, *(header[f.name] for f in fields(Validation)[1:]))
