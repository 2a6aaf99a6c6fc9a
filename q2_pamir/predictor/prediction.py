"""The prediction rule: a distribution over the trait for each new sample, and why."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, normalise
from ..paper.algorithm import paper_rule
from ..paper.chains import Chains, Target, content_keys
from ..paper.latent import (
    PREDICTION_SWEEPS,
    integrated_moments,
    posterior_moments,
    warm_chains,
)
from ..paper.records import Support
from .depth import thin
from .held_out import NORMAL, heavy_tailed, through_tails
from .records import OWN_SITE, Calibration, Fit, SiteModel
from .terms import project, terms_of
from .trait_prior import given_covariates, log_prior

LEVELS = np.linspace(0, 1, 101)  # of the intervals that are calibrated
_THINNINGS = 5
_NODES = 12  # of the quadrature in `explain`


@dataclass(frozen=True)
class Posterior:
    """What a block of samples says about its traits."""

    fit: Fit
    counts: Array  # (n, p)
    reads: Array  # (n,)
    terms: Array  # (n, p), net of batch and covariates; see `terms.py`
    axes: Array  # u, (n, d): the terms times the weights
    probabilities: Array  # (n, s), over the support
    circumstances: "Circumstances"
    seen: Array  # (n, d) u as the rule reads it: thinned, in a very deep sample
    normal: Array  # (n, s) log f(u | y) under the normal rule
    reliabilities: Array  # (n, 5) the probabilities of τ at each depth

    def slopes(self) -> Array:
        """Return the gradient of `normal` in `seen`, (n, s, d)."""
        fit, sites = self.fit, self.circumstances.sites
        trust = fit.site_model.transfers[sites] / (1 + fit.site_model.spreads[sites])
        slopes = fit.support.basis @ fit.parameters.beta.T
        if (calibration := fit.calibration) is not None:
            slopes = _at_depth(_with_empty(calibration.slopes), calibration, self.reads)
        return trust[:, None, None] * slopes

    def without_counts(self) -> Array:
        """Return the probabilities, (n, s), from batch and covariates alone."""
        known, nothing = self.circumstances, np.zeros_like(self.normal)
        return normalise(known.log_posterior(self.fit, nothing, self.reliabilities))

    def mean_and_sd(self) -> tuple[Array, Array]:
        mean, variance = mean_and_variance(self.probabilities, self.fit.support.values)
        if (calibration := self.fit.calibration) is not None:
            ratios = np.r_[1, calibration.variance_ratios]
            variance *= _at_depth(ratios, calibration, self.reads)
        return mean, np.sqrt(variance)

    def interval(self, level: float) -> Array:
        """Return central intervals, (n, 2), widened where they miss the mean."""
        mass = np.full(len(self.reads), level)
        if (calibration := self.fit.calibration) is not None:
            masses = [np.interp(level, LEVELS, row) for row in calibration.masses]
            mass = _at_depth(np.r_[level, masses], calibration, self.reads)
        mass = np.minimum(mass, 1 - 1e-12)
        support, (mean, _) = self.fit.support, self.mean_and_sd()
        lower = quantiles(self.probabilities, support, (1 - mass) / 2)
        upper = quantiles(self.probabilities, support, (1 + mass) / 2)
        return np.column_stack([np.minimum(lower, mean), np.maximum(upper, mean)])


@dataclass(frozen=True)
class Circumstances:
    """What is known of some samples besides their counts."""

    sites: Array  # (n,) rows of the fit's `SiteModel`
    covariates: Array  # (n, c) as in `Design`, but with NaN for a gap

    def take(self, rows: Array | slice) -> "Circumstances":
        return Circumstances(self.sites[rows], self.covariates[rows])

    def biases(self, site_model: SiteModel) -> Array:
        """Return what batch and covariates add to each feature's term, (n, p)."""
        known = np.nan_to_num(self.covariates)
        return site_model.biases[self.sites] + project(
            known, site_model.covariate_slopes
        )

    def log_prior(self, site_model: SiteModel, support: Support) -> Array:
        at_sites = (
            site_model.trait_means[self.sites],
            site_model.trait_variances[self.sites],
        )
        return log_prior(
            support,
            *given_covariates(*at_sites, site_model.trait_slopes, self.covariates),
        )

    def split_prior(self, fit: Fit) -> tuple[Array, Array]:
        """Return log p(y) with no batch or covariate known, and what those add."""
        base = _prior_without_circumstances(fit)
        added = self.log_prior(fit.site_model, fit.support) - base
        tilt = fit.site_model.tilt
        return (base if tilt is None else base + tilt), added

    def log_posterior(self, fit: Fit, normal: Array, reliabilities: Array) -> Array:
        """Return log p(y | u), (n, s), up to a constant, from the `normal` rule."""
        base, added = self.split_prior(fit)
        return base + heavy_tailed(normal + added, fit.support.shares, reliabilities)


def predict(
    fit: Fit, target: Target, counts: Array, circumstances: Circumstances
) -> Posterior:
    """Predict a block of modelled `counts`; `target` is built from `fit.prior`.

    A sample with less than one read is predicted by batch and covariates alone.
    """
    fit = fit.updated()
    weights, site_model, calibration = fit.weights, fit.site_model, fit.calibration
    counts = fit.detection.at_floor(counts)
    reads = counts.sum(axis=1, dtype=float)
    used = reads >= 1
    reads[~used] = 0
    biases = circumstances.biases(site_model)
    offsets = project(biases, weights)
    if calibration is not None:
        attenuation = _at_depth(np.r_[0, site_model.attenuations], calibration, reads)[
            :, None
        ]
        biases, offsets = attenuation * biases, attenuation * offsets

    terms, axes = np.zeros(counts.shape), np.zeros_like(offsets)
    transfers, seen = site_model.transfers[circumstances.sites][:, None], axes
    normal = np.zeros((len(counts), len(fit.support.values)))
    if used.any():
        latent, chains = _latent_means(fit, target, counts[used], PREDICTION_SWEEPS)
        terms[used] = _terms(fit, latent) - biases[used]
        seen = axes = project(terms, weights)
        if calibration is None:
            assert chains is not None
            normal[used] = transfers[used] * paper_rule(
                chains, target, fit.parameters, fit.support, offsets[used]
            )
            normal /= 1 + site_model.spreads[circumstances.sites][:, None]
        else:
            seen, deep = axes.copy(), reads > calibration.ceiling[0]
            if deep.any():
                thinned = _as_if_shallower(fit, target, counts[deep], calibration)
                seen[deep] = thinned - offsets[deep]
            normal = normal_rule(fit, seen, reads, circumstances.sites)
    reliabilities = np.tile(NORMAL, (len(reads), 1))
    if calibration is not None:
        levels = np.vstack([NORMAL, calibration.reliabilities])
        reliabilities = _at_depth(
            levels, calibration, np.maximum(reads, calibration.depths[0])
        )
    chances = normalise(circumstances.log_posterior(fit, normal, reliabilities))
    return Posterior(
        fit,
        counts,
        reads,
        terms,
        axes,
        chances,
        circumstances,
        seen,
        normal,
        reliabilities,
    )


def with_shares(fit: Fit, shares: Array, assumed: Array | None = None) -> Fit:
    """Return a fit that expects its classes in these `shares`, at every site.

    This is Bayes' rule, from the shares that are `assumed` at its own site. If those
    are not known, they are taken as the prior of a sample with no covariates given.
    """
    sites = fit.site_model
    if assumed is None:
        assumed = normalise(_prior_without_circumstances(fit))[0]
    sites = replace(
        sites,
        trait_means=np.full_like(sites.trait_means, sites.trait_means[OWN_SITE]),
        trait_variances=np.full_like(sites.transfers, sites.trait_variances[OWN_SITE]),
        tilt=np.log(shares / assumed),
    )
    return replace(fit, site_model=sites)


def _prior_without_circumstances(fit: Fit) -> Array:
    gaps = np.full((1, len(fit.site_model.trait_slopes)), np.nan)
    unknown = Circumstances(np.array([OWN_SITE]), gaps)
    return unknown.log_prior(fit.site_model, fit.support)


def depth_effects(fit: Fit, reads: Array) -> tuple[Array, Array]:
    """Return where u is centred at each depth, (n, d), and its attenuation, (n,)."""
    site_model, calibration = fit.site_model, fit.calibration
    if calibration is None:
        return np.zeros((len(reads), len(fit.parameters.beta))), 1.0 * (reads > 0)
    drifts, attenuations = (
        _at_depth(_with_empty(levels), calibration, reads)
        for levels in (site_model.drifts, site_model.attenuations)
    )
    return drifts, attenuations


def _latent_means(
    fit: Fit, target: Target, counts: Array, sweeps: int
) -> tuple[Array, Chains | None]:
    counts = fit.detection.at_total(counts)
    if fit.integrated:
        return integrated_moments(counts, fit.prior)[0], None
    chains = warm_chains(counts, target, fit.sampler, fit.seed)
    return posterior_moments(chains, target, sweeps)[0], chains


def _terms(fit: Fit, latent: Array) -> Array:
    return terms_of(latent, fit.parameters.noise.mean, fit.transform)


def _as_if_shallower(
    fit: Fit, target: Target, counts: Array, calibration: Calibration
) -> Array:
    """Return the reduction of very deep samples, as it would be at training depth.

    Their rare features spread further than any in training did, which would
    bias the rule. Averaging over several thinnings keeps most of their precision.
    """
    copies = []
    for row, key in zip(counts, content_keys(counts, fit.seed), strict=True):
        generator = np.random.RandomState(int(key) % 2**32)
        stack = np.tile(row, (_THINNINGS, 1))
        copies.append(
            thin(stack, calibration.depths[-1], generator, fit.detection.floor)
        )
    sweeps = PREDICTION_SWEEPS // _THINNINGS
    latent, _ = _latent_means(fit, target, np.vstack(copies), sweeps)
    axes = project(_terms(fit, latent), fit.parameters.weights)
    return axes.reshape(len(counts), _THINNINGS, -1).mean(axis=1)


def normal_rule(fit: Fit, axes: Array, reads: Array, sites: Array) -> Array:
    """Return a calibrated fit's log f(u | y), (n, s), at each sample's site."""
    calibration, site_model = fit.calibration, fit.site_model
    assert calibration is not None
    transfers = site_model.transfers[sites][:, None]  # which scale the means of u
    # The part of the intercepts that is quadratic in those means.
    squares = calibration.intercepts + np.einsum(
        "lsd,ld->ls", calibration.slopes, site_model.drifts
    )
    slopes, intercepts, squares = (
        _at_depth(_with_empty(levels), calibration, reads)
        for levels in (calibration.slopes, calibration.intercepts, squares)
    )
    whole = (slopes * axes[:, None, :]).sum(axis=2) + intercepts
    normal = transfers * (whole + (transfers - 1) * squares)
    return normal / (1 + site_model.spreads[sites][:, None])


def _with_empty(levels: Array) -> Array:
    return np.concatenate([np.zeros_like(levels[:1]), levels])


def _at_depth(levels: Array, calibration: Calibration, reads: Array) -> Array:
    """Interpolate in log depth; `levels` starts with its value at no reads."""
    knots = np.log1p(np.r_[0, calibration.depths])
    position = np.interp(np.log1p(reads), knots, np.arange(len(knots)))
    below = np.minimum(position.astype(int), len(knots) - 2)
    share = (position - below).reshape(-1, *[1] * (levels.ndim - 1))
    return (1 - share) * levels[below] + share * levels[below + 1]


def mean_and_variance(probabilities: Array, values: Array) -> tuple[Array, Array]:
    mean = (probabilities * values).sum(axis=1)
    return mean, (probabilities * (values - mean[:, None]) ** 2).sum(axis=1)


def cell_edges(support: Support) -> Array:
    """Return (s + 1,) edges: each point's mass is spread to its neighbours."""
    values = support.values
    middles = (values[1:] + values[:-1]) / 2
    return np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]


def cumulative_at(probabilities: Array, support: Support, y: Array) -> Array:
    """Return each row's distribution function at its own `y`."""
    edges = cell_edges(support)
    widths = np.maximum(np.diff(edges), np.finfo(float).tiny ** 0.5)
    passed = np.clip((y[:, None] - edges[:-1]) / widths, 0, 1)
    return (probabilities * passed).sum(axis=1)


def quantiles(probabilities: Array, support: Support, levels: Array) -> Array:
    """Return each row's quantile at its own level."""
    edges = cell_edges(support)
    before = np.cumsum(probabilities, axis=1) - probabilities
    passed = (levels[:, None] - before) / np.maximum(probabilities, 1e-100)
    found = edges[0] + (np.clip(passed, 0, 1) * np.diff(edges)).sum(axis=1)
    # An extreme that repeats, like a score of 0, is taken for a hard limit.
    low = support.values[0] if support.counts[0] > 1 else edges[0]
    high = support.values[-1] if support.counts[-1] > 1 else edges[-1]
    return np.clip(found, low, high)


@dataclass(frozen=True)
class Explanation:
    """Each score is its `start`, `batch`, `covariates` and `depth`, and slopes·u."""

    scores: Array  # (n,), as are the next four
    start: Array  # of a sample of this depth whose every term is zero
    batch: Array  # by its usual trait; its bias is already out of the terms
    covariates: Array  # likewise
    depth: Array  # by reading a very deep sample at the training depth
    slopes: Array  # (n, d)


def contrasts(probabilities: Array, positive: int | None) -> Array:
    """Return the class to explain and its rival, (n, 2); else the two likeliest."""
    if positive is not None:
        return np.tile([positive, 1 - positive], (len(probabilities), 1))
    return np.argsort(-probabilities, axis=1, kind="stable")[:, :2]


def explain(posterior: Posterior, pairs: Array | None) -> Explanation:
    """Explain the log odds within `pairs` of classes, or else the expected value.

    Neither is linear in u, so its slope is averaged over the way from an average
    sample's u to this one's (Aumann and Shapley's rule).
    """
    fit, own, seen = posterior.fit, posterior.circumstances, posterior.seen
    support, rule, reliabilities = (
        fit.support,
        posterior.slopes(),
        posterior.reliabilities,
    )
    sides = np.eye(len(support.values))
    signs = None if pairs is None else sides[pairs[:, 0]] - sides[pairs[:, 1]]

    def score(normal: Array, known: Circumstances) -> tuple[Array, Array]:
        """Return the score, and its gradient in each log f(u | y)."""
        log_weights = known.log_posterior(fit, normal, reliabilities)
        if signs is not None:
            return (signs * log_weights).sum(axis=1), signs
        chances = normalise(log_weights)
        mean = chances @ support.values
        return mean, chances * (support.values - mean[:, None])

    evidence = np.einsum("nsd,nd->ns", rule, seen)
    base, usual = posterior.normal - evidence, np.zeros_like(own.covariates)
    start = score(base, Circumstances(np.full(len(seen), OWN_SITE), usual))[0]
    in_batch = score(base, Circumstances(own.sites, usual))[0]
    before, scores = score(base, own)[0], score(posterior.normal, own)[0]

    slopes, added = np.zeros(seen.shape), own.split_prior(fit)[1]
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        normal = base + (node + 1) / 2 * evidence
        gradient = through_tails(
            score(normal, own)[1], normal + added, support.shares, reliabilities
        )
        slopes += weight / 2 * np.einsum("ns,nsd->nd", gradient, rule)
    # What the quadrature misses is shared among the axes.
    missed = scores - before - (slopes * seen).sum(axis=1)
    slopes += seen * (missed / ((seen**2).sum(axis=1) + 1e-12))[:, None]
    depth = (slopes * (seen - posterior.axes)).sum(axis=1)
    return Explanation(
        scores, start, in_batch - start, before - in_batch, depth, slopes
    )
