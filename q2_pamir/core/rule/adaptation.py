"""A fit's rule, moved to a new site by some of that site's samples.

The site has an unknown bias a on the axes, and its mean of h(y) is off by an
unknown δ. Labelled samples show each of these. Unlabelled ones show only a + ρGδ,
which is shared between the two by how much each is expected to vary. That is why
a site with only controls is not taken for an average one with a bias. The method
page has the formulas, under "Adapting to a new site".
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..arithmetic.arrays import Array, normalise
from ..structures import ANY_SITE, TRANSFER_SD, Fit, Support
from .prediction import Circumstances, depth_effects
from .terms import noise_metric, with_axes
from .trait_prior import means_for_shares, normal_scores

# Var(δ). For two even classes, a site's share of cases is 50% give or take 25%.
_SITE_VARIANCE = 1 / 4
_LEAST_SHARE = 0.1  # of a class, over its share in training


def adapt(
    fit: Fit,
    terms: Array,
    reads: Array,
    y: Array,
    covariates: Array,
    equal_priors: bool,
) -> Fit:
    """Return `fit` with the site as its `OWN_SITE`, and with no known batches.

    `terms` are the samples' as at `ANY_SITE`, and `y` is NaN where it is unknown.
    """
    context, support, weights = fit.context, fit.support, fit.parameters.weights
    gains, noise = _held_out_distribution(fit)
    precision, (r, d) = np.linalg.inv(noise), gains.shape
    drifts, fading = depth_effects(fit, reads)
    fading = np.clip(fading, 0.05, 1)
    u, worth = (terms @ weights - drifts) / fading[:, None], fading**2

    known = ~np.isnan(y)
    basis = support.basis_at(y)
    circumstances = Circumstances(np.full(len(y), ANY_SITE), covariates)
    expected = normalise(circumstances.log_prior(context, support)) @ support.basis
    transfer = context.transfers[ANY_SITE]
    if known.any():
        transfer = _transfer(
            u[known], basis[known] @ gains, worth[known], precision, transfer
        )
    gains, spread = transfer * gains, context.spreads[ANY_SITE]

    # Each observation is (its loading on a and δ, its value, its covariance).
    only_bias, only_trait = np.split(np.eye(d + r), [d])
    within, seen = (1 - _SITE_VARIANCE) * np.eye(r), []
    if known.any():
        residual = np.average(u[known] - basis[known] @ gains, 0, worth[known])
        seen.append((only_bias, residual, noise / worth[known].sum()))
    # Labels that are all alike were picked for that, as reference controls are.
    if len(np.unique(y[known])) > 1:
        mix: Array = (basis - expected)[known].mean(axis=0)
        seen.append((only_trait, mix, within / known.sum()))
    if not known.all():
        residual = np.average((u - expected @ gains)[~known], 0, worth[~known])
        scatter = (noise + gains.T @ within @ gains) / worth[~known].sum()
        seen.append((only_bias + gains.T @ only_trait, residual, scatter))
    information = scipy.linalg.block_diag(
        precision / spread, np.eye(r) / _SITE_VARIANCE
    )
    information += sum(a.T @ np.linalg.solve(v, a) for a, _, v in seen)
    covariance = np.linalg.inv(information)
    found = covariance @ sum(a.T @ np.linalg.solve(v, x) for a, x, v in seen)

    trust = 1 / (1 + 1 / (len(y) * spread))
    bias = with_axes(trust * terms.mean(axis=0), weights, found[:d])
    left = np.sum(noise_metric(gains.T @ gains, precision) * covariance[:d, :d])
    means, variance = context.trait_means[ANY_SITE], context.trait_variances[ANY_SITE]
    if not equal_priors:
        known_part = np.nan_to_num(covariates) @ context.trait_slopes
        wanted = expected.mean(axis=0) + found[d:]
        means = _matching_means(support, known_part, wanted)
        variance = variance if len(means) == 1 else 0

    own = {
        "biases": bias,
        "transfers": transfer,
        "spreads": left,
        "trait_means": means,
        "trait_variances": variance,
    }
    sites = {
        name: np.array([getattr(context, name)[ANY_SITE], own[name]]) for name in own
    }
    return replace(fit, context=replace(context, **sites))


def _held_out_distribution(fit: Fit) -> tuple[Array, Array]:
    """Return G, (r, d), and S, (d, d), of u | y ~ N(h(y)G, S)."""
    placements, support, beta = fit.placements, fit.support, fit.parameters.beta
    if not len(placements.held_out_axes):
        return beta.T, np.eye(len(beta))
    basis = support.basis_at(placements.trait)
    centred = placements.held_out_axes - placements.held_out_axes.mean(axis=0)
    gains = np.linalg.lstsq(basis, centred, rcond=None)[0]
    residual = centred - basis @ gains
    return gains, residual.T @ residual / len(residual) + 1e-3 * np.eye(len(beta))


def _transfer(
    u: Array, means: Array, worth: Array, precision: Array, expected: float
) -> float:
    """Update ρ by the slope of labelled samples' u on the means of their labels."""
    means = means - np.average(means, 0, worth)
    weighted = worth[:, None] * means @ precision
    prior = TRANSFER_SD**-2
    slope = (np.vdot(weighted, u) + prior * expected) / (
        np.vdot(weighted, means) + prior
    )
    return float(np.clip(slope, 0, 1))


def _matching_means(support: Support, known_part: Array, wanted: Array) -> Array:
    """Return the site's `trait_means` under which h(y) averages `wanted`."""
    ratios = 1 + support.basis @ wanted  # of the site's shares to those in training
    if known_part.shape[1] == 1:
        return support.shares * ratios @ normal_scores(support) - known_part.mean(
            axis=0
        )
    shares = support.shares * np.maximum(ratios, _LEAST_SHARE)
    return means_for_shares(support, known_part, shares / shares.sum())
