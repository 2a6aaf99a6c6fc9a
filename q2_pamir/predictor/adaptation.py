"""A fit's rule, moved to a new site by some of that site's samples.

The site has an unknown bias a on the axes, and its mean of h(y) is off by an unknown
δ. A sample's pair (u, h) is normal, and its mean is off by (a + ρGδ, δ). A missing
label is a missing coordinate of that pair. The method page has the formulas, under
"Adapting to a new site".
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..numerics.arrays import Array, normalise
from ..paper.records import Support
from .prediction import Circumstances, depth_effects
from .records import ANY_SITE, Fit
from .terms import with_axes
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
    site_model, support, weights = fit.site_model, fit.support, fit.parameters.weights
    transfer, spread = site_model.transfers[ANY_SITE], site_model.spreads[ANY_SITE]
    slopes, noise = _held_out_distribution(fit)
    (r, d), known = slopes.shape, ~np.isnan(y)
    circumstances = Circumstances(np.full(len(y), ANY_SITE), covariates)
    expected = normalise(circumstances.log_prior(site_model, support)) @ support.basis
    drifts, attenuations = depth_effects(fit, reads)
    attenuations = np.clip(attenuations, 0.05, 1)
    u = (terms @ weights - drifts) / attenuations[:, None]
    pairs = np.c_[u - transfer * expected @ slopes, support.basis_at(y) - expected]

    loading = np.block(
        [[np.eye(d), transfer * slopes.T], [np.zeros((r, d)), np.eye(r)]]
    )
    information = np.linalg.inv(block_diag(spread * noise, _SITE_VARIANCE * np.eye(r)))
    pull, picked = np.zeros(d + r), len(np.unique(y[known])) == 1
    # Labels that are all alike were picked for that, and so say nothing of δ.
    for rows, seen, free in ((known, d + r, 1e6 * picked), (~known, d, 0)):
        within = block_diag(noise, (1 - _SITE_VARIANCE + free) * np.eye(r))
        part, worth = loading[:seen], attenuations[rows] ** 2
        weighted = np.linalg.solve(part @ within @ part.T, part).T
        information += worth.sum() * weighted @ part
        pull += weighted @ (worth @ pairs[rows, :seen])
    covariance = np.linalg.inv(information)
    found = covariance @ pull

    trust = 1 / (1 + 1 / (len(y) * spread))
    bias = with_axes(trust * terms.mean(axis=0), weights, found[:d])
    left = np.trace(np.linalg.solve(noise, covariance[:d, :d])) / d
    means, variance = (
        site_model.trait_means[ANY_SITE],
        site_model.trait_variances[ANY_SITE],
    )
    if not equal_priors:
        known_part = np.nan_to_num(covariates) @ site_model.trait_slopes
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
        name: np.array([getattr(site_model, name)[ANY_SITE], own[name]]) for name in own
    }
    return replace(fit, site_model=replace(site_model, **sites))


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
