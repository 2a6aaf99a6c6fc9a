"""Standard errors and tests that do not rely on the normal law being right."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from .layout import Layout, span
from .regression import Estimates, Regression

_NULL_STEPS = 2
_LEAST_DISPERSION = 0.02  # copies of one sample must not look like certainty
# In a test an absence counts as this many σ under the mean, much as in a rank test.
# Less would miss features that are only more often there; more drowns the rest.
_ABSENCE = 1.25


@dataclass(frozen=True)
class Contrast:
    """What the design alone says of one combination of the trait's terms."""

    direction: Array  # (r,)
    shares: Array  # (n,) each sample's part in its least-squares estimate
    inflation: float  # what fitting takes out of residuals, as a factor to restore
    null_inflation: float  # the same, when the trait is not fitted
    freedom: float  # few influential groups leave few degrees; 0 if it is unseen
    interval_freedom: float  # more, as a pooled variance steadies the sandwich


def describe_contrasts(regression: Regression, directions: Array) -> list[Contrast]:
    layout, design = regression.layout, regression.layout.design
    adjusted = layout.adjusted(regression.terms.values.T).T
    basis = span(adjusted)
    inverse = np.linalg.pinv(basis.T @ adjusted)  # (r, rank)
    batches = design.batches[:, None] == np.arange(len(layout.sizes))
    nuisance = np.column_stack([batches / np.sqrt(layout.sizes), layout.covariates])
    contrasts = []
    for direction in directions:
        shares = basis @ (direction @ inverse)
        lost = np.linalg.norm(shares @ adjusted - direction) / np.linalg.norm(direction)
        total = shares @ shares + 1e-100
        null, trait = (
            np.sum(layout.group_sums(part.T * shares) ** 2) / total
            for part in (nuisance, basis)
        )
        sizes = layout.group_sums(shares[None] ** 2)[0] / total + 1e-100
        spare = len(shares) - nuisance.shape[1] - basis.shape[1]
        freedom = min(max(1 / np.sum(sizes**2) - 1, 1), spare) if lost < 1e-4 else 0
        left = np.maximum([1 - null - trait, 1 - null], 0.05)
        steadied = max(min(3 * freedom, len(sizes) - 2, spare), 1)
        contrasts.append(
            Contrast(direction, shares, 1 / left[0], 1 / left[1], freedom, steadied)
        )
    return contrasts


def standard_errors(
    regression: Regression,
    found: Estimates,
    contrasts: list[Contrast],
    references: Array,
    workers: Workers,
) -> Array:
    """Return the errors of each contrast less a weighted mean over features, (p, c).

    `references`, (p, c), are the weights of that mean.
    """
    layout, blocks = regression.layout, regression.blocks()
    covariances = list(
        workers.map(lambda b: regression.curvature(found.weights[b]), blocks)
    )

    def errors(contrast: Contrast, reference: Array) -> Array:
        def shares(k: int) -> tuple[Array, Array]:
            curvature = covariances[k]
            row = curvature.covariance[:, :, regression.trait] @ contrast.direction
            centres = np.einsum("pbq,pq->pb", curvature.centres, row)
            prior = ((row @ regression.precision) * row).sum(axis=1)
            return regression.fitted(row, -centres), prior

        def common_part(k: int) -> tuple[Array]:
            influence = shares(k)[0] * found.residuals[blocks[k]]
            return (reference[blocks[k]].astype(np.float32) @ influence,)

        (common,) = workers.sum(common_part, range(len(blocks)))

        def variance(k: int) -> Array:
            (share, prior), part = shares(k), found[blocks[k]]
            own = share * part.residuals
            sandwich = _squares(layout.group_sums(own - common))
            # A class without reads has no residuals, yet is far from certain.
            unit = np.exp(-2 * part.laws[:, 0])
            scale = (_squares(part.residuals) + unit) / (
                part.weights.sum(axis=1) + unit
            )
            spread = np.sqrt(part.weights * scale[:, None].astype(np.float32))
            pooled = _pooled_variance(share, part.residuals, spread, layout)
            shortfall = np.maximum(pooled - _squares(layout.group_sums(own)), 0)
            return (sandwich + shortfall) * contrast.inflation + prior

        return np.sqrt(np.concatenate(list(workers.map(variance, range(len(blocks))))))

    return np.column_stack(
        [errors(*pair) for pair in zip(contrasts, references.T, strict=True)]
    )


def score_tests(
    regression: Regression,
    found: Estimates,
    null: Array,
    contrasts: list[Contrast],
    reference: Array,
    workers: Workers,
) -> Array:
    """Return z scores, (p, c), against every feature's effects being `null`, (r,).

    Unlike an estimate over its error, these stay sharp when a class has no reads.
    `reference`, (p,), weighs the features that `null` was estimated from.
    """
    layout = regression.layout
    shift = (regression.terms.values @ null).astype(np.float32)
    nothing = replace(regression.terms, values=regression.terms.values[:, :0])
    nothing = replace(nothing, precision=np.empty((0, 0)))
    reduced = replace(regression, levels=regression.levels + shift, terms=nothing)
    common = common_residual(found, reference)

    def test(block: slice) -> Array:
        part = found[block]
        kept = part.coefficients[:, : regression.trait.start].copy()
        removed = part.coefficients[:, regression.trait] - null
        sums = part.weights @ regression.columns
        kept[:, 0] += (removed * sums[:, regression.trait]).sum(axis=1) / (
            sums[:, 0] + 1e-20
        )
        blank = np.empty((2, *part.weights.shape), np.float32)
        state = Estimates(kept, part.biases.copy(), part.laws, *blank)
        reduced.evaluate(regression.counts[block], state, _ABSENCE)
        for _ in range(_NULL_STEPS):
            step, bias_step, _ = reduced.newton_step(state, state.residuals)
            state.coefficients[:] += step
            state.biases[:] += bias_step
            reduced.evaluate(regression.counts[block], state, _ABSENCE)
        relative: Array = state.residuals - state.weights * common
        return z_scores(state.residuals, relative, state.weights, contrasts, layout)

    return np.vstack(list(workers.map(test, regression.blocks(), "Testing effects")))


def common_residual(found: Estimates, reference: Array) -> Array:
    """Return how far each sample's typical feature lies from its level, (n,)."""
    scaled = reference / (found.weights.mean(axis=1) + 1e-20)
    return scaled.astype(np.float32) @ found.residuals


def z_scores(
    residuals: Array,
    noise: Array,
    weights: Array,
    contrasts: list[Contrast],
    layout: Layout,
) -> Array:
    """Test whether `residuals` follow each contrast, given the spread of `noise`."""
    shares = np.array([contrast.shares for contrast in contrasts], np.float32)
    noise = layout.adjusted(noise)
    scale = layout.batch_means(noise**2) / (layout.batch_means(weights) + 1e-20)
    spread = np.sqrt(np.maximum(scale, _LEAST_DISPERSION) * weights)
    trait = span(shares.T / (np.linalg.norm(shares, axis=1) + 1e-30)).astype(np.float32)
    rest = noise - np.dot(noise @ trait, trait.T)
    totals, scores = residuals @ shares.T, np.zeros((len(noise), len(contrasts)))
    for k, contrast in enumerate(contrasts):
        if not contrast.freedom:
            continue
        pooled = _pooled_variance(shares[[k]], noise, spread, layout)
        sandwich = _squares(layout.group_sums(shares[k] * rest))
        size = np.abs(totals[:, k])
        z = size / np.sqrt(pooled * contrast.null_inflation + 1e-30)
        t = size / np.sqrt(sandwich * contrast.inflation + 1e-30)
        # With skewed residuals and uneven classes, each of these errs in one tail.
        scores[:, k] = np.minimum(z, -ndtri(stdtr(contrast.freedom, -t)))
    return scores * np.sign(totals)


def _pooled_variance(
    shares: Array, residuals: Array, spread: Array, layout: Layout
) -> Array:
    """Return Var Σ shares · residuals, given their `spread` and one correlation."""
    scaled = shares * spread
    alone = _squares(scaled)
    if not layout.grouped:
        return alone

    def across(rows: Array) -> Array:
        return _squares(layout.group_sums(rows)) - _squares(rows)

    possible = across(np.broadcast_to(spread, residuals.shape))
    correlation = np.clip(across(residuals) / np.maximum(possible, 1e-30), 0, 1)
    return alone + correlation * across(scaled)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows).astype(float)


def q_values(p_values: Array) -> Array:
    """Adjust each column for false discoveries (Benjamini and Hochberg, 1995)."""
    order = np.argsort(-p_values, axis=0)
    ranks = np.arange(len(p_values), 0, -1)[:, None]
    scaled = np.take_along_axis(p_values, order, 0) * len(p_values) / ranks
    adjusted = np.empty_like(p_values)
    np.put_along_axis(adjusted, order, np.minimum.accumulate(scaled, axis=0), 0)
    return adjusted
