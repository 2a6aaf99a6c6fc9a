"""The prediction rule at each read depth, from thinned copies of held-out samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..numerics.arrays import Array, normalise
from ..numerics.workers import blocks
from .depth import thin_in_steps
from .held_out import NORMAL, HeldOutRule, fit_rule, learn_reliabilities
from .prediction import LEVELS, cumulative_at, mean_and_variance
from .records import Calibration, SiteModel
from .regression import InverseRegression
from .sites import Biases
from .training_set import TrainingSet
from .trait_prior import TraitRegression
from .weights import FoldFits

# These set how finely depth is resolved, and so only the cost of a fit.
_SHALLOWEST, _DEPTH_RATIO, _MOST_THINNED = 10, 10, 1000
_DEEP = 2  # times the median depth; the rule is taken to hold at least so far


@dataclass(frozen=True)
class _Level:
    """The rule at one depth. `Calibration` and `SiteModel` describe the fields."""

    slopes: Array
    intercepts: Array
    drift: Array
    attenuation: float
    masses: Array
    variance_ratio: float
    reliabilities: Array


def calibrate(
    regression: InverseRegression,
    biases: Biases,
    expected: TraitRegression,
    sites: SiteModel,
    whole: TrainingSet | None,
) -> tuple[Calibration, SiteModel]:
    """Calibrate at the training depth, and at lower ones if given the `whole` table.

    The `sites` come back with what each depth does to a bias.
    """
    fits, to_axes = regression.fits, regression.to_axes
    assert fits is not None
    reads = fits.training.counts.sum(axis=1, dtype=float)
    shallow, typical, deep = np.quantile(reads, [0.05, 0.5, 0.95])
    shallowest = _SHALLOWEST * fits.training.detection.floor
    depths, rules = [typical], [(fits.rule, np.zeros(len(to_axes)), 1.0)]
    if fits.training.detection.total is not None and shallow < typical:
        # A profile's depth is a rough guess, so one rule holds over its usual range.
        depths.append(shallow)
        rules.append(rules[0])
    steps = round(np.log(depths[-1] / shallowest) / np.log(_DEPTH_RATIO))
    if whole is not None and steps > 0:
        lower = np.geomspace(depths[-1], shallowest, steps + 1)[1:]
        depths += list(lower)
        rules += _thinned_rules(fits, whole.counts, lower)

    levels = []
    for rule, shift, attenuation in reversed(rules):
        drift = shift @ to_axes + attenuation * biases.centre
        slopes, intercepts = rule.linear_form(to_axes)
        tails = _tails(rule, to_axes, expected.held_out)
        intercepts = intercepts - slopes @ drift
        levels.append(_Level(slopes, intercepts, drift, attenuation, *tails))
    calibration = Calibration(
        ceiling=np.array([max(deep, _DEEP * typical)]),
        depths=np.array(depths[::-1]),
        slopes=np.array([level.slopes for level in levels]),
        intercepts=np.array([level.intercepts for level in levels]),
        masses=np.array([level.masses for level in levels]),
        variance_ratios=np.array([level.variance_ratio for level in levels]),
        reliabilities=np.array([level.reliabilities for level in levels]),
    )
    drifts = np.array([level.drift for level in levels])
    attenuations = np.array([level.attenuation for level in levels])
    return calibration, replace(sites, drifts=drifts, attenuations=attenuations)


def _thinned_rules(
    fits: FoldFits, counts: Array, depths: Array
) -> Iterator[tuple[HeldOutRule, Array, float]]:
    """Yield the rule at each of some falling `depths`, and how scores change there.

    Thinning shifts the scores, and attenuates all that is in them, biases too.
    """
    samples, training = fits.rule.samples, fits.training
    order = np.argsort(fits.trait.y[samples.rows], kind="stable")
    samples = samples.take(order[:: ceil(len(order) / _MOST_THINNED)])
    rows = samples.rows
    whole = fits.raw_scores[rows]
    centred, biases = whole - whole.mean(axis=0), whole - fits.scores[rows]

    def thin(part: slice) -> list[tuple[Array, Array]]:
        seed = (training.settings.seed + part.start) % 2**32
        return thin_in_steps(counts[rows[part]], depths, seed, training.detection.floor)

    parts = blocks(len(rows), counts.shape[1], 2**18)
    for cells in zip(*training.workers.map(thin, parts), strict=True):
        thinned = np.zeros((len(rows), counts.shape[1]), np.float32)
        for part, own in zip(parts, cells, strict=True):
            thinned[part].put(*own)
        scores = fits.rescore(thinned, rows)
        attenuation = np.vdot(scores, centred) / (np.vdot(centred, centred) + 1e-300)
        shift = (scores - attenuation * whole).mean(axis=0)
        rule = fit_rule(scores - shift - attenuation * biases, samples)
        yield rule, shift, attenuation


def _tails(
    rule: HeldOutRule, to_axes: Array, log_prior: Array
) -> tuple[Array, float, Array]:
    """Return one level of the masses, variance ratios and reliabilities.

    Classes get heavy tails. A number's would only pull its mean towards the middle,
    so it keeps the normal rule, and its intervals are conformal.
    """
    samples, trait = rule.samples, rule.samples.trait
    support, rows = trait.support, samples.rows
    y, points = trait.y[rows], trait.points[rows]
    weights = rule.log_likelihood(to_axes) + log_prior[rows]
    if trait.categorical:
        evidence = weights - np.log(support.shares)
        tails = learn_reliabilities(evidence, support.shares, points, samples.groups)
        return LEVELS, 1.0, tails

    # A new sample will not find itself in the support.
    others = 1 - 1 / support.counts[points]
    weights[np.arange(len(y)), points] += np.log(others + 1e-300)
    chances = normalise(weights)
    needed = np.minimum(np.abs(2 * cumulative_at(chances, support, y) - 1), 1)
    mean, variance = mean_and_variance(chances, support.values)
    floor = 1e-6 * trait.y.var()
    ratio = (np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    return _conformal(needed, samples.groups), ratio, NORMAL


def _conformal(needed: Array, groups: Array) -> Array:
    """Return quantiles of the masses `needed`, counting each group as one unit."""
    return np.quantile(needed, np.minimum(LEVELS * (1 + 1 / len(set(groups))), 1))
