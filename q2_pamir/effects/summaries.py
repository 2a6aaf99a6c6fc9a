"""The features by class, and the leading ones by batch, by group and over time."""

import numpy as np
import pandas as pd

from ..numerics.arrays import Array
from ..numerics.workers import blocks
from .comparison import Comparison
from .moderation import Tests
from .results import LEAST_SAMPLES, Abundance, BatchEffects, Courses, GroupLines
from .samples import Samples
from .times import is_labelled, time_name, time_values

_MOST_GROUPS = 60  # whose lines are kept
_MOST_BINS, _MOST_TIMES = 6, 12
_LEAST_CARRIERS = 3  # with fewer, a mean and a spread would give their values away


def by_batch(
    comparisons: list[Comparison], names: list[str], rows: Array, contrasts: Array
) -> BatchEffects | None:
    """Estimate one of the `contrasts` for each of `rows`, in each batch alone."""
    if len(names) < 2:
        return None
    estimates, errors, margins = np.full((3, len(rows), len(names)), np.nan)
    own = np.arange(len(rows)), contrasts
    for batch, name in enumerate(names):
        found = Tests.joined([_in_batch(c, name, rows) for c in comparisons])
        tested = (found.errors[own] > 0) & (found.freedom[contrasts] > 0)
        in_log2 = np.where(tested, 1 / np.log(2), np.nan)
        estimates[:, batch] = found.changes[own] * in_log2
        errors[:, batch] = found.errors[own] * in_log2
        margins[:, batch] = found.margins[own] * in_log2
    if np.any(errors > 0, axis=0).sum() < 2:
        return None
    return BatchEffects(rows, contrasts, estimates, errors, margins)


def _in_batch(comparison: Comparison, name: str, rows: Array) -> Tests:
    """Test `rows` in one batch, beside enough features to show the typical one."""
    model, contrasts = comparison.model, comparison.contrasts
    members = np.flatnonzero(comparison.samples.design.batch_labels == name)
    if len(members) < 3:
        return Tests.none(len(rows), len(contrasts))
    part = model.part(members, np.r_[rows, np.setdiff1d(model.pilot, rows)])
    found, shown = part.test(contrasts, comparison.kind), slice(len(rows))
    present = part.logs.values[:, shown].any(axis=0)[:, None]
    changes, errors = found.changes[shown] * present, found.errors[shown] * present
    return Tests(changes, errors, found.freedom, found.typical)


def group_lines(samples: Samples, rows: Array) -> GroupLines | None:
    """Average the log shares at each value of the trait, in groups that have two."""
    pairs = np.column_stack([samples.design.groups, samples.trait.y])
    visits, places = np.unique(pairs, axis=0, return_inverse=True)
    groups, places = visits[:, 0].astype(int), places.ravel()
    changing = np.flatnonzero(np.bincount(groups) > 1)
    if not len(changing):
        return None
    shown = np.isin(groups, changing[:: len(changing) // (_MOST_GROUPS + 1) + 1])
    logs = _log_shares(samples, rows)
    means = np.array([np.bincount(places, row) for row in logs]) / np.bincount(places)
    numbers = np.unique(groups[shown], return_inverse=True)[1]
    return GroupLines(rows, numbers, visits[shown, 1], means[:, shown].round(2))


def courses(samples: Samples, rows: Array) -> Courses | None:
    """Average the log shares in each arm at each time, where a group counts once."""
    time, trait = samples.design.time, samples.trait
    if time is None or time.nunique() < 2:
        return None
    values = pd.Series(time_values(time))
    if (baselines := samples.baselines) is not None:  # which are drawn as one time
        starts = baselines.starts
        if baselines.shared is None and not is_labelled(time):
            values, starts = values - starts, np.zeros(1)
        values = values.where(baselines.later, np.median(starts))
    periods = values if values.nunique() <= _MOST_TIMES else _periods(values)
    if baselines is not None:
        periods = np.where(baselines.later, periods, periods.min() - 1)
    arms = trait.classes or [f"lower {trait.name}", f"higher {trait.name}"]
    keys = [1 * trait.sides(), np.unique(periods, return_inverse=True)[1]]
    logs = pd.DataFrame(_log_shares(samples, rows).T)
    cells = logs.groupby([*keys, samples.design.groups]).mean().groupby(level=[0, 1])

    spans = values.groupby(keys[1]).agg(["min", "max", "mean"])
    grid = pd.MultiIndex.from_product([range(len(arms)), spans.index])
    sizes = cells.size().reindex(grid, fill_value=0).to_numpy()
    means, errors = (
        np.where(sizes > 1, part.reindex(grid).to_numpy().T, np.nan).round(3)
        for part in (cells.mean(), cells.sem())
    )
    times = [
        " to ".join(time_name(time, end) for end in sorted({first, last}))
        for first, last in zip(spans["min"], spans["max"], strict=True)
    ]
    shape = len(rows), len(arms), len(times)
    return Courses(
        rows,
        list(arms),
        times,
        spans["mean"].to_numpy(),
        sizes.reshape(shape[1:]),
        means.reshape(shape),
        errors.reshape(shape),
    )


def _periods(times: pd.Series) -> Array:
    """Merge many times into periods of about one size, keeping ties together."""
    count = np.clip(len(times) // (4 * LEAST_SAMPLES), 3, _MOST_TIMES)
    return ((times.rank() - 0.5) * count // len(times)).to_numpy()


def _log_shares(samples: Samples, rows: Array) -> Array:
    reads = samples.counts.sum(axis=1, dtype=float)
    return np.log10(samples.counts[:, rows].T / reads + _least_share(samples, reads))


def summarise_abundance(samples: Samples) -> Abundance:
    """Summarise the counts in each class or bin that hides any single sample."""
    counts, y, categorical = samples.counts, samples.trait.y, samples.trait.categorical
    bins = y if categorical else _bins(y)
    sizes = np.bincount(bins)
    shown = np.flatnonzero(sizes >= LEAST_SAMPLES)
    members = (bins == shown[:, None]).astype(float)
    sizes, reads = sizes[shown], counts.sum(axis=1, dtype=float)
    floor = _least_share(samples, reads)
    scale = (1 / reads / floor).astype(np.float32)

    def sums(rows: slice) -> tuple[Array, ...]:
        above = np.log10(1 + counts[rows] * scale[rows, None]).astype(float)
        own = members[:, rows]
        return own @ (counts[rows] > 0), own @ above, own @ above**2

    totals = samples.workers.sum(sums, blocks(len(counts), counts.shape[1], 2**18))
    carriers, first, second = (total.T for total in totals)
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


def _least_share(samples: Samples, reads: Array) -> float:
    """Return the share that is added before a logarithm: half the usual limit."""
    return float(samples.floor / 2 / np.median(reads))


def _bins(y: Array) -> Array:
    """Cut `y` into bins of about one size, keeping ties together."""
    _, places, ties = np.unique(y, return_inverse=True, return_counts=True)
    if len(ties) <= _MOST_BINS and ties.min() >= LEAST_SAMPLES:
        return places
    number = np.clip(len(y) // (2 * LEAST_SAMPLES), 2, _MOST_BINS)
    return ((ties.cumsum() - ties / 2) * number / len(y)).astype(int)[places]
