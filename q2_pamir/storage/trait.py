"""The files of SampleData[PAMIRTrait]: one simulated trait."""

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

VERSION = 1
HEADER, TABLE = "trait.json", "trait.tsv"


def save_trait(trait: pd.Series, folder: Path) -> None:
    kind = "numeric" if pd.api.types.is_numeric_dtype(trait) else "categorical"
    write_header(folder / HEADER, VERSION, {"samples": len(trait)})
    top = [["sample-id", trait.name or "trait"], ["#q2:types", kind]]
    write_rows(folder / TABLE, [*top, *trait.items()])


def load_trait(folder: Path) -> pd.Series:
    header = read_header(folder / HEADER, VERSION, {"samples": int})
    names, *rows = read_rows(folder / TABLE)
    require(len(names) == 2 and names[0] == "sample-id", TABLE, "it needs two columns")
    require(rows and rows[0][0] == "#q2:types", TABLE, "it has no #q2:types row")
    require(len(rows) - 1 == header["samples"], TABLE, "it is truncated or has grown")
    frame = pd.DataFrame(rows[1:], columns=names, dtype=object).set_index("sample-id")
    require_names(frame.index, TABLE, "the sample IDs")
    trait = frame[names[1]]
    return (
        as_numbers(trait, TABLE).rename(names[1]) if rows[0][1] == "numeric" else trait
    )
