"""Names of batches and levels, which two files may spell in two ways."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...core.arithmetic.arrays import Array
from ...errors import PAMIRError
from .columns import spelling

_BOOLEANS = {"true": "1", "false": "0"}


def _meaning(name: str) -> str:
    """Spell 1, 1.0, 001 and True alike. Runs 1.1 and 1.10 stay apart."""
    text = spelling(name)
    return _BOOLEANS.get(text) or re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", text)


def find_levels(names: Iterable[str | float], known: Sequence[str]) -> Array:
    """Return the position of each of `names` in `known`; -1 for a gap or a new one."""
    places = {_meaning(name): place for place, name in enumerate(known)}
    codes, distinct = pd.factorize(np.array(list(names), object))
    return np.array([*(places.get(_meaning(x), -1) for x in distinct), -1])[codes]


def check_levels(names: Iterable[str], column: str | None) -> None:
    """Refuse names that `find_levels` could not tell apart."""
    seen: dict[str, str] = {}
    for name in sorted(set(names)):
        if (first := seen.setdefault(_meaning(name), name)) != name:
            raise PAMIRError(
                f"Column {column!r} spells one name in two ways: {first!r} and "
                f"{name!r}. Make them the same, or clearly different if they are not."
            )
