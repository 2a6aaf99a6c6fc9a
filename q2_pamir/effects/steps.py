"""The trait's effect on every feature, from samples to the long table.

1. `samples` puts the counts on a log scale, at a depth that ignores the trait.
2. `comparison` chooses the contrasts and the stratum, and `mixed_model` tests them.
3. Here the tests become columns of `Effects`, and `summaries` adds the leading ones.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..study.design import name_of
from .comparison import Comparison, compare, fit_curves
from .moderation import Tests, any_of, q_values
from .results import (
    ABUNDANCE,
    ANY,
    BETWEEN,
    CARRIERS,
    CHANGE,
    CURVE,
    JOINT,
    LEADERS,
    NO_LIMIT,
    POOLED,
    PRESENCE,
    SHARE,
    Column,
    Contrast,
    Effects,
    Test,
    stack,
)
from .samples import Samples
from .strata import Stratum
from .summaries import by_batch, courses, group_lines
from .two_parts import joint_p_values

_LOG2 = np.log(2)


def estimate_effects(
    samples: Samples,
    features: Array,
    baseline: int | None = None,
    batch_names: list[str] | None = None,
    adjusted: bool = True,
    shares_mislead: bool = False,
) -> Effects:
    """Estimate and test the trait's effect on every feature.

    Parameters
    ----------
    samples : Samples
    features : array of shape (p,)
        Which feature each column of the counts is, as in `Effects.features`.
    baseline : int, optional
        The class that each other is compared with, as if they were the only two.
        Without it, the later of two classes is compared with the earlier, and each
        of more with their average.
    batch_names : list of str, optional
        The batches in which to estimate the leading features alone.
    adjusted : bool
        False if confounding is known to be left, so that nothing can be tested.
    shares_mislead : bool
        True if one part of the table, as the host's reads, moves all other shares.
        The typical feature is then in no doubt.

    Returns
    -------
    Effects
    """
    pooled = samples.floor > 1 and features[-1] < 0
    whole = compare(samples, baseline)
    comparisons = [whole]
    if baseline is not None and len(whole.contrasts) > 1:
        y = samples.trait.y
        pairs = [np.isin(y, [k, baseline]) for k in np.setdiff1d(y, baseline)]
        comparisons = [
            compare(samples.take(np.flatnonzero(p)), baseline) for p in pairs
        ]

    contrasts: list[Contrast] = []
    columns: list[Column] = []
    for comparison in comparisons:
        own = _describe(comparison, adjusted, shares_mislead)
        if pooled:
            comparison = _doubting_the_remainder(comparison)
        columns += _columns(comparison, own, len(contrasts))
        contrasts += own
    columns = _with_shared_q_values(columns, features >= 0)
    known = 1 if any(contrast.tested for contrast in contrasts) else np.nan
    if len(contrasts) > 1:
        every = [whole] if comparisons[0] is whole else [whole, *comparisons]
        q = any_of(np.hstack([comparison.tests.p_values for comparison in every]))
        columns.append(Column(Test(0, ANY, contrasts[0].stratum), {"q": known * q}))
    curves = None
    if not samples.trait.categorical:
        curves, q = fit_curves(whole)
        columns.append(Column(Test(0, CURVE, whole.stratum), {"q": known * q}))

    design, baselines = samples.design, samples.baselines
    groups = design.groups.max() + 1 if baselines is None else baselines.followed
    effects = Effects(
        features,
        contrasts,
        **stack(columns, len(features)),
        lead=_leading_scale(samples, contrasts),
        unit=float(samples.trait.y.std()),
        kept=float(min(c.model.logs.kept.min() for c in comparisons)),
        groups=int(groups) if design.grouped else 0,
        time_name=name_of(design.time),
        first_time=None if baselines is None else baselines.shared,
        curves=curves,
    )
    rows, clearest = (part[:LEADERS] for part in effects.ranking())
    lines = group_lines(samples, rows)
    return replace(
        effects,
        varies_within=lines is not None,
        batches=by_batch(comparisons, batch_names or [], rows, clearest),
        lines=lines,
        courses=courses(samples, rows),
    )


def _describe(
    comparison: Comparison, adjusted: bool, shares_mislead: bool
) -> list[Contrast]:
    trait, tests = comparison.samples.trait, comparison.tests
    names: list[tuple[str, str | None]] = [(trait.name, None)]
    if trait.classes is not None:
        present = [trait.classes[k] for k in np.unique(trait.y)]
        names = [(name, None) for name in present]
        if len(present) == 2:
            weights = comparison.contrasts[0]
            names = [(present[weights.argmax()], present[weights.argmin()])]
    tested = (tests.freedom > 0) & adjusted
    one_sided = tested & comparison.one_sided & (not shares_mislead)
    disagreements = np.where(tested, comparison.disagreements, 0)
    return [
        Contrast(
            subject,
            baseline,
            comparison.stratum,
            estimable=bool(tests.errors[:, k].any()),
            tested=bool(tested[k]),
            one_sided=bool(one_sided[k]),
            disagreements=int(disagreements[k]),
        )
        for k, (subject, baseline) in enumerate(names)
    ]


def _columns(
    comparison: Comparison, contrasts: list[Contrast], first: int
) -> list[Column]:
    """Return a comparison's tests. Its `contrasts` are numbered from `first`."""
    falls, rises = _open_ends(comparison)
    columns = []
    for k, contrast in enumerate(contrasts):
        tests = {
            (ABUNDANCE, contrast.stratum): comparison.tests,
            (SHARE, contrast.stratum): comparison.shares,
        }
        if contrast.tested and comparison.between.freedom[k] > 0:
            tests[ABUNDANCE, BETWEEN] = comparison.between
        for (scale, stratum), found in tests.items():
            own = _statistics(found, k, contrast, _LOG2)
            if contrast.tested:
                own["q"] = q_values(own["p"][:, None])[:, 0]
                lower, upper = own["lower"], own["upper"]
                own["lower"] = np.where(
                    falls[:, k], np.minimum(lower, -NO_LIMIT), lower
                )
                own["upper"] = np.where(rises[:, k], np.maximum(upper, NO_LIMIT), upper)
            columns.append(Column(Test(first + k, scale, stratum), own))
        parts = {
            PRESENCE: _statistics(comparison.presence, k, contrast, 1),
            CARRIERS: _statistics(comparison.carriers, k, contrast, _LOG2),
            JOINT: {},
        }
        if contrast.tested:
            each = comparison.tests, comparison.presence, comparison.carriers
            p_values = [found.p_values[:, k] for found in each]
            parts[JOINT] = {"p": joint_p_values(*p_values)}
        for scale, own in parts.items():
            columns.append(Column(Test(first + k, scale, contrast.stratum), own))
    return columns


def _with_shared_q_values(columns: list[Column], real: Array) -> list[Column]:
    """Adjust the parts' p-values, and the joint ones, over all contrasts together.

    A count of the features that differ in any contrast then holds its error rate.
    Only `real` features take part: a pool of rare ones has no carriers.
    """
    shared = {}
    for scale in PRESENCE, CARRIERS, JOINT:
        own = [c for c in columns if c.test.scale == scale and "p" in c.statistics]
        if own:
            p = np.where(real, [column.statistics["p"] for column in own], np.nan)
            q = q_values(p.reshape(-1, 1)).reshape(p.shape)
            for column, own_p, own_q in zip(own, p, q, strict=True):
                shared[column.test] = column.statistics | {"p": own_p, "q": own_q}
    return [Column(c.test, shared.get(c.test, c.statistics)) for c in columns]


def _doubting_the_remainder(comparison: Comparison) -> Comparison:
    """Widen the last feature's errors by as much as depth follows the trait.

    It pools features that were each cut off at the floor, which no thinning of their
    sum can make alike in deep and shallow samples.
    """
    samples = comparison.samples
    plain = Stratum(POOLED, samples.nuisance, samples.regressors)
    gaps = comparison.contrasts @ plain.slopes(samples.log_depths[:, None])[:, 0]

    def widened(tests: Tests) -> Tests:
        errors = tests.errors.copy()
        errors[-1] = np.hypot(errors[-1], gaps) * (errors[-1] > 0)
        return replace(tests, errors=errors)

    return replace(
        comparison, tests=widened(comparison.tests), shares=widened(comparison.shares)
    )


def _leading_scale(samples: Samples, contrasts: list[Contrast]) -> str:
    if any(contrast.one_sided for contrast in contrasts):
        return SHARE
    # A reference asks for absolute amounts, of which presence says little.
    return JOINT if samples.depths is None else ABUNDANCE


def _statistics(
    tests: Tests, k: int, contrast: Contrast, unit: float
) -> dict[str, Array]:
    """Return what is known of the `contrast` at `k` in `tests`, in this `unit`."""
    if not contrast.estimable:
        return {}
    estimate = tests.changes[:, k] / unit
    if not contrast.tested:
        return {"estimate": estimate}
    p_values = tests.p_values[:, k]
    scale = np.where(np.isnan(p_values), np.nan, 1 / unit)
    return {
        "estimate": estimate,
        "error": tests.errors[:, k] * scale,
        "lower": estimate - tests.margins[:, k] * scale,
        "upper": estimate + tests.margins[:, k] * scale,
        "p": p_values,
    }


def _open_ends(comparison: Comparison) -> tuple[Array, Array]:
    """Mark the lower and the upper limits that no read sets, each (p, c)."""
    trait, values = comparison.samples.trait, comparison.model.logs.values
    distinct = np.unique(trait.y)
    if comparison.samples.asked == CHANGE or (
        not trait.categorical and len(distinct) > 2
    ):
        closed = np.zeros(comparison.tests.changes.shape, bool)
        return closed, closed
    empty = ((trait.y == distinct[:, None]).astype(np.float32) @ values == 0).T
    others_empty = empty.sum(axis=1, keepdims=True) > empty
    subjects = np.arange(len(distinct))
    if len(distinct) == 2:
        subjects = subjects[1:] if comparison.contrasts[0, -1] > 0 else subjects[:1]
    return empty[:, subjects], others_empty[:, subjects]
