"""The default fit: an inverse regression on trait-blind latent means.

EM estimates the law of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.low_rank import principal_factors
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..rule.held_out import HeldOut, fit_rule
from ..sampling.em import run_em
from ..sampling.latent import THINNED_SWEEPS, latent_means
from ..structures import Gaussian, Parameters, Settings, Trace
from .averaging import Average, average_weights, held_out_scores, most_sharpness
from .blind_model import BlindModel
from .regression import InverseRegression, standard_rotation

_MOST_FACTORS = 5
_SWITCH_COST = 4.0  # in log likelihood: what a rival to the usual choice must gain
_FACTOR_COST = 0.05  # what factors in the prior must gain besides, for each sample
_DOMINANT_SHARE = 0.3
_MOST_EM_SAMPLES = 2000
_MOST_NOISE_FACTORS = 20
_MOST_NOISE_SAMPLES = 1000


@dataclass(frozen=True)
class _Latent:
    prior: Gaussian
    trace: Trace
    mean: Array  # (p,)
    centred: Array  # (n, p)
    variances: Array  # (p,) mean posterior variance


def fit_structured(
    counts: Array,
    traits: list[Trait],
    folds: Array,
    settings: Settings,
    workers: Workers,
) -> InverseRegression:
    """Fit, choosing among latent priors and then among the bases in `traits`."""
    latent = _blind_fit(counts, 0, settings, workers)
    best = average_weights(latent.centred, traits[0], folds, settings, workers)
    n, p = counts.shape
    factors = min(traits[0].basis.shape[1], _MOST_FACTORS, (p - 1) // 2, n // 10)
    # A diagonal prior predicts best, unless the trait moves the whole community.
    if factors and _share_explained(latent.centred, traits[0]) > _DOMINANT_SHARE:
        rival = _blind_fit(counts, factors, settings, workers)
        trial = average_weights(rival.centred, traits[0], folds, settings, workers)
        if trial.loss < best.loss - _SWITCH_COST - _FACTOR_COST * n:
            latent, best = rival, trial
    for trait in traits[1:]:
        trial = average_weights(latent.centred, trait, folds, settings, workers)
        if trial.loss < best.loss - _SWITCH_COST:
            best = trial

    def rescore(thinned: Array, rows: Array) -> Array:
        means, _ = latent_means(
            thinned,
            latent.prior,
            settings.sampler,
            settings.seed,
            workers,
            THINNED_SWEEPS,
        )
        return held_out_scores(means - latent.mean, best.weights, folds[rows], workers)

    parameters, to_axes = _parameters(latent, best)
    chosen = {
        "shrinkage": best.shrinkage,
        "adaptive_share": best.adaptive_share,
        "factors": len(latent.prior.factors),
    }
    limit = most_sharpness(latent.centred, best.trait, folds, settings, workers)
    held_out = HeldOut(best.scores, rescore, best.directions, to_axes, limit)
    return InverseRegression(
        best.trait,
        parameters,
        latent.prior,
        latent.centred,
        held_out,
        latent.trace,
        chosen,
    )


def _blind_fit(
    counts: Array, factors: int, settings: Settings, workers: Workers
) -> _Latent:
    order = np.random.default_rng(settings.seed).permutation(len(counts))
    subset = counts[np.sort(order[:_MOST_EM_SAMPLES])]
    model = BlindModel(subset, factors)
    trace = run_em(model, subset, settings, workers)
    means, variances = latent_means(
        counts, model.prior, settings.sampler, settings.seed, workers
    )
    mean = np.empty(counts.shape[1])

    def centre(columns: slice) -> None:
        mean[columns] = means[:, columns].mean(axis=0, dtype=float)
        means[:, columns] -= mean[columns].astype(np.float32)

    workers.run(centre, blocks(len(mean), len(means), 2**22))
    return _Latent(model.prior, trace, mean - mean.mean(), means, variances)


def _share_explained(latent: Array, trait: Trait) -> float:
    """Return the share of the latent variance that h(y) explains beyond chance."""
    n, r = trait.basis.shape
    explained = np.sum((trait.basis.T.astype(np.float32) @ latent) ** 2) / n
    return float(explained / max(np.vdot(latent, latent), 1e-12) - r / n)


def _parameters(latent: _Latent, average: Average) -> tuple[Parameters, Array]:
    """Express averaged weights in the paper's terms, and give the change of axes."""
    basis, directions = average.trait.basis, average.directions
    n, p = latent.centred.shape
    effects = (basis.T.astype(np.float32) @ latent.centred).astype(float) / n
    effects -= effects.mean(axis=1, keepdims=True)
    unscaled = average.weights[-1].T @ directions
    unscaled -= unscaled.mean(axis=0)

    # Var(u | y) = I, where u varies as it does out of fold and in the posterior.
    rule = fit_rule(average.scores, directions, average.trait)
    spread = rule.covariance + (unscaled.T * latent.variances) @ unscaled
    to_axes = np.linalg.inv(np.linalg.cholesky(spread)).T
    to_axes = to_axes @ standard_rotation((effects @ unscaled @ to_axes).T)
    weights = unscaled @ to_axes
    beta = (effects @ weights).T
    loadings = effects.T @ np.linalg.pinv(beta)

    rows = slice(None, None, -(-n // _MOST_NOISE_SAMPLES))
    fitted = (basis[rows] @ beta.T).astype(np.float32)
    residual = latent.centred[rows] - fitted @ loadings.T.astype(np.float32)
    rank = min(_MOST_NOISE_FACTORS, p - 1, n // 5)
    factors = np.sqrt(1 - average.shrinkage) * principal_factors(residual, rank)
    rest = np.maximum(np.mean(residual**2, axis=0) - (factors**2).sum(axis=0), 0)
    # Centring takes 1/p of an independent feature's variance away.
    noise = Gaussian(latent.mean, factors, rest * p / (p - 1) + latent.variances)
    return Parameters(noise, loadings, weights, beta), to_axes
