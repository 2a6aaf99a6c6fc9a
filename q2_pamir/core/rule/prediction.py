"""The prediction rule: a distribution over the trait for each new sample."""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array, normalise
from ..paper import paper_rule, reduce
from ..sampling.chains import Target, content_keys
from ..sampling.latent import PREDICTION_SWEEPS, posterior_moments, warm_chains
from ..sampling.thinning import thin
from ..structures import Calibration, Fit
from .mixture import LEVELS, mean_and_variance, quantiles

_THINNINGS = 5


@dataclass(frozen=True)
class Posterior:
    """What a block of samples says about its traits."""

    fit: Fit
    reads: Array  # (n,)
    axes: Array  # E(u | x), (n, d)
    probabilities: Array  # (n, s), over the support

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


def predict(fit: Fit, target: Target, counts: Array) -> Posterior:
    """Predict a block of modelled `counts`; `target` is built from `fit.prior`.

    A sample with less than one read gets the training distribution.
    """
    parameters = fit.parameters
    reads = counts.sum(axis=1, dtype=float)
    used = reads >= 1
    reads[~used] = 0
    axes = np.zeros((len(counts), parameters.beta.shape[0]))
    log_likelihood = np.zeros((len(counts), len(fit.support.values)))
    if used.any():
        chains = warm_chains(counts[used], target, fit.sampler, fit.seed)
        means, _ = posterior_moments(chains, target, PREDICTION_SWEEPS)
        axes[used] = reduce(means, parameters)
        if fit.calibration is None:
            log_likelihood[used] = paper_rule(chains, target, parameters, fit.support)
        else:
            seen, deep = axes.copy(), reads > fit.calibration.ceiling[0]
            if deep.any():
                seen[deep] = _as_if_shallower(
                    fit, target, counts[deep], fit.calibration
                )
            log_likelihood = _calibrated_rule(seen, reads, fit.calibration)
    probabilities = normalise(log_likelihood + np.log(fit.support.counts))
    return Posterior(fit, reads, axes, probabilities)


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
        copies.append(thin(stack, calibration.depths[-1], generator))
    chains = warm_chains(np.vstack(copies), target, fit.sampler, fit.seed)
    means, _ = posterior_moments(chains, target, PREDICTION_SWEEPS // _THINNINGS)
    axes = reduce(means, fit.parameters).reshape(len(counts), _THINNINGS, -1)
    return axes.mean(axis=1)


def _calibrated_rule(axes: Array, reads: Array, calibration: Calibration) -> Array:
    def with_empty(levels: Array) -> Array:
        return np.concatenate([np.zeros_like(levels[:1]), levels])

    slopes = _at_depth(with_empty(calibration.slopes), calibration, reads)
    intercepts = _at_depth(with_empty(calibration.intercepts), calibration, reads)
    return (slopes * axes[:, None, :]).sum(axis=2) + intercepts


def _at_depth(levels: Array, calibration: Calibration, reads: Array) -> Array:
    """Interpolate in log depth; `levels` starts with its value at no reads."""
    knots = np.log1p(np.r_[0, calibration.depths])
    position = np.interp(np.log1p(reads), knots, np.arange(len(knots)))
    below = np.minimum(position.astype(int), len(knots) - 2)
    share = (position - below).reshape(-1, *[1] * (levels.ndim - 1))
    return (1 - share) * levels[below] + share * levels[below + 1]
