"""Whether the number of reads alone predicts the trait."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..numerics.arrays import Array
from .permutations import exchangeable

_LEVEL = 0.01  # of the test, over all classes
_LEAST_AUC, _LEAST_CORRELATION = 0.6, 0.2  # a large study detects links of no account


@dataclass(frozen=True)
class DepthLink:
    label: str | None  # the class that depth tells from the rest; None for a number
    strength: float  # that AUC, or Spearman's correlation
    deeper: bool  # whether that class, or a higher value, has more reads


def depth_link(
    reads: Array,
    y: Array,
    classes: list[str] | None,
    groups: Array | None = None,
    batch: Array | None = None,
) -> DepthLink | None:
    """Return the strongest link within batches of `y` to one of `classes`, if any."""
    places = np.zeros(len(y)) if batch is None else batch
    # Rounding keeps the depths of a rescaled table tied.
    depth = _centred_ranks(np.log1p(reads).round(3), places)
    units, blocks = exchangeable(y, groups, batch)
    labels: list[str | None] = [*classes] if classes else [None]
    links = []
    for label in labels:
        trait = _centred_ranks(y if label is None else y == label, places)
        if not (depth.any() and trait.any()):
            continue
        if label is None:
            slope = depth @ trait / np.sqrt((depth @ depth) * (trait @ trait))
            strength, least = abs(slope), _LEAST_CORRELATION
        else:  # the two sides' mean ranks differ by the AUC less a half
            slope = depth @ trait / (trait @ trait) / 2
            strength, least = 0.5 + abs(slope), _LEAST_AUC
        z = np.sign(slope) * _z_score(depth, trait, units, blocks)
        if strength >= least and 2 * ndtr(-z) < _LEVEL / len(labels):
            links.append(DepthLink(label, float(strength), bool(slope > 0)))
    return max(links, key=lambda link: link.strength, default=None)


def _centred_ranks(values: Array, places: Array) -> Array:
    by_place = pd.Series(values).groupby(places)
    return ((by_place.rank() - 0.5) / by_place.transform("size") - 0.5).to_numpy()


def _z_score(depth: Array, trait: Array, units: Array, blocks: Array) -> float:
    """Scale their covariance by its spread over all shuffles of units in blocks."""
    means = pd.DataFrame({"x": depth, "y": trait}).groupby(units).mean()
    x, y = (means - means.groupby(blocks).transform("mean")).to_numpy().T
    squares = np.bincount(blocks, x**2) * np.bincount(blocks, y**2)
    variance = np.sum(squares / np.maximum(np.bincount(blocks) - 1, 1))
    return float(x @ y / np.sqrt(variance + 1e-12))
