"""Calibration of probabilities and intervals, at each read depth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..sampling.thinning import thin_in_steps
from ..structures import Calibration
from .held_out import HeldOutRule, fit_rule
from .mixture import LEVELS, cumulative_at, mean_and_variance

_SHALLOWEST = 10
_DEPTH_RATIO = 5
_MOST_THINNINGS = 6
_MOST_THINNED_SAMPLES = 1000


@dataclass(frozen=True)
class HeldOut:
    """FoldScores, one for each basis function, from fits without the sample."""

    rule: HeldOutRule  # at the training depth
    scores: Array  # (m, r) of the rule's samples, as they came
    nuisance: Array  # (m, r) the part of them that batch and covariates explain
    centre: Array  # (d,) the reduction of an average sample at an average site
    rescore: Callable[[Array, Array], Array]  # scores of (new counts, their rows)
    directions: Array  # (r, d), orthonormal
    to_axes: Array  # (d, d): the reduction is scores @ directions @ to_axes


def calibrate(
    counts: Array, held_out: HeldOut, thinning: bool, seed: int, workers: Workers
) -> tuple[Calibration, Array, Array]:
    """Calibrate at the training depth, and on thinned copies at lower ones.

    Also returns each depth's drift and attenuation, as `SiteModel` holds them.
    """
    typical, deep = np.quantile(counts.sum(axis=1, dtype=float), [0.5, 0.95])
    depths = _depths(typical) if thinning else np.array([typical])
    generator = np.random.RandomState(seed)
    labels = held_out.rule.labels
    places = np.sort(generator.permutation(len(labels.rows))[:_MOST_THINNED_SAMPLES])
    if labels.trait.categorical:  # keep rare classes whole
        rare = labels.trait.support.shares[labels.points] * len(places) < 20
        places = np.union1d(places, np.flatnonzero(rare))
    labels, whole = labels.take(places), held_out.scores[places]
    centred, lower = whole - whole.mean(axis=0), depths[-2::-1]
    parts = blocks(len(places), counts.shape[1], 2**18) if len(lower) else []
    keys = generator.randint(2**31, size=len(parts))
    steps = list(
        workers.map(
            lambda k: thin_in_steps(counts[labels.rows[parts[k]]], lower, keys[k]),
            range(len(parts)),
        )
    )

    levels = [_calibrate_level(held_out.rule, held_out, np.zeros(whole.shape[1]), 1)]
    for step in range(len(lower)):
        thinned = np.zeros((len(places), counts.shape[1]), np.float32)
        for part, cells in zip(parts, steps, strict=True):
            thinned[part].put(*cells[step])
        scores = held_out.rescore(thinned, labels.rows)
        # Thinning moves scores, and fades all that is in them, biases too.
        fading = np.vdot(scores, centred) / max(np.vdot(centred, centred), 1e-300)
        drift = (scores - fading * whole).mean(axis=0)
        rule = fit_rule(scores - drift - fading * held_out.nuisance[places], labels)
        levels.append(_calibrate_level(rule, held_out, drift, fading))
    *arrays, drifts, attenuations = map(np.array, zip(*levels[::-1], strict=True))
    ceiling = np.array([max(deep, 2 * typical)])
    return Calibration(ceiling, depths, *arrays), drifts, attenuations


def _depths(typical: float) -> Array:
    steps = round(np.log(typical / _SHALLOWEST) / np.log(_DEPTH_RATIO))
    steps = min(max(steps, 0), _MOST_THINNINGS)
    return np.geomspace(typical, _SHALLOWEST, steps + 1)[::-1]


def _calibrate_level(
    rule: HeldOutRule, held_out: HeldOut, drift: Array, fading: float
) -> tuple[Array, Array, Array, float, Array, float]:
    """Return one level of `Calibration`'s last four arrays, and `SiteModel`'s two."""
    labels, directions, trait = rule.labels, held_out.directions, rule.labels.trait
    slopes, intercepts = rule.linear_form(directions)
    slopes = slopes @ np.linalg.inv(held_out.to_axes).T
    drift = drift @ directions @ held_out.to_axes + fading * held_out.centre
    masses, ratio = LEVELS, 1.0
    if not trait.categorical:
        y, support = trait.y[labels.rows], trait.support
        probabilities = labels.probabilities(rule.log_likelihood(directions))
        needed = np.abs(2 * cumulative_at(probabilities, support, y) - 1)
        # The conformal margin, for as many independent units as there are groups.
        levels = LEVELS * (1 + 1 / len(np.unique(labels.groups)))
        masses = np.quantile(np.minimum(needed, 1), np.minimum(levels, 1))
        mean, variance = mean_and_variance(probabilities, support.values)
        floor = 1e-6 * trait.y.var()
        ratio = (np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    return slopes, intercepts - slopes @ drift, masses, ratio, drift, fading
