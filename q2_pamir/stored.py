"""How a record's field says what it holds, so that `storage` can keep and check it.

    weights: Annotated[Array, Axes("p d")]
    limits: Annotated[Array | None, Axes("p", positive=True)] = None

Other fields need only their type. A field's default is what older artifacts get.
"""

from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Axes:
    """An array's axes, and what its values must be besides finite.

    `names` has a word for each axis. Axes of one name have one length throughout an
    artifact, a number is that length, and `*` is any length.
    """

    names: str
    _: KW_ONLY
    dtype: type = float  # or int or bool; every file holds floats
    positive: bool = False
    nonnegative: bool = False
    rising: bool = False  # along the last axis
    gaps: bool = False  # whether NaN may stand for what is not known
