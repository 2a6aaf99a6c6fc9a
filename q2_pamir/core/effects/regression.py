"""Each feature's own regression, given the samples' levels, by Newton steps.

These take EM's estimate the rest of the way, and let a zero be a true absence.
Arrays have features in rows.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.special import expit

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from .cells import LEAST_LOG_SD, MOST_LOG_SD, score_cells, table
from .layout import BATCH_PRECISION, COVARIATE_PRECISION, Layout, Terms

_BLOCK_CELLS = 2**19
_MOST_STEPS = 40
_TOLERANCE = 0.15  # standard errors moved by a step that ends the search
_LONGEST_STEP = 1.5  # in any sample's log abundance
# A rare feature cannot tell a wide spread from absence. These priors, on log σ
# and the log odds of presence, then decide.
_LAW_MEANS = np.array([0, 0.4, 2.0])
_LAW_PRECISIONS = np.array([1e-3, 1 / 0.5**2, 1 / 1.5**2])
_LONGEST_LAW_STEPS = np.array([2.0, 0.6, 2.0])
_MOST_LOG_ODDS = 6.0


@dataclass(frozen=True)
class Estimates:
    """The state of some features' regressions."""

    coefficients: Array  # (p, q): the intercept, covariates, then the trait's terms
    biases: Array  # (p, batches)
    laws: Array  # (p, 2): log σ, and the log odds of presence
    residuals: Array  # (p, n)
    weights: Array  # (p, n)

    def __getitem__(self, rows: Array | slice) -> "Estimates":
        return Estimates(*(getattr(self, part.name)[rows] for part in fields(self)))


@dataclass(frozen=True)
class Curvature:
    """The information on the coefficients, with the batch biases eliminated."""

    covariance: Array  # (p, q, q), its inverse
    centres: Array  # (p, batches, q), each batch's shrunken mean of the columns
    batch_weights: Array  # (p, batches)


@dataclass(frozen=True)
class Regression:
    counts: Array  # (p, n)
    levels: Array  # (n,)
    trust: Array  # (n,) each sample's weight
    layout: Layout
    terms: Terms
    widening: float  # of the terms' prior, in a study whose effects are all large

    @cached_property
    def columns(self) -> Array:
        ones = np.ones(len(self.levels))
        parts = [ones, self.layout.design.covariates, self.terms.values]
        return np.column_stack(parts).astype(np.float32)

    @cached_property
    def precision(self) -> Array:
        covariates = [COVARIATE_PRECISION] * self.layout.design.covariates.shape[1]
        return scipy.linalg.block_diag(
            np.diag([1e-3, *covariates]), self.terms.precision / self.widening
        )

    @cached_property
    def _products(self) -> Array:
        first, second = np.triu_indices(self.columns.shape[1])
        return self.columns[:, first] * self.columns[:, second]

    @property
    def trait(self) -> slice:
        return slice(self.columns.shape[1] - self.terms.values.shape[1], None)

    def blocks(self) -> list[slice]:
        width = self.counts.shape[1] + self.columns.shape[1] ** 2
        return blocks(len(self.counts), width, _BLOCK_CELLS)

    def solve(self, effects: Array, workers: Workers) -> Estimates:
        """Fit every feature, starting from these `effects`, (p, r)."""
        p, n = self.counts.shape
        found = Estimates(
            np.zeros((p, self.columns.shape[1])),
            np.zeros((p, len(self.layout.sizes))),
            np.zeros((p, 2)),
            *np.empty((2, p, n), np.float32),
        )
        # EM wanders where a class has no reads, so starts are kept within the prior.
        squares = (effects @ self.precision[self.trait, self.trait]) * effects
        excess = np.sqrt(np.maximum(squares.mean(axis=1, keepdims=True) / 4, 1))
        found.coefficients[:, self.trait] = effects / excess

        def fit(block: slice) -> None:
            self._start(self.counts[block], found[block])
            self._iterate(self.counts[block], found[block])

        workers.run(fit, self.blocks(), "Estimating effects")
        return found

    def fitted(self, coefficients: Array, biases: Array) -> Array:
        values = np.dot(coefficients.astype(np.float32), self.columns.T)
        if len(self.layout.sizes) > 1:
            values += self.layout.spread(biases.astype(np.float32))
        return values

    def evaluate(
        self, counts: Array, state: Estimates, absence: float | None = None
    ) -> tuple[Array, Array]:
        """Fill in residuals and weights; return the law's score and curvature.

        An absence counts as `absence` times σ under the mean. By default it is one
        natural log, so that being there twice as often counts as twice as much.
        """
        means = self.fitted(state.coefficients, state.biases)
        means += self.levels.astype(np.float32)
        log_sds, presences = state.laws[:, 0].copy(), expit(state.laws[:, 1])
        absences = np.full(len(counts), absence) if absence else np.exp(-log_sds)
        trust, sums = self.trust.astype(np.float32), np.empty((len(counts), 12))
        outputs = state.residuals, state.weights, sums
        score_cells(
            table(), counts, means, trust, log_sds, presences, absences, *outputs
        )
        return sums[:, :3], sums[:, 3:].reshape(-1, 3, 3)

    def curvature(self, weights: Array) -> Curvature:
        columns, q = self.columns, self.columns.shape[1]
        gram, (first, second) = np.empty((len(weights), q, q)), np.triu_indices(q)
        gram[:, first, second] = gram[:, second, first] = weights @ self._products
        gram += self.precision
        if len(self.layout.sizes) == 1:
            centres, totals = (
                np.zeros_like(gram[:, :1]),
                np.full((len(gram), 1), np.inf),
            )
        else:
            parts = [weights[:, rows] @ columns[rows] for rows in self.layout.batches]
            sums = np.stack(parts, axis=1).astype(float)
            totals = sums[:, :, 0] + BATCH_PRECISION
            centres = sums / totals[:, :, None]
            gram -= sums.transpose(0, 2, 1) @ centres
        # Allow for float32's rounding, where two columns are all but the same.
        gram += 1e-6 * weights.sum(axis=1)[:, None, None] * np.eye(q)
        return Curvature(np.linalg.inv(gram), centres, totals)

    def newton_step(self, state: Estimates, residuals: Array) -> tuple[Array, ...]:
        """Return steps for coefficients and biases, and their squared length."""
        curvature = self.curvature(state.weights)
        starts = [rows.start for rows in self.layout.batches]
        by_batch = np.add.reduceat(residuals, starts, axis=1)
        by_batch = by_batch - BATCH_PRECISION * state.biases
        pull: Array = residuals @ self.columns - state.coefficients @ self.precision
        pull -= np.einsum("pb,pbq->pq", by_batch, curvature.centres)
        step = np.einsum("pqk,pk->pq", curvature.covariance, pull)
        bias_step = by_batch / curvature.batch_weights
        length = (step * pull).sum(axis=1) + (bias_step * by_batch).mean(axis=1)
        bias_step -= np.einsum("pbq,pq->pb", curvature.centres, step)
        reach = np.sqrt(step**2 @ np.mean(self.columns**2, axis=0))
        cut = _LONGEST_STEP / np.maximum(reach, _LONGEST_STEP)[:, None]
        bias_step = np.clip(bias_step * cut, -_LONGEST_STEP, _LONGEST_STEP)
        return step * cut, bias_step, length

    def _start(self, counts: Array, state: Estimates) -> None:
        """Guess each law from the moments of the cells that have reads."""
        seen = counts > 0
        logs = np.log(np.maximum(counts, np.float32(0.5)))
        number = np.maximum(np.count_nonzero(seen, axis=1), 1)
        # The share of zeros that are only too faint falls with the typical count.
        faint = np.exp(-np.einsum("ij,ij->i", logs, seen) / number / 2)
        logs -= self.fitted(state.coefficients, state.biases)
        logs -= self.levels.astype(np.float32)
        mean = np.einsum("ij,ij->i", logs, seen) / number
        logs -= mean[:, None]
        logs *= seen
        variance = (np.einsum("ij,ij->i", logs, logs) + 2) / (number + 1)
        zeros = 1 - number / counts.shape[1]
        hidden = np.minimum(faint, 1) * zeros
        presence = np.clip(1 - zeros + hidden, 0.02, 1 - 2 / (counts.shape[1] + 10))
        state.coefficients[:, 0] = mean + 1.5 * np.log1p(-hidden / presence * 0.98)
        state.laws[:, 0] = np.log(variance + hidden) / 2
        state.laws[:, 1] = np.log(presence / (1 - presence))
        _bound(state.laws)

    def _iterate(self, counts: Array, state: Estimates) -> None:
        """Step each feature until it rests."""
        active = np.arange(len(counts))
        pace, last = np.ones((len(counts), 1)), 0.0
        for _ in range(_MOST_STEPS):
            part = state[active]
            scores, products = self.evaluate(counts[active], part)
            state.residuals[active], state.weights[active] = (
                part.residuals,
                part.weights,
            )
            law_step, law_length = _law_step(part.laws, scores, products)
            # The law's step moves the intercept, so the other must leave it be.
            mean = part.residuals.sum(axis=1) / (part.weights.sum(axis=1) + 1e-20)
            centred = part.residuals - mean[:, None] * part.weights
            step, bias_step, length = self.newton_step(part, centred)
            step[:, 0] += law_step[:, 0]
            whole = np.column_stack([step, law_step[:, 1:]])
            # A step that turns back has overshot, so later ones are shorter.
            turned = (whole * last).sum(axis=1) < -0.5 * np.sum(
                np.square(last), axis=-1
            )
            pace = np.where(turned[:, None], pace * 0.6, np.minimum(pace * 1.1, 1))
            state.coefficients[active] += pace * step
            state.biases[active] += pace * bias_step
            state.laws[active] = _bound(part.laws + pace * law_step[:, 1:])
            going = (length + law_length / 4) * pace[:, 0] > _TOLERANCE**2
            active, pace, last = active[going], pace[going], whole[going]
            if not len(active):
                break


def _law_step(laws: Array, scores: Array, products: Array) -> tuple[Array, Array]:
    """Return the step in the intercept and the law, and its squared length."""
    scores[:, 1:] -= (laws - _LAW_MEANS[1:]) * _LAW_PRECISIONS[1:]
    products += np.diag(_LAW_PRECISIONS)
    held = _bound(laws + 1e-9 * np.sign(scores[:, 1:])) == laws
    products[:, [1, 2], [1, 2]] += 1e12 * held
    step = np.linalg.solve(products, scores[:, :, None])[:, :, 0]
    length = (step * scores).sum(axis=1)
    excess = np.abs(step / _LONGEST_LAW_STEPS).max(axis=1, keepdims=True)
    return step / np.maximum(excess, 1), length


def _bound(laws: Array) -> Array:
    low, high = [LEAST_LOG_SD, -_MOST_LOG_ODDS], [MOST_LOG_SD, _MOST_LOG_ODDS]
    return np.clip(laws, low, high, out=laws)
