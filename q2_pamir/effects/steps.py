"""The last step of a fit: the trait's effect on every feature.

1. `size_factors` finds how deeply each sample was read, unless a reference says so.
2. `log_counts` puts the counts on a log scale.
3. `mixed_model` regresses them on the trait, in the stratum that `comparison`
   chooses, and borrows strength across features.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..numerics.workers import Workers
from .comparison import Comparison, Observations, Selection, compare, fit_curves
from .mixed_model import Tests, any_of, q_values
from .records import NO_LIMIT, Effects, Evidence, Leaders
from .strata import WITHIN
from .summaries import describe_leaders

_LOG2 = np.log(2)


def estimate_effects(
    study: Observations,
    selection: Selection,
    features: Array,
    workers: Workers,
    reference_class: int | None = None,
) -> tuple[Effects, Evidence, Leaders, Comparison]:
    """Return the effects, and the comparison of all samples that underlies them.

    `features` says which each column is, as `Effects.features` does. Each other
    class is compared with a `reference_class` as if they were the only two.
    """
    samples, batches = study.take(selection.rows), study.design.batches[selection.rows]
    y, whole = samples.y, compare(samples, workers)
    comparisons, members = [whole], [np.arange(len(y))]
    if reference_class is not None and len(whole.contrasts) > 1:
        others = np.setdiff1d(y, reference_class)
        members = [np.flatnonzero((y == k) | (y == reference_class)) for k in others]
        coded = replace(samples, y=1 * (y != reference_class))
        comparisons = [compare(coded.take(rows), workers) for rows in members]

    tests, between, shares = (
        Tests.joined([getattr(comparison, name) for comparison in comparisons])
        for name in ("tests", "between", "shares")
    )
    tests = replace(tests, freedom=tests.freedom * selection.adjusted)
    p, tested = len(features), tests.freedom > 0
    points, curves, curved = np.empty(0), np.empty((p, 0)), np.ones(p)
    if not samples.categorical:
        points, curves, curved = fit_curves(whole)
    falls, rises = np.concatenate([_open_ends(c) for c in comparisons], axis=2)
    lower, upper = ((tests.changes + side * tests.margins) / _LOG2 for side in (-1, 1))
    effects = Effects(
        features=features.astype(float),
        changes=tests.changes / _LOG2,
        lower=np.where(falls, np.minimum(lower, -NO_LIMIT), lower),
        upper=np.where(rises, np.maximum(upper, NO_LIMIT), upper),
        q_values=q_values(tests.p_values),
        freedom=tests.freedom,
        kept=np.array([min(c.model.logs.kept.min() for c in comparisons)]),
        left_out=np.array([selection.incomplete, selection.far], float),
        unit=np.array([y.std()]),
        points=points,
        curves=curves / _LOG2,
        bend_q_values=curved if tested.all() else np.ones(p),
    )
    every = whole.tests.p_values
    if comparisons[0] is not whole:
        every = np.hstack([every, tests.p_values])
    within = [np.full(len(c.contrasts), c.kind == WITHIN) for c in comparisons]
    evidence = Evidence(
        errors=tests.errors / _LOG2,
        p_values=tests.p_values,
        any_q_values=any_of(every),
        share_changes=shares.changes / _LOG2,
        share_margins=shares.margins / _LOG2,
        share_q_values=q_values(shares.p_values),
        within=1.0 * np.concatenate(within),
        between_changes=between.changes * (between.freedom > 0) / _LOG2,
        between_q_values=q_values(between.p_values),
        between_freedom=between.freedom * tested,
        disagreements=1.0 * tested * np.hstack([c.disagreements for c in comparisons]),
        one_sided=1.0 * tested * np.hstack([c.one_sided for c in comparisons]),
    )
    count = (study.design.batches.max() + 1) * study.design.batches.any()
    leaders = describe_leaders(
        effects, evidence, samples, comparisons, [batches[m] for m in members], count
    )
    return effects, evidence, leaders, whole


def _open_ends(comparison: Comparison) -> Array:
    """Mark the lower and upper limits that no read sets, (2, p, c)."""
    y, values = comparison.samples.y, comparison.model.logs.values
    distinct = np.unique(y)
    if not comparison.samples.categorical and len(distinct) > 2:
        return np.zeros((2, values.shape[1], 1), bool)
    empty = ((y == distinct[:, None]).astype(np.float32) @ values == 0).T
    others = empty.sum(axis=1, keepdims=True) > empty
    return np.array([empty, others])[..., -len(comparison.contrasts) :]
