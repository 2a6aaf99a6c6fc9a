"""Calibration of probabilities and intervals, at each read depth."""

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..sampling.thinning import thin
from ..structures import Calibration
from .held_out import ALL, HeldOut, Rows, fit_rule, held_out_probabilities, loss
from .mixture import LEVELS, cumulative_at, mean_and_variance

_LOG_TEMPERATURES = np.linspace(-1.2, 0.6, 10)
_LOG_TEMPERATURE_SD = 0.3
_SHALLOWEST = 10
_DEPTH_RATIO = 5
_MOST_THINNINGS = 6
_MOST_THINNED_SAMPLES = 1000


def calibrate(
    counts: Array,
    held_out: HeldOut,
    trait: Trait,
    groups: Array,
    seed: int,
    workers: Workers,
) -> Calibration:
    """Calibrate at the training depth, and on thinned copies at lower ones."""
    typical, deep = np.quantile(counts.sum(axis=1, dtype=float), [0.5, 0.95])
    depths = _depths(typical)
    generator = np.random.RandomState(seed)
    rows = np.sort(generator.permutation(len(counts))[:_MOST_THINNED_SAMPLES])
    if trait.categorical and len(rows) < len(counts):  # keep rare classes whole
        rare = trait.support.shares[trait.points] * len(rows) < 20
        rows = np.union1d(rows, np.flatnonzero(rare))

    levels = [_calibrate_level(held_out.scores, held_out, trait, groups, ALL)]
    thinned = counts[rows]

    def thin_block(task: tuple[slice, float, int]) -> None:
        block, depth, key = task
        thinned[block] = thin(thinned[block], depth, np.random.RandomState(key))

    parts = blocks(len(rows), counts.shape[1], 2**18)
    for depth in depths[-2::-1]:
        workers.run(thin_block, [(b, depth, generator.randint(2**31)) for b in parts])
        scores = held_out.rescore(thinned, rows)
        levels.append(_calibrate_level(scores, held_out, trait, groups, rows))
    arrays = [np.array(part) for part in zip(*reversed(levels), strict=True)]
    return Calibration(np.array([max(deep, 2 * typical)]), depths, *arrays)


def _depths(typical: float) -> Array:
    steps = round(np.log(typical / _SHALLOWEST) / np.log(_DEPTH_RATIO))
    steps = min(max(steps, 0), _MOST_THINNINGS)
    return np.geomspace(typical, _SHALLOWEST, steps + 1)[::-1]


def _calibrate_level(
    scores: Array, held_out: HeldOut, trait: Trait, groups: Array, rows: Rows
) -> tuple[Array, Array, Array, float]:
    """Return one level of each of `Calibration`'s last four arrays."""
    directions = held_out.directions
    drift = (scores - held_out.scores[rows]).mean(axis=0)  # caused by thinning
    rule = fit_rule(scores - drift, directions, trait, rows)
    log_likelihood = rule.log_likelihood((scores - drift) @ directions)
    losses = [
        loss(np.exp(t) * log_likelihood, trait, rows)
        + (t / _LOG_TEMPERATURE_SD) ** 2 / 2
        for t in _LOG_TEMPERATURES
    ]
    # Averaged, not picked, so that small changes in the data stay small.
    sharpness = np.exp(normalise(-np.array(losses)) @ _LOG_TEMPERATURES)
    sharpness = min(sharpness, held_out.most_sharpness)
    slopes = sharpness * rule.slopes @ np.linalg.inv(held_out.to_axes).T
    intercepts = sharpness * rule.log_likelihood(-drift @ directions)
    if trait.categorical:
        return slopes, intercepts, LEVELS, 1.0

    y, support = trait.y[rows], trait.support
    probabilities = held_out_probabilities(sharpness * log_likelihood, trait, rows)
    needed = np.abs(2 * cumulative_at(probabilities, support, y) - 1)
    # The conformal margin, for as many independent units as there are groups.
    levels = LEVELS * (1 + 1 / len(np.unique(groups[rows])))
    masses = np.quantile(np.minimum(needed, 1), np.minimum(levels, 1))
    mean, variance = mean_and_variance(probabilities, support.values)
    floor = 1e-6 * trait.y.var()
    ratio = (np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    return slopes, intercepts, masses, ratio
