"""The parts of each sample's prediction, as ``parts.js`` reads them."""

from typing import Any

import numpy as np

from ...model.predicting import Parts, leading_parts
from ...model.record import Model
from ...numerics.arrays import Array
from ...study.assembly import NewSamples
from ..common.page import Page


def add_parts(
    page: Page,
    model: Model,
    samples: NewSamples,
    positive: str | None,
    names: list[str],
) -> None:
    parts = leading_parts(model, samples, positive)
    page.add("heading", "What is behind a prediction")
    page.parts(_parts_caption(model), _parts_data(model, parts, names))


def significant(values: Array) -> Array:
    """Round to seven figures, which keeps a page of many samples small."""
    return np.vectorize(lambda value: float(f"{value:.7g}"), [float])(values)


def _parts_data(model: Model, parts: Parts, names: list[str]) -> dict[str, Any]:
    used, columns = np.unique(parts.columns, return_inverse=True)
    totals = {name: significant(parts.totals[name]).tolist() for name in parts.totals}
    return totals | {
        "trait": model.trait_name,
        "classes": model.classes,
        "pairs": None if parts.pairs is None else parts.pairs.tolist(),
        "oneAxis": len(model.fit.parameters.beta) == 1,
        "more": parts.columns.shape[1] < len(names),
        "names": [names[j] for j in used],
        "columns": columns.reshape(parts.columns.shape).tolist(),
        "parts": significant(parts.parts).tolist(),
    }


def _parts_caption(model: Model) -> str:
    text = (
        "The parts add up to the total, but for rounding. A feature pushes by being "
        "more or less abundant than usual, so an absent one can push too. Parts "
        "describe the model, and do not show cause."
    )
    if len(model.fit.parameters.beta) == 1:
        text += " The parts of axis-1, which may point the other way, are those of "
        text += "explain() in Python."
    if model.batches or model.covariates or model.adaptation:
        text += (
            " What a site or covariate does to the features is already taken out of "
            "their parts; a row of its own is what it says of the trait itself."
        )
    return text
