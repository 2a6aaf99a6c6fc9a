"""The two Metropolis-Hastings samplers of a sample's log abundances.

`advance_random_walk` is the paper's: a spherical random walk on the log-ratios W.
`advance_cellwise` is the default, and updates every cell at once, in float32.

A multinomial is a set of independent Poisson counts with log rates
λ = level + η, once the level is integrated out under a flat prior. Given the
level and the factor scores, a sample's cells are therefore independent.

The state is δ = λ - log max(x, 1). It stays near zero where a count is large,
which is what lets float32 resolve a posterior that is 10⁻⁵ wide.
"""

from typing import Any

import numpy as np

from ..numerics.fastmath import (
    clip,
    derive,
    exp,
    exp_remainder,
    expm1,
    gamma,
    log,
    normal,
    rough_exp,
    rough_log,
    uniform,
)
from ..numerics.jit import inline, kernel, reduction

f32 = np.float32
PROPOSALS_PER_SWEEP = 10  # of the random walk
_BEST_ACCEPTANCE = 0.234


@inline
def wright_omega(z: Any) -> Any:
    """Roughly solve ω + log ω = z. The error costs acceptance, not exactness."""
    power = rough_exp(clip(z, f32(-60), f32(0)))
    small = power / (f32(1) + f32(0.8) * power)
    positive = clip(z, f32(0), f32(1e30))
    guess = positive + f32(0.6) - rough_log(f32(1) + positive)
    large = guess / (f32(1) + guess) * (f32(1) + positive - rough_log(guess))
    return small if z < 0 else large


@inline
def update_cells(
    state: Any,
    counts: Any,
    offsets: Any,
    means: Any,
    variances: Any,
    log_variances: Any,
    features: Any,
    key: Any,
) -> Any:
    """Give each cell one independence step, and return how many accepted.

    The proposal is a t distribution on two degrees of freedom, placed at the
    cell's mode and scaled by its curvature. Its tails outweigh the target's
    everywhere, and its quantiles need only a square root.
    """
    propose_key, accept_key = derive(key, 0), derive(key, 1)
    accepted = np.int32(0)
    for j in range(state.size):
        count, variance, old = counts[j], variances[j], state[j]
        unit = count if count > f32(1) else f32(1)
        mean = means[j] - offsets[j]

        omega = wright_omega(means[j] + count * variance + log_variances[j])
        from_prior = mean + count * variance - omega
        from_count = log(omega / (unit * variance))
        mode = from_prior if omega < f32(1) else from_count
        scale = f32(0.85) * np.sqrt(variance / (f32(1) + omega))

        u = uniform(propose_key, j)
        spread = f32(2) * u * (f32(1) - u)  # equals 1 / (2 + t²) at the proposal
        new = mode + scale * (f32(2) * u - f32(1)) / np.sqrt(spread)

        step = new - old
        target_ratio = exp(
            (count - unit) * step
            - unit * (exp_remainder(new) - exp_remainder(old))
            - step * (new + old - f32(2) * mean) / (f32(2) * variance)
        )
        t = (old - mode) / scale
        tails = spread * (f32(2) + t * t)  # to the power 3/2, the proposal ratio
        v = uniform(accept_key, j)
        accept = v * v * tails * tails * tails < target_ratio * target_ratio
        state[j] = new if accept else old
        accepted = np.int32(accepted + np.int32(accept & (j < features)))
    return accepted


@reduction
def dot(a: Any, b: Any) -> Any:
    total = f32(0)
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@inline
def _add_scaled(total: Any, scale: Any, values: Any) -> None:
    for j in range(total.size):
        total[j] += scale * values[j]


@inline
def _excess_rates(excess: Any, state: Any, counts: Any) -> None:
    """Write e^λ - x, without subtracting two large numbers."""
    for j in range(state.size):
        large, small = counts[j] * expm1(state[j]), exp(state[j]) - counts[j]
        excess[j] = large if counts[j] >= f32(1) else small


@kernel
def advance_cellwise(
    state: Any,
    counts: Any,
    offsets: Any,
    reads: Any,
    keys: Any,
    means: Any,
    factors: Any,
    projectors: Any,
    variances: Any,
    features: int,
    first: int,
    sweeps: int,
    state_sum: Any,
    excess_sum: Any,
) -> int:
    """Run sweeps on each row, and return the number of accepted proposals.

    `Chains` documents the arrays. Rows are padded beyond `features` with cells
    that load on no factor, so that no loop ends in slow scalar code.
    """
    width = state.shape[1]
    residual = np.empty(width, f32)
    centre = np.empty(width, f32)
    excess = np.empty(width, f32)
    log_variances = np.empty(width, f32)
    for j in range(width):
        log_variances[j] = np.log(variances[j])
    level = np.zeros(width, f32)
    for j in range(features):
        level[j] = 1

    accepted = 0
    for i in range(state.shape[0]):
        row, row_counts, row_offsets = state[i], counts[i], offsets[i]
        mean = means[i % means.shape[0]]
        for sweep in range(first, first + sweeps):
            key = derive(keys[i], sweep)
            for j in range(width):
                residual[j] = row[j] + row_offsets[j] - mean[j]
                centre[j] = mean[j]
            for k in range(factors.shape[0]):
                score = dot(projectors[k], residual) + normal(key, k + 3)
                _add_scaled(centre, f32(score), factors[k])
            accepted += update_cells(
                row,
                row_counts,
                row_offsets,
                centre,
                variances,
                log_variances,
                features,
                key,
            )

            _excess_rates(excess, row, row_counts)
            if state_sum.shape[0]:
                _add_scaled(state_sum[i], f32(1), row)
                _add_scaled(excess_sum[i], f32(1), excess)
            # Zero cells pin the level in the steps above. Given the ratios it
            # is free: the total rate is Gamma(reads).
            total = max(reads[i] + dot(excess, level), 1e-6 * reads[i])
            shift = np.log(gamma(derive(key, 2), reads[i]) / total)
            _add_scaled(row, f32(shift), level)
    return accepted


@inline
def _log_total(latent: Any) -> Any:
    top = latent.max()
    total = 0.0
    for value in latent:
        total += np.exp(value - top)
    return top + np.log(total)


@inline
def _log_density(
    latent: Any, counts: Any, mean: Any, projectors: Any, variances: Any
) -> Any:
    """Return log f(w | x) up to a constant; `latent` has log total zero."""
    density = 0.0
    for j in range(latent.size):
        density += counts[j] * latent[j] - (latent[j] - mean[j]) ** 2 / variances[j] / 2
    for k in range(projectors.shape[0]):
        score = 0.0
        for j in range(latent.size):
            score += projectors[k, j] * (latent[j] - mean[j])
        density += score * score / 2
    return density


@kernel
def advance_random_walk(
    state: Any,
    counts: Any,
    reads: Any,
    keys: Any,
    means: Any,
    projectors: Any,
    variances: Any,
    features: int,
    first: int,
    sweeps: int,
    state_sum: Any,
    excess_sum: Any,
    steps: Any,
    tune: bool,
) -> int:
    """Run sweeps on each row, and return the number of accepted proposals.

    While `tune` is set, each row's entry of `steps` adapts. `Chains` documents
    the other arrays.
    """
    current, proposal = np.empty(features), np.empty(features)
    accepted = 0
    for i in range(state.shape[0]):
        mean = means[i % means.shape[0]]
        for j in range(features):
            current[j] = np.float64(state[i, j]) + np.log(max(counts[i, j], 1.0))
        current -= _log_total(current)
        density = _log_density(current, counts[i], mean, projectors, variances)
        for sweep in range(first, first + sweeps):
            for attempt in range(PROPOSALS_PER_SWEEP):
                key = derive(derive(keys[i], sweep), attempt)
                for j in range(features - 1):
                    proposal[j] = current[j] + steps[i] * normal(key, j)
                proposal[-1] = current[-1]
                proposal -= _log_total(proposal)
                proposed = _log_density(
                    proposal, counts[i], mean, projectors, variances
                )
                accept = np.log(uniform(key, 0)) < proposed - density
                if accept:
                    current, proposal, density = proposal, current, proposed
                    accepted += 1
                if tune:
                    gain = max(0.02, 1 / np.sqrt(sweep + 1))
                    steps[i] *= np.exp(gain * (accept - _BEST_ACCEPTANCE))
            for j in range(features):
                log_rate = current[j] + np.log(reads[i])
                state[i, j] = log_rate - np.log(max(counts[i, j], 1.0))
                if state_sum.shape[0]:
                    state_sum[i, j] += state[i, j]
                    excess_sum[i, j] += np.exp(log_rate) - counts[i, j]
    return accepted
