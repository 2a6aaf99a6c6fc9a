"""A fit, moved to a new site by some of that site's samples.

Enough known traits first update the weights, and the rule is fitted to the held-out
scores. Then the site has an unknown bias a on the axes, and its mean of h(y) is off by
an unknown δ. The method page has the formulas, under "Adapting to a new site".
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, erf, erfinv, ndtr

from ..numerics.arrays import Array, normalise
from ..paper.records import Support
from .prediction import (
    LEVELS,
    Circumstances,
    cumulative_at,
    depth_effects,
    mean_and_variance,
    normal_rule,
)
from .records import ANY_SITE, OWN_SITE, Calibration, Fit, SiteUpdate
from .site_weights import find_hosts, regress_at_site
from .terms import with_axes
from .trait_prior import log_prior, means_for_shares, normal_scores

FEWEST_LABELS = 10  # hosts, that can update the weights
_FEWEST_PICKED = 5  # hosts without the commonest trait, if the labels were picked
_LEVEL = 0.005  # of the tests that labels were picked, or are reversed
# Var(δ). For two even classes, a site's share of cases is 50% give or take 25%.
_SITE_VARIANCE = 1 / 4
_LEAST_SHARE = 0.1  # of a class, over its share in training
_LEAST_ATTENUATION = 0.05
# Of an axis with the trait. A weak model often does better at a site than in training.
_LEAST_CORRELATION = 0.25
# What the rule's prior, and that of a number's intervals, are worth in known traits.
_RULE_WORTH, _INTERVAL_WORTH = 30, 5
_FITTED_NUMBERS = 3  # the site's level, the scores' slope, and the site's share of them


@dataclass(frozen=True)
class Site:
    """One site's samples, each with reads."""

    terms: Array  # (n, p), with no bias taken out
    reads: Array  # (n,)
    y: Array  # (n,) NaN where it is unknown
    covariates: Array  # (n, c)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.y)


@dataclass(frozen=True)
class Labels:
    """A site's known traits, and how far they can speak for it."""

    rows: Array  # (k,) of the site
    hosts: Array  # (k,) the same number for samples that seem to share a host
    y: Array  # (k,) held within the training range, beyond which all are alike
    picked: bool  # for their value, so that they say nothing of δ
    is_reversed: bool = False  # whether they clearly run against the trained score

    @property
    def count(self) -> int:
        return len(np.unique(self.hosts))

    @property
    def worth(self) -> Array:
        """Return each label's weight, (k,): a host counts once."""
        return 1 / np.bincount(self.hosts)[self.hosts]

    @property
    def can_teach(self) -> bool:
        """Tell whether they are enough, and varied enough, to update the weights."""
        if self.count < FEWEST_LABELS:
            return False
        values = np.unique(self.y, return_inverse=True)[1]
        others = self.count - np.bincount(values, self.worth).max()
        return bool(others > (_FEWEST_PICKED - 1 if self.picked else 0) + 1e-6)


@dataclass(frozen=True)
class _Scores:
    """A site's held-out axes, as at full depth: u | y ~ N(a + h(y)G, V)."""

    weights: Array  # (p, d)
    axes: Array  # (n, d)
    slopes: Array  # G, (r, d)
    noise: Array  # V, (d, d)
    offset: Array | float = 0.0  # what the weights add to these axes, on average
    site_share: float = 0.0


def adapt(fit: Fit, site: Site, equal_priors: bool) -> tuple[Fit, Labels]:
    """Return `fit` with `site` as its `OWN_SITE`, and how the labels were taken."""
    support, sites, calibration = fit.support, fit.site_model, fit.calibration
    circumstances = Circumstances(np.full(len(site.y), ANY_SITE), site.covariates)
    expected = normalise(circumstances.log_prior(sites, support)) @ support.basis
    drifts, attenuations = depth_effects(fit, site.reads)
    attenuations = np.clip(attenuations, _LEAST_ATTENUATION, 1)
    axes = (site.terms @ fit.weights - drifts) / attenuations[:, None]
    slopes, noise = _held_out_distribution(fit)
    transfer, labels = sites.transfers[ANY_SITE], _read_labels(fit, site, axes, slopes)
    with_site = partial(_with_site, site, labels, expected, attenuations, equal_priors)
    scores = _Scores(fit.weights, axes, transfer * slopes, noise)
    if calibration is None or not labels.can_teach:
        return with_site(fit, scores), labels

    slopes = np.linalg.lstsq(support.basis, calibration.slopes[-1], rcond=None)[0]
    scores = replace(scores, slopes=transfer * slopes @ noise)
    departures: Array = support.basis_at(site.y) - expected
    scores = _with_known_traits(scores, site, labels, departures, attenuations)
    calibration = _rule_at_each_depth(fit, calibration, scores, site.reads)
    update = SiteUpdate(scores.weights, calibration, scores.site_share)
    fit = with_site(replace(fit, update=update), scores)
    if not sites.of_classes:
        bias = fit.site_model.biases[OWN_SITE] @ scores.weights
        seen = drifts + attenuations[:, None] * (scores.axes + scores.offset - bias)
        calibration = _with_intervals(fit.updated(), calibration, site, labels, seen)
        fit = replace(fit, update=replace(update, calibration=calibration))
    return fit, labels


def _read_labels(fit: Fit, site: Site, axes: Array, slopes: Array) -> Labels:
    """Find which labels share a host, and whether they seem picked or reversed."""
    rows, categorical = np.flatnonzero(site.known), fit.site_model.of_classes
    y, basis = site.y[rows], fit.support.basis_at(site.y[rows])
    hosts = find_hosts(site.terms[rows], y, basis, categorical)
    within = np.clip(y, *fit.support.values[[0, -1]])
    labels = Labels(rows, hosts, within, picked=len(np.unique(y)) == 1)
    if len(np.unique(within)) < 2:
        return labels

    given, scored = (x - x.mean(axis=0) for x in (basis @ slopes, axes[rows]))
    correlation = np.mean(given * scored) / (_size(given) * _size(scored))
    is_reversed = ndtr(correlation * np.sqrt(labels.count)) < _LEVEL
    labels = replace(labels, is_reversed=bool(is_reversed))
    others = axes[~site.known]
    if len(others) < 2:
        return labels
    # A fair draw would score like the site's other samples: Hotelling's test.
    gap = np.average(axes[rows], 0, labels.worth) - others.mean(axis=0)
    covariance = np.atleast_2d(np.cov(axes.T)) * (1 / labels.count + 1 / len(others))
    chance = chdtrc(len(gap), gap @ np.linalg.pinv(covariance) @ gap)
    return replace(labels, picked=bool(chance < _LEVEL))


def _with_known_traits(
    trained: _Scores, site: Site, labels: Labels, departures: Array, attenuations: Array
) -> _Scores:
    """Update the weights by the known `departures` of h(y), and refit G and V."""
    known = labels.rows
    alike = known if labels.picked else slice(None)  # the samples that they stand for
    # Canonical axes: each has variance 1, and follows one of the trait's `directions`.
    total = trained.slopes.T @ trained.slopes + trained.noise
    whiten = np.linalg.inv(np.linalg.cholesky(total)).T
    directions, correlations, turn = np.linalg.svd(trained.slopes @ whiten, False)
    correlations *= max(1, _LEAST_CORRELATION / (correlations[0] + 1e-300))
    correlations = np.maximum(correlations, correlations[0] / 3)
    to_trait = whiten @ turn.T * correlations

    # A sample's terms shrink with its depth, and so does the site's bias in them.
    centre = site.terms.mean(axis=0) / attenuations.mean()
    terms = np.divide(site.terms, attenuations[:, None], dtype=np.float32)
    terms -= centre.astype(np.float32)
    traits = departures[known] @ directions
    traits -= traits.mean(axis=0)
    unit, usual = _size(traits), _size(correlations)
    to_trait /= _size((trained.axes[alike] @ to_trait).std(axis=0))
    found = regress_at_site(
        terms, trained.weights @ to_trait, known, labels.hosts, traits / unit, usual
    )

    old = found.scale * trained.axes @ to_trait
    new = old + found.held_out
    slopes, noise = _held_out_rule(new[alike], new[known], traits / unit, labels.worth)
    to_axes = np.linalg.inv(found.scale * to_trait)
    own = found.held_out.var(axis=0).sum()
    return _Scores(
        trained.weights + found.slopes @ to_axes,
        trained.axes + found.held_out @ to_axes,
        directions @ slopes @ to_axes / unit,
        to_axes.T @ noise @ to_axes,
        centre @ found.slopes @ to_axes,
        float(own / (own + old.var(axis=0).sum() + 1e-12)),
    )


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)) + 1e-9)


def _held_out_rule(
    scores: Array, held_out: Array, traits: Array, worth: Array
) -> tuple[Array, Array]:
    """Return G and V, (d, d), of `scores` that estimate the standardised `traits`.

    If they were calibrated and had covariance Q, G would be Q and V would be Q − Q².
    That is the prior, and the labelled ones, `held_out`, are the data. G stays
    positive, so that no score is ever read backwards.
    """
    scores = scores - scores.mean(axis=0)
    sizes, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    sizes = np.maximum(sizes, 1e-6)
    explained = np.minimum(sizes, 0.99)
    usual_slopes = axes * np.sqrt(sizes * explained) @ axes.T
    usual_noise = axes * (sizes * (1 - explained)) @ axes.T

    held_out, traits = (
        np.sqrt(worth)[:, None] * (values - np.average(values, 0, worth))
        for values in (held_out, traits)
    )
    slopes = np.linalg.solve(
        traits.T @ traits + _RULE_WORTH * np.eye(len(sizes)),
        traits.T @ held_out + _RULE_WORTH * usual_slopes,
    )
    least = usual_slopes / 10
    sizes, axes = np.linalg.eigh((slopes + slopes.T) / 2 - least)
    slopes = axes * np.maximum(sizes, 0) @ axes.T + least
    residuals = held_out - traits @ slopes
    noise = residuals.T @ residuals + _RULE_WORTH * usual_noise
    return slopes, noise / (worth.sum() - 2 + _RULE_WORTH)


def _rule_at_each_depth(
    fit: Fit, calibration: Calibration, scores: _Scores, reads: Array
) -> Calibration:
    """Carry G and V from the site's usual `reads` to each calibrated depth.

    A score is an expectation, so the part of it that thinning takes away becomes noise.
    """
    means, sites = fit.support.basis @ scores.slopes, fit.site_model
    total = scores.slopes.T @ scores.slopes + scores.noise
    attenuations = np.clip(sites.attenuations, _LEAST_ATTENUATION, 1)
    usual = np.clip(np.median(depth_effects(fit, reads)[1]), _LEAST_ATTENUATION, 1)
    slopes, intercepts = [], []
    for attenuation, drift in zip(attenuations, sites.drifts, strict=True):
        noise = scores.noise + total * max(usual / attenuation - 1, 0)
        slopes.append(np.linalg.solve(noise, means.T).T / attenuation)
        intercepts.append(-np.sum(slopes[-1] * (attenuation * means / 2 + drift), 1))
    typical, deep = np.quantile(reads, [0.5, 0.95])
    return replace(
        calibration,
        ceiling=np.maximum(calibration.ceiling, max(2 * typical, deep)),
        slopes=np.array(slopes),
        intercepts=np.array(intercepts),
    )


def _with_site(
    site: Site,
    labels: Labels,
    expected: Array,
    attenuations: Array,
    equal_priors: bool,
    fit: Fit,
    scores: _Scores,
) -> Fit:
    """Estimate the site's bias and its usual trait, and make it the `OWN_SITE`."""
    sites, spread = fit.site_model, fit.site_model.spreads[ANY_SITE]
    departures = fit.support.basis_at(site.y) - expected
    pairs = np.c_[scores.axes - expected @ scores.slopes, departures]
    worth = attenuations**2
    worth[labels.rows] *= labels.worth
    on_axes, shift, left = _bias_and_shift(pairs, worth, labels, scores, spread)

    trust = 1 / (1 + 1 / (len(site.y) * spread))
    bias = trust * site.terms.mean(axis=0)
    means, variance = sites.trait_means[ANY_SITE], sites.trait_variances[ANY_SITE]
    shares = None
    if not equal_priors:
        known_part = np.nan_to_num(site.covariates) @ sites.trait_slopes
        means = _matching_means(fit.support, known_part, expected.mean(axis=0) + shift)
        if sites.of_classes:
            variance, everyone = 0, np.zeros(len(site.y))
            priors = log_prior(fit.support, means + known_part, everyone)
            shares = normalise(priors).mean(axis=0)

    sites = sites.with_own_site(
        biases=with_axes(bias, scores.weights, on_axes + scores.offset),
        transfers=1 if fit.update else sites.transfers[ANY_SITE],
        spreads=left,
        trait_means=means,
        trait_variances=variance,
        own_shares=shares,
    )
    return replace(fit, site_model=sites)


def _bias_and_shift(
    pairs: Array, worth: Array, labels: Labels, scores: _Scores, spread: float
) -> tuple[Array, Array, float]:
    """Return the posterior means of a and δ, and what is left unknown of a, over V.

    A sample's pair (u, h) is normal, and its mean is off by (a + Gδ, δ). A missing
    label is a missing coordinate of that pair.
    """
    (r, d), noise = scores.slopes.shape, scores.noise
    known = np.isin(np.arange(len(pairs)), labels.rows)
    loading = np.block([[np.eye(d), scores.slopes.T], [np.zeros((r, d)), np.eye(r)]])
    information = np.linalg.inv(block_diag(spread * noise, _SITE_VARIANCE * np.eye(r)))
    pull = np.zeros(d + r)
    picked = 1e6 if labels.picked else 0  # a variance of h that leaves δ free
    for rows, seen, free in ((known, d + r, picked), (~known, d, 0)):
        within = block_diag(noise, (1 - _SITE_VARIANCE + free) * np.eye(r))
        part = loading[:seen]
        weighted = np.linalg.solve(part @ within @ part.T, part).T
        information += worth[rows].sum() * weighted @ part
        pull += weighted @ (worth[rows] @ pairs[rows, :seen])
    covariance = np.linalg.inv(information)
    found = covariance @ pull
    left = np.trace(np.linalg.solve(noise, covariance[:d, :d])) / d
    return found[:d], found[d:], float(left)


def _with_intervals(
    fit: Fit, calibration: Calibration, site: Site, labels: Labels, seen: Array
) -> Calibration:
    """Widen or narrow a number's intervals to what its held-out axes, `seen`, need."""
    known, support = site.known, fit.support
    y, reads = site.y[known], site.reads[known]
    own = Circumstances(np.full(len(y), OWN_SITE), site.covariates[known])
    normal = normal_rule(fit, seen[known], reads, own.sites)
    chances = normalise(normal + own.log_prior(fit.site_model, support))
    needed = np.minimum(np.abs(2 * cumulative_at(chances, support, y) - 1), 1)
    # Akaike's final prediction error, for the few numbers that all labels chose.
    optimism = (labels.count + _FITTED_NUMBERS) / (labels.count - _FITTED_NUMBERS)
    needed = erf(erfinv(needed) * np.sqrt(optimism))
    # Conformal quantiles, with the trained model's as a few samples more.
    places = (np.arange(_INTERVAL_WORTH) + 1) / (_INTERVAL_WORTH + 1)
    needed = np.r_[needed, np.interp(places, LEVELS, calibration.masses[-1])]
    order, worth = np.argsort(needed), np.r_[labels.worth, np.ones(_INTERVAL_WORTH)]
    masses = np.interp(
        LEVELS, np.cumsum(worth[order]) / (worth.sum() + 1), needed[order]
    )

    mean, variance = mean_and_variance(chances, support.values)
    floor = 1e-6 * support.values.var()
    ratio = (optimism * np.mean((mean - y) ** 2) + floor) / (variance.mean() + floor)
    ratio += (1 - ratio) * _INTERVAL_WORTH / worth.sum()
    levels = len(calibration.depths)
    return replace(
        calibration,
        masses=np.tile(masses, (levels, 1)),
        variance_ratios=np.full(levels, ratio),
    )


def _held_out_distribution(fit: Fit) -> tuple[Array, Array]:
    """Return G, (r, d), and S, (d, d), of u | y ~ N(h(y)G, S)."""
    placements, support, beta = fit.placements, fit.support, fit.parameters.beta
    if not len(placements.held_out_axes):
        return beta.T, np.eye(len(beta))
    basis = support.basis_at(placements.trait)
    centred = placements.held_out_axes - placements.held_out_axes.mean(axis=0)
    slopes = np.linalg.lstsq(basis, centred, rcond=None)[0]
    residual = centred - basis @ slopes
    return slopes, residual.T @ residual / len(residual) + 1e-3 * np.eye(len(beta))


def _matching_means(support: Support, known_part: Array, wanted: Array) -> Array:
    """Return the site's `trait_means` under which h(y) averages `wanted`."""
    ratios = 1 + support.basis @ wanted  # of the site's shares to those in training
    if known_part.shape[1] == 1:
        return support.shares * ratios @ normal_scores(support) - known_part.mean(
            axis=0
        )
    shares = support.shares * np.maximum(ratios, _LEAST_SHARE)
    return means_for_shares(support, known_part, shares / shares.sum())
