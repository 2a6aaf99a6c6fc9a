"""Monte Carlo EM, for any normal model of the log abundances."""

from typing import Protocol

import numpy as np
from tqdm import tqdm

from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from .chains import Chains, Target
from .latent import can_integrate, integrated_moments
from .records import Gaussian, Settings, Trace

MAX_ITERATIONS = 400
_TOLERANCE = 0.3  # standard errors of drift from one window to the next
_OBJECTIVE_TOLERANCE = 0.005  # the same, in log density per cell
_FINAL_DRAWS = 4  # times the usual number, for the M step that is kept


class LatentModel(Protocol):
    """What EM needs of a model."""

    name: str
    draws: int  # of each sample in an E step
    window: int  # iterations that are averaged to judge drift
    prior: Gaussian

    def statistics(
        self, latent: Array, rows: slice, target: Target
    ) -> tuple[Array, ...]:
        """Return the sufficient statistics of one draw of some samples."""

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        """Update `prior`, and return the expected log density of η per cell."""

    def watched(self) -> Array:
        """Return the parameters to check for drift, (2, m): values and scales."""


def starting_values(counts: Array) -> Array:
    """Return rough centred log abundances, only for EM to start from."""
    latent = np.log(counts + np.float32(0.25))
    latent -= latent.mean(axis=1, keepdims=True)
    return latent


def run_em(
    model: LatentModel,
    counts: Array,
    settings: Settings,
    workers: Workers,
    most_iterations: int | None = None,
) -> Trace:
    """Fit `model` in place. The chains carry on from one E step to the next."""
    keys = np.random.SeedSequence(settings.seed).generate_state(len(counts), np.uint64)

    # Cells that are independent given the level forget their past in one sweep, so
    # chains that start at their means need no burn-in between steps.
    warm = model.prior.mean.ndim == 1 and can_integrate(model.prior, settings.sampler)

    def start(rows: slice) -> Chains:
        block = Chains(counts[rows], keys[rows], settings.sampler, rows)
        if warm:
            means, _, levels = integrated_moments(counts[rows], model.prior)
            block.start_at(means + levels[:, None])
            block.advance(Target(model.prior), 2)
        return block

    chains = list(workers.map(start, blocks(*counts.shape)))
    objective, acceptance = [], []
    recent: list[Array] = []
    converged = False
    with tqdm(desc=model.name, unit=" iterations", disable=not workers.verbose) as bar:
        for _ in range(most_iterations or MAX_ITERATIONS):
            target = Target(model.prior)
            draws = model.draws * (_FINAL_DRAWS if converged else 1)
            statistics, rate = _e_step(model, chains, target, draws, not warm, workers)
            objective.append(model.m_step(statistics, target))
            acceptance.append(rate)
            if workers.verbose:
                bar.set_postfix(acceptance=f"{rate:.0%}", refresh=False)
                bar.update()
            if converged:
                break
            recent = [*recent[1 - 2 * model.window :], model.watched()]
            if len(recent) == 2 * model.window:
                converged = has_settled(np.array(recent), objective, len(counts))
    return Trace(np.array(objective), np.array(acceptance), converged)


def _e_step(
    model: LatentModel,
    chains: list[Chains],
    target: Target,
    draws: int,
    burn_in: bool,
    workers: Workers,
) -> tuple[tuple[Array, ...], float]:
    """Return statistics summed over samples and averaged over draws."""

    def sample(block: Chains) -> tuple[Array, ...]:
        def draw(_: int) -> tuple[Array, ...]:
            accepted = block.advance(target, 1) * len(block.state)
            latent = block.latent()
            return np.array(accepted), *model.statistics(latent, block.rows, target)

        if burn_in:
            block.advance(target, 1, burn_in=True)
        return Workers().sum(draw, range(draws))

    accepted, *totals = workers.sum(sample, chains)
    samples = sum(len(block.state) for block in chains)
    return tuple(total / draws for total in totals), float(accepted) / draws / samples


def has_settled(recent: Array, objective: list[float], samples: int) -> bool:
    """Tell whether both the parameters and the objective have stopped drifting.

    `recent` is (two windows of iterations, 2, m), as `watched` returns them.
    """
    path = recent[:, 0] / recent[-1, 1] * np.sqrt(min(samples, 1000))
    level = _is_level(np.array(objective[-len(recent) :]), _OBJECTIVE_TOLERANCE)
    return level and _is_level(path, _TOLERANCE)


def _is_level(path: Array, tolerance: float) -> bool:
    """Compare the two halves of `path`, allowing for Monte Carlo noise."""
    window = len(path) // 2
    drift = path[window:].mean(axis=0) - path[:window].mean(axis=0)
    # Second differences measure one step's noise, and a steady drift adds nothing.
    step_noise = np.mean(np.diff(path, 2, axis=0) ** 2) / 2
    # EM forgets slowly, so allow for what a random walk of such steps would drift.
    noise = step_noise * (2 * window**2 + 1) / (3 * window)
    return bool(np.mean(drift**2) < tolerance**2 + noise)
