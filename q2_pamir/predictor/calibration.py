"""The prediction rule at each read depth, from thinned copies of held-out samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..numerics.arrays import Array, normalise
from ..numerics.workers import blocks
from .depth import thin_in_steps
from .held_out import NORMAL, HeldOutRule, fit_rule, learn_reliabilities
from .inner_fits import FoldFits
from .prediction import LEVELS, cumulative_at, mean_and_variance
from .records import Calibration

# These set how finely depth is resolved, and so only the cost of a fit.
_SHALLOWEST, _DEPTH_RATIO, _MOST_THINNED = 10, 10, 1000


def calibrate(
    fits: FoldFits,
    to_axes: Array,
    centre: Array,
    log_prior: Array,
    counts: Array | None,
) -> tuple[Calibration, Array, Array]:
    """Calibrate at the training depth, and at lower ones if given the whole `counts`.

    `centre` is u for an average sample at an average site, and `log_prior`, (n, s),
    each sample's log p(y | batch, covariates). Also returns each depth's drift and
    attenuation, as `SiteModel` holds them.
    """
    reads = fits.training.counts.sum(axis=1, dtype=float)
    typical, deep = np.quantile(reads, [0.5, 0.95])
    steps = round(np.log(typical / _SHALLOWEST) / np.log(_DEPTH_RATIO))
    steps = 0 if counts is None else max(steps, 0)
    depths = np.geomspace(typical, _SHALLOWEST, steps + 1)

    rules = [(fits.rule, np.zeros(len(to_axes)), 1.0)]
    if counts is not None and steps:
        rules += _thinned_rules(fits, counts, depths[1:])
    levels = []
    for rule, shift, attenuation in rules[::-1]:
        drift = shift @ to_axes + attenuation * centre
        slopes, intercepts = rule.linear_form(to_axes)
        tails = _tails(rule, to_axes, log_prior)
        levels.append((slopes, intercepts - slopes @ drift, *tails, drift, attenuation))
    *arrays, drifts, attenuations = map(np.array, zip(*levels, strict=True))
    ceiling = np.array([max(deep, 2 * typical)])
    return Calibration(ceiling, depths[::-1], *arrays), drifts, attenuations


def _thinned_rules(
    fits: FoldFits, counts: Array, depths: Array
) -> Iterator[tuple[HeldOutRule, Array, float]]:
    """Yield the rule at each of some falling `depths`, and how scores change there.

    Thinning shifts the scores, and attenuates all that is in them, biases too.
    """
    samples, training = fits.rule.samples, fits.training
    order = np.argsort(fits.trait.y[samples.rows], kind="stable")
    samples = samples.take(order[:: -(-len(order) // _MOST_THINNED)])
    rows = samples.rows
    whole = fits.raw_scores[rows]
    centred, biases = whole - whole.mean(axis=0), whole - fits.scores[rows]

    def thin(part: slice) -> list[tuple[Array, Array]]:
        seed = (training.settings.seed + part.start) % 2**32
        return thin_in_steps(counts[rows[part]], depths, seed)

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


def _tails(rule: HeldOutRule, to_axes: Array, log_prior: Array) -> tuple[Any, ...]:
    """Return one level of the masses, variance ratios and reliabilities.

    Classes get heavy tails. A number's would only pull its mean towards the middle,
    so it keeps the normal rule, and its intervals are conformal.
    """
    samples, trait = rule.samples, rule.samples.trait
    support, rows = trait.support, samples.rows
    y, points = trait.y[rows], trait.points[rows]
    weights = rule.log_likelihood(to_axes) + log_prior[rows]
    if trait.categorical:
        # A subject that does not respond is wrong in all its samples of a class.
        units = len(np.unique(np.c_[samples.groups, y], axis=0))
        evidence = weights - np.log(support.shares)
        return LEVELS, 1.0, learn_reliabilities(evidence, support.shares, points, units)

    # A new sample will not find itself in the support.
    weights[np.arange(len(y)), points] += np.log(
        1 - 1 / support.counts[points] + 1e-300
    )
    chances = normalise(weights)
    needed = np.minimum(np.abs(2 * cumulative_at(chances, support, y) - 1), 1)
    # Conformal quantiles, for as many independent units as there are groups.
    levels = np.minimum(LEVELS * (1 + 1 / len(np.unique(samples.groups))), 1)
    mean, variance = mean_and_variance(chances, support.values)
    floor = 1e-6 * trait.y.var()
    ratio = (np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    return np.quantile(needed, levels), ratio, NORMAL
