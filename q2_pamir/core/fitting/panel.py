"""A short list of features, chosen anew for each inner fit."""

from dataclasses import replace

import numpy as np

from .averaging import Average, assess, held_out_scores


def narrow_to_panels(average: Average, choosable: int) -> Average:
    """Keep, in each fit, the features that move its scores the most.

    They keep their weights: fitted again to the samples that chose them, they would
    overfit more. Only the first `choosable` columns are features.
    """
    whole, trait = average.views[-1], average.rule.labels.trait
    problem, softened = whole.problem, whole.softening is not None
    sizes = np.einsum("ij,ij->j", whole.terms, whole.terms) * (average.weights**2).sum(
        1
    )
    ranked = np.argsort(-sizes[:, :choosable], axis=1, kind="stable")
    panels = np.sort(ranked[:, : problem.settings.max_features], axis=1)
    problems = map(problem.narrowed, panels)
    views = [
        own.softened if softened and own.can_soften else own.linear for own in problems
    ]
    weights = np.take_along_axis(average.weights, panels[:, None], axis=2)
    weights = np.pad(weights, [(0, 0), (0, 0), (0, 1)])  # for the remainder
    rule, directions = assess(held_out_scores(views, weights), views[-1], trait)
    return replace(
        average, views=views, weights=weights, rule=rule, directions=directions
    )
