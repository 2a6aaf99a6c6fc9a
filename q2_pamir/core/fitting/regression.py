"""What both kinds of fit hand over, and the conventions for its axes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from ..structures import Parameters
from .fold_fits import FoldFits
from .training_set import TermMatrix


@dataclass(frozen=True)
class InverseRegression:
    trait: Trait
    matrix: TermMatrix
    fits: FoldFits | None  # the paper's plain algorithm needs no inner fits
    parameters: Parameters
    to_axes: Array  # (r, d): u is the scores times this
    chosen: dict[str, Any]


def standard_rotation(beta: Array) -> Array:
    """Return the (d, d) rotation that fixes the axes' order and signs.

    Rows of β become orthogonal and fall in length, and the entry of largest
    size in each is positive. No feature has a part in this.
    """
    rotation, _, profiles = np.linalg.svd(beta, full_matrices=False)
    largest = profiles[np.arange(len(profiles)), np.abs(profiles).argmax(axis=1)]
    return rotation * np.sign(largest)


def in_standard_form(parameters: Parameters) -> Parameters:
    rotation = standard_rotation(parameters.beta)
    return replace(
        parameters,
        loadings=parameters.loadings @ rotation,
        weights=parameters.weights @ rotation,
        beta=rotation.T @ parameters.beta,
    )
