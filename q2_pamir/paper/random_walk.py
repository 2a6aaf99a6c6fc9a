"""The paper's sampler: a spherical random walk on the log-ratios W."""

from typing import Any

import numpy as np

from ..numerics.generator import derive, normal, uniform
from ..numerics.jit import kernel, loop

PROPOSALS_PER_SWEEP = 10
_BEST_ACCEPTANCE = 0.234


@loop
def _log_total(latent: Any) -> Any:
    top = latent.max()
    total = 0.0
    for value in latent:
        total += np.exp(value - top)
    return top + np.log(total)


@loop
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
def advance(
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
