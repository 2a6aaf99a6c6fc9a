"""A short list of features, chosen anew for each inner fit."""

import numpy as np

from ..arithmetic.arrays import Array
from ..basis import Trait
from .problem import Problem
from .structured import best_average


def choose_panels(problem: Problem, trait: Trait, choosable: int) -> list[Array]:
    """Return, for each fit, the columns that move its scores the most.

    Only the first `choosable` columns can be chosen: a remainder is not a feature.
    """
    best = best_average([problem] * len(problem.layout.members), [trait])
    terms = best.views[-1].terms
    sizes = np.einsum("ij,ij->j", terms, terms) * (best.weights**2).sum(axis=1)
    ranked = np.argsort(-sizes[:, :choosable], axis=1, kind="stable")
    return list(np.sort(ranked[:, : problem.settings.max_features], axis=1))
