"""Features that a model leans on, and that a new table lacks altogether.

A laboratory that cannot detect a marker makes every sample look like a host without
it. No one sample is strange, so only the whole table can show this.
"""

import numpy as np

from ..errors import examples
from ..inputs.tables.counts import CountTable
from .record import Model

_LEAST_SHARE = 0.1  # of the separation
_CHANCE = 1e-3


def absent_feature_notes(model: Model, table: CountTable) -> list[str]:
    features, parameters = model.features, model.fit.parameters
    prevalence = features.prevalence[features.modelled]
    totals = np.asarray(table.matrix.sum(axis=0, dtype=float)).ravel()
    totals = (features.pooling(table).T @ totals)[: len(prevalence)]
    # A sample counts for less if it is too shallow to show what training's did.
    usual = 1 if model.fit.calibration is None else model.fit.calibration.depths[-1]
    samples = np.minimum(table.reads / usual, 1).sum()
    absent = (totals == 0) & ((1 - np.minimum(prevalence, 0.9)) ** samples < _CHANCE)

    # Γ'W = I, so these products are each feature's share of an axis's separation.
    signals = np.sum(parameters.beta**2, axis=1) + 1e-300
    shares = (parameters.loadings * parameters.weights) @ signals / signals.sum()
    shares = np.abs(shares[: len(prevalence)]) * absent
    if shares.sum() < _LEAST_SHARE:
        return []
    labels = np.array(features.labels(), object)[features.modelled]
    leading = labels[np.argsort(-shares, kind="stable")[: min(absent.sum(), 3)]]
    return [
        f"No sample has a read of {absent.sum():,} of the model's features, above all "
        f"{examples(leading)}, which were common in training and carry about "
        f"{min(shares.sum(), 1):.0%} of its signal. If this table's primers or "
        "pipeline cannot detect them, its predictions are wrong, however sure they "
        "look. Then fit again without them."
    ]
