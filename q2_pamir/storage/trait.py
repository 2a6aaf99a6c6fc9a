"""The files of SampleData[PAMIRTrait]: a simulated trait, then any other columns."""

from pathlib import Path

import pandas as pd

from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)

VERSION = 2  # 1 had only the trait
HEADER, TABLE = "trait.json", "trait.tsv"


def save_trait(columns: pd.DataFrame, folder: Path) -> None:
    numeric = map(pd.api.types.is_numeric_dtype, columns.dtypes)
    kinds = ["numeric" if is_numeric else "categorical" for is_numeric in numeric]
    header = {"samples": len(columns), "columns": columns.shape[1]}
    write_header(folder / HEADER, VERSION, header)
    top = [["sample-id", *columns], ["#q2:types", *kinds]]
    write_rows(folder / TABLE, [*top, *columns.itertuples(name=None)])


def load_trait(folder: Path) -> pd.DataFrame:
    header = read_header(folder / HEADER, VERSION, {"samples": int})
    width = header.get("columns") if header["format_version"] > 1 else 1
    require(type(width) is int and width > 0, HEADER, "'columns' is not a count")
    names, *rows = read_rows(folder / TABLE)
    whole = names[:1] == ["sample-id"] and len(names) - 1 == width
    require(whole, TABLE, f"it needs 'sample-id' and {width} more columns")
    require(rows and rows[0][0] == "#q2:types", TABLE, "it has no #q2:types row")
    require(len(rows) - 1 == header["samples"], TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index("sample-id")
    require_names(frame.index, TABLE, "the sample IDs")
    for name, kind in zip(names[1:], rows[0][1:], strict=True):
        if kind == "numeric":
            frame[name] = as_numbers(frame[name], TABLE)
    return frame
