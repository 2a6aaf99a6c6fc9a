"""The leading parts of every sample's prediction, for a table of any size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..core.rule.explanation import contrasts, explain
from ..core.rule.prediction import Posterior
from ..inputs.studies.samples import NewSamples
from .predicting import summarise_quietly
from .record import Model

_EACH_WAY = 6
_COLUMNS = ["score", "start", "batch", "covariates", "depth", "factor", "features"]


@dataclass(frozen=True)
class Parts:
    """A feature adds its part times `factor` to the score; see `rule.explanation`.

    With one axis the parts are those of the axis. With more, the factor is 1.
    """

    totals: pd.DataFrame  # `_COLUMNS`, of which `features` is the sum of all parts
    pairs: Array | None  # (n, 2) the classes whose log odds the score is
    columns: Array  # (n, m) of the model: those with the highest and lowest parts
    parts: Array  # (n, m)


def leading_parts(model: Model, samples: NewSamples, positive: str | None) -> Parts:
    weights, classes = model.fit.parameters.weights, model.classes
    place = classes.index(positive) if classes and positive is not None else None
    ranks = np.arange(len(weights))
    ends = np.union1d(ranks[:_EACH_WAY], ranks[-_EACH_WAY:])

    def summary(posterior: Posterior) -> Array:
        pairs = contrasts(posterior.probabilities, place)
        found = explain(posterior, pairs if classes else None)
        if weights.shape[1] == 1:
            parts, factor = posterior.terms * weights.T, found.slopes[:, 0]
        else:
            parts = posterior.terms * (found.slopes @ weights.T)
            factor = np.ones(len(parts))
        columns = np.argsort(parts, axis=1)[:, ends]
        totals = [found.scores, found.start, found.batch, found.covariates, found.depth]
        leading = np.take_along_axis(parts, columns, axis=1)
        return np.column_stack(
            [*totals, factor, parts.sum(axis=1), pairs, columns, leading]
        )

    totals, pairs, columns, parts = np.split(
        summarise_quietly(model, samples, summary)[0],
        np.cumsum([len(_COLUMNS), 2, len(ends)]),
        axis=1,
    )
    return Parts(
        pd.DataFrame(totals, columns=_COLUMNS),
        pairs.astype(int) if classes else None,
        columns.astype(int),
        parts,
    )
