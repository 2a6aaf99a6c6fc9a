"""The clearest features, and their effects batch by batch and group by group."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from .comparison import Comparison, Observations
from .mixed_model import Tests
from .records import SIGNIFICANT, Abundance, Effects, Evidence, Leaders

LEADERS = 12
_MOST_GROUPS = 60  # whose lines are kept


def leading_estimates(effects: Effects, evidence: Evidence | None) -> tuple[Array, ...]:
    """Return the changes that a report leads with, their intervals and q-values.

    They are the shares' where no feature is typical.
    """
    if evidence is None or not evidence.one_sided.any():
        return effects.changes, effects.lower, effects.upper, effects.q_values
    changes, margins = evidence.share_changes, evidence.share_margins
    return changes, changes - margins, changes + margins, evidence.share_q_values


def ranking(effects: Effects, evidence: Evidence | None) -> tuple[Array, Array]:
    """Return the rows of real features, clearest first, and the contrast of each.

    Significant ones rank by the least size that their interval allows, since the
    largest estimates belong to the features with the fewest reads.
    """
    changes, lower, upper, q = leading_estimates(effects, evidence)
    tested = effects.freedom > 0
    least = np.where(tested, np.maximum(lower, -upper), -np.inf)
    keys = np.abs(changes), least, -np.where(tested, q * (q >= SIGNIFICANT), 2)
    best = np.lexsort(keys)[:, -1]
    order = np.lexsort([-key[np.arange(len(best)), best] for key in keys])
    order = order[effects.features[order] >= 0]
    return order, best[order]


def describe_leaders(
    effects: Effects,
    evidence: Evidence,
    samples: Observations,
    comparisons: list[Comparison],
    batches: list[Array],
    count: int,
) -> Leaders:
    """`batches` has each comparison's samples' batches, of which there are `count`."""
    rows, contrasts = (part[:LEADERS] for part in ranking(effects, evidence))
    by_batch = np.zeros((3, len(rows), count))
    for batch in range(count):
        pairs = zip(comparisons, batches, strict=True)
        found = Tests.joined([_in_batch(c, own == batch, rows) for c, own in pairs])
        parts = np.array([found.changes, found.errors, found.margins]) / np.log(2)
        by_batch[..., batch] = (parts * (found.freedom > 0))[
            :, np.arange(len(rows)), contrasts
        ]
    changes, errors, margins = by_batch
    lines = _lines(samples, rows)
    return Leaders(1.0 * rows, 1.0 * contrasts, changes, errors, margins, *lines)


def _in_batch(comparison: Comparison, members: Array, rows: Array) -> Tests:
    """Test `rows` in one batch, beside enough features to show the typical one."""
    model, contrasts = comparison.model, comparison.contrasts
    if members.sum() < 3:
        return Tests.none(len(rows), len(contrasts))
    features = np.r_[rows, np.setdiff1d(model.pilot, rows)]
    part = model.part(np.flatnonzero(members), features)
    found, shown = part.test(contrasts, comparison.kind), slice(len(rows))
    present = part.logs.values[:, shown].any(axis=0)[:, None]
    changes, errors = found.changes[shown] * present, found.errors[shown] * present
    return Tests(changes, errors, found.freedom, found.typical)


def _lines(samples: Observations, rows: Array) -> tuple[Array, Array, Array]:
    """Average the log shares at each value of the trait, in groups that have two."""
    visits, places = np.unique(
        np.column_stack([samples.design.groups, samples.y]), axis=0, return_inverse=True
    )
    groups, places = visits[:, 0].astype(int), places.ravel()
    changing = np.flatnonzero(np.bincount(groups) > 1)
    shown = np.isin(groups, changing[:: len(changing) // (_MOST_GROUPS + 1) + 1])
    reads = samples.counts.sum(axis=1, dtype=float)
    logs = np.log10(samples.counts[:, rows].T / reads + share_floor(reads))
    means = np.array([np.bincount(places, row) for row in logs]) / np.bincount(places)
    numbers = np.unique(groups[shown], return_inverse=True)[1]
    return 1.0 * numbers, visits[shown, 1], means[:, shown].round(2)


# Each feature's abundance by class or along the trait, with no sample showing.


LEAST_SAMPLES = 5
_MOST_BINS = 6
_LEAST_CARRIERS = 3  # with fewer, a mean and a spread would give their values away


def summarise_abundance(
    counts: Array, y: Array, categorical: bool, workers: Workers
) -> Abundance:
    """Summarise `counts`, (n, p), in each class or bin that is large enough."""
    bins = y.astype(int) if categorical else _bins(y)
    sizes = np.bincount(bins)
    shown = np.flatnonzero(sizes >= LEAST_SAMPLES)
    members = (bins == shown[:, None]).astype(float)
    sizes, reads = sizes[shown], counts.sum(axis=1, dtype=float)
    floor = share_floor(reads)
    scale = (1 / reads / floor).astype(np.float32)

    def sums(rows: slice) -> tuple[Array, ...]:
        above = np.log10(1 + counts[rows] * scale[rows, None]).astype(float)
        own = members[:, rows]
        return own @ (counts[rows] > 0), own @ above, own @ above**2

    carriers, first, second = (
        total.T
        for total in workers.sum(sums, blocks(len(counts), counts.shape[1], 2**18))
    )
    enough = carriers >= _LEAST_CARRIERS
    means = enough * first / sizes
    deviations = np.sqrt(np.maximum(enough * second / sizes - means**2, 0))
    return Abundance(
        trait=shown.astype(float) if categorical else members @ y / sizes,
        sizes=sizes.astype(float),
        floor=np.array([np.log10(floor)]).round(2),
        prevalence=carriers / sizes,
        means=(means + np.log10(floor)).round(2),
        deviations=deviations.round(2),
    )


def share_floor(reads: Array) -> float:
    """Return the share that is added before a logarithm: half a read, usually."""
    return float(0.5 / np.median(reads))


def _bins(y: Array) -> Array:
    """Cut `y` into bins of about one size, keeping ties together."""
    _, places, ties = np.unique(y, return_inverse=True, return_counts=True)
    if len(ties) <= _MOST_BINS and ties.min() >= LEAST_SAMPLES:
        return places
    number = np.clip(len(y) // (2 * LEAST_SAMPLES), 2, _MOST_BINS)
    return ((ties.cumsum() - ties / 2) * number / len(y)).astype(int)[places]
