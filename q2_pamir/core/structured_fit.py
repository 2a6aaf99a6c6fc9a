"""The default fit: an inverse regression on trait-blind latent means.

EM estimates the law of η without the trait, so E(η | x) leaks no label and
cross-validation over it is plain linear algebra. Weights from many shrunken
covariances are then averaged by how well each predicts out of fold.
"""

from dataclasses import dataclass

import numpy as np

from .basis import Trait
from .calibration import choose_dimensions, fit_rule, held_out_loss
from .em import run_em
from .factor_model import FactorModel
from .latent import latent_means
from .low_rank import principal_factors
from .mixture import normalise
from .model import Array, Gaussian, Parameters, Settings, Trace
from .reduction import HeldOut, Reduction, standard_rotation
from .ridge import TARGETS, weight_paths
from .workers import Workers

_PENALTIES = np.array(
    [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
)  # shrinkage / (1 - shrinkage)
_AVERAGING_POWER = 0.5  # below 1, held-out evidence counts for less than Bayes
_MOST_FACTORS = 5
_SWITCH_COST = 4.0  # in log likelihood: what a rival to the usual choice must gain
_FACTOR_COST = 0.05  # what factors in the prior must gain besides, for each sample
_DOMINANT_SHARE = 0.3
_MOST_EM_SAMPLES = 2000
_MOST_NOISE_FACTORS = 20


@dataclass(frozen=True)
class _Latent:
    prior: Gaussian
    trace: Trace
    mean: Array  # (p,)
    centred: Array  # (n, p)
    variances: Array  # (p,) mean posterior variance


@dataclass(frozen=True)
class _Average:
    trait: Trait
    weights: Array  # (folds + 1, r, p); the last is fitted to all samples
    scores: Array  # (n, r), out of fold
    shrinkage: float
    adaptive_share: float
    directions: Array  # (r, d)
    loss: float


def fit_structured(
    counts: Array, traits: list[Trait], folds: Array, settings: Settings,
    workers: Workers,
) -> Reduction:  # fmt: skip
    """Fit, choosing among latent priors and then among the bases in `traits`."""
    latent = _blind_fit(counts, 0, settings, workers)
    best = _average(latent.centred, traits[0], folds, settings, workers)
    n, p = counts.shape
    factors = min(traits[0].basis.shape[1], _MOST_FACTORS, (p - 1) // 2, n // 10)
    # A diagonal prior predicts best, unless the trait moves the whole community.
    if factors and _share_explained(latent.centred, traits[0]) > _DOMINANT_SHARE:
        rival = _blind_fit(counts, factors, settings, workers)
        trial = _average(rival.centred, traits[0], folds, settings, workers)
        if trial.loss < best.loss - _SWITCH_COST - _FACTOR_COST * n:
            latent, best = rival, trial
    for trait in traits[1:]:
        trial = _average(latent.centred, trait, folds, settings, workers)
        if trial.loss < best.loss - _SWITCH_COST:
            best = trial

    def rescore(thinned: Array, rows: Array) -> Array:
        means, _ = latent_means(
            thinned, latent.prior, settings.sampler, settings.seed, workers
        )
        return _held_out_scores(means - latent.mean, best.weights, folds[rows])

    parameters, to_axes = _parameters(latent, best)
    chosen = {
        "shrinkage": best.shrinkage,
        "adaptive_share": best.adaptive_share,
        "factors": len(latent.prior.factors),
    }
    held_out = HeldOut(best.scores, rescore, best.directions, to_axes)
    return Reduction(
        best.trait, parameters, latent.prior, latent.centred, held_out, latent.trace,
        chosen,
    )  # fmt: skip


def _blind_fit(
    counts: Array, factors: int, settings: Settings, workers: Workers
) -> _Latent:
    order = np.random.default_rng(settings.seed).permutation(len(counts))
    subset = counts[np.sort(order[:_MOST_EM_SAMPLES])]
    model = FactorModel(subset, factors)
    trace = run_em(model, subset, settings, workers)
    means, variances = latent_means(
        counts, model.prior, settings.sampler, settings.seed, workers
    )
    mean = means.mean(axis=0, dtype=float)
    means -= mean.astype(np.float32)
    return _Latent(model.prior, trace, mean - mean.mean(), means, variances)


def _share_explained(latent: Array, trait: Trait) -> float:
    """Return the share of the latent variance that h(y) explains beyond chance."""
    n, r = trait.basis.shape
    explained = np.sum((trait.basis.T.astype(np.float32) @ latent) ** 2) / n
    return float(explained / max(np.vdot(latent, latent), 1e-12) - r / n)


def _held_out_scores(latent: Array, weights: Array, folds: Array) -> Array:
    """Score each row by its own fold's `weights`, (fits, …, p)."""
    scores = np.empty((len(latent), *weights.shape[1:-1]))
    for fold in np.unique(folds):
        rows = folds == fold
        scores[rows] = np.tensordot(latent[rows], weights[fold], (1, -1))
    return scores


def _average(
    latent: Array, trait: Trait, folds: Array, settings: Settings, workers: Workers
) -> _Average:
    # The lightest are worth trying only with many samples for each feature.
    penalties = _PENALTIES[_PENALTIES >= min(0.1, latent.shape[1] / len(latent) / 5)]
    if settings.shrinkage is not None:
        penalties = np.array([settings.shrinkage / max(1 - settings.shrinkage, 1e-6)])
    members = np.arange(folds.max() + 2)[:, None] != folds
    paths = weight_paths(latent, trait.basis, members, penalties, workers)
    candidates = _held_out_scores(latent, paths, folds).transpose(1, 0, 2)
    sizes = candidates.std(axis=(1, 2)) + 1e-20
    candidates /= sizes[:, None, None]

    losses = list(workers.map(lambda scores: held_out_loss(scores, trait), candidates))
    shares = normalise(-_AVERAGING_POWER * np.array(losses))
    scores = np.tensordot(shares, candidates, 1)
    weights = np.einsum("c,fcrp->frp", (shares / sizes).astype(np.float32), paths)

    # Rank the directions of h(y) by how well they are predicted out of fold.
    gains = trait.basis.T @ scores
    directions = np.linalg.eigh(gains + gains.T)[1][:, ::-1][:, : latent.shape[1] - 1]
    if settings.dimensions is None:
        dimensions, loss = choose_dimensions(scores, trait, directions)
    else:
        dimensions = settings.dimensions
        loss = held_out_loss(scores, trait, directions[:, :dimensions])
    by_target = shares.reshape(len(TARGETS), -1)
    shrinkage = by_target.sum(axis=0) @ (penalties / (1 + penalties))
    return _Average(
        trait, weights, scores, settings.shrinkage or float(shrinkage),
        float(by_target[1].sum()), directions[:, :dimensions], loss,
    )  # fmt: skip


def _parameters(latent: _Latent, average: _Average) -> tuple[Parameters, Array]:
    """Express averaged weights in the paper's terms, and give the change of axes."""
    basis, directions = average.trait.basis, average.directions
    n, p = latent.centred.shape
    effects = (basis.T.astype(np.float32) @ latent.centred).astype(float) / n
    effects -= effects.mean(axis=1, keepdims=True)
    unscaled = average.weights[-1].T @ directions
    unscaled -= unscaled.mean(axis=0)

    # Var(u | y) = I, where u varies as it does out of fold and in the posterior.
    rule = fit_rule(average.scores @ directions, directions, average.trait)
    spread = rule.covariance + (unscaled.T * latent.variances) @ unscaled
    to_axes = np.linalg.inv(np.linalg.cholesky(spread)).T
    to_axes = to_axes @ standard_rotation((effects @ unscaled @ to_axes).T)
    weights = unscaled @ to_axes
    beta = (effects @ weights).T
    loadings = effects.T @ np.linalg.pinv(beta)

    rows = slice(None, None, -(-n // _MOST_EM_SAMPLES))
    residual = latent.centred[rows] - (basis[rows] @ beta.T) @ loadings.T
    rank = min(_MOST_NOISE_FACTORS, p - 1, n // 5)
    factors = np.sqrt(1 - average.shrinkage) * principal_factors(residual, rank)
    rest = np.maximum(np.mean(residual**2, axis=0) - (factors**2).sum(axis=0), 0)
    # Centring takes 1/p of an independent feature's variance away.
    noise = Gaussian(latent.mean, factors, rest * p / (p - 1) + latent.variances)
    return Parameters(noise, loadings, weights, beta), to_axes
