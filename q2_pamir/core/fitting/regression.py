"""What both kinds of fit hand over, and the conventions for its axes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..structures import Gaussian, Parameters, RobustTransform, Trace
from .blocking import Blocking


@dataclass(frozen=True)
class FoldScores:
    """Every sample's scores, one for each basis function, under every inner fit."""

    by_fit: Array  # (fits, n, r), in the order of `Blocking.members`
    rescore: Callable[[Array, Array], Array]  # out of fold, for (new counts, rows)
    directions: Array  # (r, d), orthonormal
    to_axes: Array  # (d, d): the reduction is scores @ directions @ to_axes


@dataclass(frozen=True)
class InverseRegression:
    trait: Trait
    parameters: Parameters
    prior: Gaussian
    softening: RobustTransform | None
    terms: Array  # (n, p) as in `rule.terms`, less their batch's mean
    batch_means: Array  # (b, p)
    scores: FoldScores | None
    trace: Trace
    chosen: dict[str, Any]
    # (p, d) how much of the information on Γ the counts keep, where EM undoes
    # the shrinkage of E(η | x) and so magnifies its noise.
    observed: Array | float = 1.0


def standard_rotation(beta: Array) -> Array:
    """Return the (d, d) rotation that fixes the axes' order and signs.

    Rows of β become orthogonal and fall in length, and the entry of largest
    size in each is positive. No feature has a part in this.
    """
    rotation, _, profiles = np.linalg.svd(beta, full_matrices=False)
    largest = profiles[np.arange(len(profiles)), np.abs(profiles).argmax(axis=1)]
    return rotation * np.sign(largest)


def in_standard_form(parameters: Parameters) -> Parameters:
    rotation = standard_rotation(parameters.beta)
    return replace(
        parameters,
        loadings=parameters.loadings @ rotation,
        weights=parameters.weights @ rotation,
        beta=rotation.T @ parameters.beta,
    )


def loading_margins(
    regression: InverseRegression, blocking: Blocking, workers: Workers
) -> Array:
    """Return half-widths of 95% intervals for Γ, (p, d).

    Γ regresses the latent values on βh(y), so this is a sandwich estimate with
    a cluster for each group. The uncertain scale of the axes is added to it.
    """
    parameters, latent = regression.parameters, regression.terms
    groups = blocking.design.groups
    fitted = blocking.within(regression.trait.basis) @ parameters.beta.T
    (n, d), clusters = fitted.shape, groups.max() + 1
    influence = np.linalg.pinv(fitted).T
    leverage = np.minimum((influence * fitted).sum(axis=1) + 1 / n, 0.99)
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(clusters))
    scaled = (influence / np.sqrt(1 - leverage)[:, None])[order]

    def variances(columns: slice) -> Array:
        residual = (latent[:, columns] - fitted @ parameters.loadings[columns].T)[order]
        shares = (residual * axis[:, None] for axis in scaled.T)
        if clusters < n:
            shares = (np.add.reduceat(share, starts) for share in shares)
        return np.column_stack([(share**2).sum(axis=0) for share in shares])

    columns = blocks(latent.shape[1], n, 2**19)
    variance = np.vstack(list(workers.map(variances, columns)))
    variance *= clusters / (clusters - 1) * (n - 1) / n / regression.observed**2
    variance += parameters.loadings**2 / (2 * max(n - d - 1, 1))
    # Few influential groups, as in a rare class, leave few degrees of freedom.
    sizes = np.add.reduceat(scaled**2, starts) + 1e-100
    freedom = sizes.sum(axis=0) ** 2 / (sizes**2).sum(axis=0) - 1
    return stdtrit(np.maximum(freedom, 1), 0.975) * np.sqrt(variance)
