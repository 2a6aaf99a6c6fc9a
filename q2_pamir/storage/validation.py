"""The files of a PAMIRValidation: every out-of-fold prediction, as TSV.

The header has an entry for each other field of `Validation`.
"""

from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from ..schema import classes_of
from ..validation.records import (
    KEYS,
    METHODS,
    PAMIR_ONLY,
    PRIOR,
    SCHEMES,
    TEXT,
    Validation,
)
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
from .sample_data import check_predictions
from .upgrades import classified, upgraded_validation

VERSION = 4
HEADER, TABLE = "validation.json", "predictions.tsv"
ENTRIES = [field for field in fields_of(Validation) if field.name != "predictions"]


def save_validation(validation: Validation, folder: Path) -> None:
    frame = validation.predictions
    header = {field.name: to_json(getattr(validation, field.name)) for field in ENTRIES}
    write_header(folder / HEADER, VERSION, header | {"rows": len(frame)})
    cells = frame.astype(object).where(frame.notna(), "")
    rows = cells.itertuples(index=False, name=None)
    write_rows(folder / TABLE, chain([list(frame.columns)], rows))


def load_validation(folder: Path) -> Validation:
    header = read_header(folder / HEADER, VERSION)
    header["notes"] = classified(header.get("notes"))
    entries = read_entries(header, ENTRIES, HEADER)
    results = Validation(_read_table(folder / TABLE, header), **entries)
    _check(results)
    return upgraded_validation(results, header)


def _read_table(path: Path, header: dict[str, Any]) -> pd.DataFrame:
    classes = header["classes"]
    names, *rows = read_rows(path)
    require(names[: len(KEYS)] == KEYS, TABLE, f"it does not start with {KEYS}")
    require(0 < len(rows) == header.get("rows"), TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows, columns=names, dtype=object)
    require(classes_of(frame) == classes, TABLE, f"its classes are not {HEADER}'s")
    batched = header.get("batch") is not None
    require(("batch" in frame) == batched, TABLE, f"its batches are not {HEADER}'s")
    text = list(TEXT)
    if classes:
        text += ["observed", "prediction"]
        require(frame["observed"].isin(classes).all(), TABLE, "a class is unknown")
    priors = [name for name in names if name.startswith(PRIOR)]
    whole = priors in ([], [PRIOR + label for label in classes or []])
    require(whole, TABLE, f"its priors are not of {HEADER}'s classes")
    for name in frame.columns.difference(text):
        blanks = name in PAMIR_ONLY or name in priors
        frame[name] = as_numbers(frame[name], TABLE, blanks=blanks)
    require(frame["method"].isin(METHODS).all(), TABLE, "a method is unknown")
    check_predictions(frame, TABLE)
    return frame.astype({"repeat": int, "fold": int})


def _check(results: Validation) -> None:
    classes = results.classes or []
    require_names(classes, HEADER, "the classes")
    require_names(results.covariates, HEADER, "the covariates")
    require(results.scheme in SCHEMES, HEADER, "its scheme is unknown")
    known = {results.positive_class, results.positive} <= {None, *classes}
    require(known, HEADER, "its positive class is not one of the classes")
    if results.means is not None:
        whole = len(results.means) == max(len(classes), 1)
        enough = (results.samples or 0) >= results.predictions["sample-id"].nunique()
        require(whole and enough, HEADER, f"its means do not suit {TABLE}")
