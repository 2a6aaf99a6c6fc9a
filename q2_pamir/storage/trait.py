"""The files of SampleData[PAMIRTrait]: a simulated trait, then any other columns."""

from pathlib import Path

import pandas as pd

from .fields import from_json
from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)
from .upgrades import upgrade_trait

VERSION = 2
HEADER, TABLE = "trait.json", "trait.tsv"


def save_trait(columns: pd.DataFrame, folder: Path) -> None:
    numeric = map(pd.api.types.is_numeric_dtype, columns.dtypes)
    kinds = ["numeric" if is_numeric else "categorical" for is_numeric in numeric]
    header = {"samples": len(columns), "columns": columns.shape[1]}
    write_header(folder / HEADER, VERSION, header)
    top = [["sample-id", *columns], ["#q2:types", *kinds]]
    write_rows(folder / TABLE, [*top, *columns.itertuples(name=None)])


def load_trait(folder: Path) -> pd.DataFrame:
    header = read_header(folder / HEADER, VERSION)
    upgrade_trait(header)
    width = from_json(header.get("columns"), int, HEADER, "columns")
    names, *rows = read_rows(folder / TABLE)
    whole = names[:1] == ["sample-id"] and len(names) - 1 == width > 0
    require(whole, TABLE, f"it needs 'sample-id' and {width} more columns")
    require(rows and rows[0][0] == "#q2:types", TABLE, "it has no #q2:types row")
    whole = len(rows) - 1 == header.get("samples")
    require(whole, TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index("sample-id")
    require_names(frame.index, TABLE, "the sample IDs")
    for name, kind in zip(names[1:], rows[0][1:], strict=True):
        if kind == "numeric":
            frame[name] = as_numbers(frame[name], TABLE)
    return frame
