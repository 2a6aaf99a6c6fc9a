"""A table to be fitted, and all that is learnt from it without the trait."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..numerics.algebra import principal_factors
from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from ..paper.chains import Target
from ..paper.em import run_em, starting_values
from ..paper.latent import THINNED_SWEEPS, integrated_moments, latent_means
from ..paper.records import Gaussian, Settings, Trace
from ..study.trait import Trait
from .blocking import Blocking
from .depth import shares_to_keep, thinned
from .records import RobustTransform
from .terms import learn_transform, terms_of

_MOST_EM_SAMPLES = 2000
_FEWEST_TO_TRANSFORM = 16  # with fewer features, a sample's spread is its signal
_LINEAR_SHARE = 1 / 3  # for a number, whose long gradient asinh alone would blunt


@dataclass(frozen=True)
class LatentAbundances:
    """A prior of η that does not know the trait, and each sample's E(η | x)."""

    prior: Gaussian
    trace: Trace
    latent: Array  # (n, p)
    mean: Array  # μ, (p,)
    variances: Array  # (p,) mean posterior variance


@dataclass(frozen=True)
class TermMatrix:
    """The training samples' terms, as in `rule.terms`."""

    training: "TrainingSet"
    abundances: LatentAbundances
    transform: RobustTransform | None
    terms: Array  # (n, p) less their batch's mean
    batch_means: Array  # (b, p)

    def read(self, counts: Array) -> Array:
        """Return the terms of other counts, which have the whole table's columns."""
        training, settings = self.training, self.training.settings
        latent, _ = latent_means(
            narrow(counts, training.panel),
            self.abundances.prior,
            settings.sampler,
            settings.seed,
            training.workers,
            THINNED_SWEEPS,
        )
        return terms_of(latent, self.abundances.mean, self.transform)


@dataclass(frozen=True)
class TrainingSet:
    """It holds no trait, so one serves any number of them."""

    counts: Array  # (n, p) float32, with at least one read in each row
    blocking: Blocking
    settings: Settings
    workers: Workers
    panel: Array | None = None  # the whole table's columns that these are, if not all
    _matrices: dict[float, TermMatrix] = field(default_factory=dict, init=False)

    def narrowed(self, panel: Array) -> "TrainingSet":
        counts, quiet = narrow(self.counts, panel), Workers(self.workers.pool)
        return replace(self, counts=counts, workers=quiet, panel=panel)

    def release(self) -> None:
        """Free the inferred abundances and terms. They are found anew if needed."""
        self._matrices.clear()
        for name in ("abundances", "with_factor"):
            vars(self).pop(name, None)

    def needs_panel(self, features: int) -> bool:
        return (self.settings.max_features or features) < features

    def at_even_depth(self, trait: Trait) -> "TrainingSet":
        """Thin the deeper samples if depth follows `trait`, lest it be learnt."""
        reads = self.counts.sum(axis=1, dtype=float)
        design, folds = self.blocking.design, self.blocking.folds
        shares, shallow = shares_to_keep(reads, trait.basis, design)
        if shares.min() == 1:
            return self
        counts = thinned(self.counts, shares * reads, self.settings.seed, self.workers)
        return replace(self, counts=counts, blocking=Blocking(design, folds, shallow))

    @cached_property
    def abundances(self) -> LatentAbundances:
        counts, settings = self.counts, self.settings
        if len(counts) > _MOST_EM_SAMPLES:
            order = np.random.default_rng(settings.seed).permutation(len(counts))
            counts = counts[np.sort(order[:_MOST_EM_SAMPLES])]
        model = UnsupervisedModel(counts, self.workers)
        trace = run_em(model, counts, settings, self.workers)
        return self.infer(model.prior, trace)

    @cached_property
    def with_factor(self) -> TermMatrix:
        """Return linear terms under a prior with one factor."""
        found = self.abundances
        for _ in range(2):  # more steps change nothing
            found = self.infer(
                along_gradient(found.latent, found.variances), found.trace
            )
        return self.term_matrix(found)

    def infer(self, prior: Gaussian, trace: Trace) -> LatentAbundances:
        latent, variances = latent_means(
            self.counts, prior, self.settings.sampler, self.settings.seed, self.workers
        )
        mean = latent.mean(axis=0, dtype=float)
        return LatentAbundances(prior, trace, latent, mean - mean.mean(), variances)

    def terms_for(self, trait: Trait) -> TermMatrix:
        """The uncalibrated rule is the paper's, which is for linear terms."""
        linear = 0 if trait.categorical else _LINEAR_SHARE
        if self.counts.shape[1] < _FEWEST_TO_TRANSFORM or not self.settings.calibrate:
            linear = 1
        if linear not in self._matrices:
            found = self.abundances
            transform = learn_transform(found.latent, linear) if linear < 1 else None
            self._matrices[linear] = self.term_matrix(found, transform)
        return self._matrices[linear]

    def term_matrix(
        self, abundances: LatentAbundances, transform: RobustTransform | None = None
    ) -> TermMatrix:
        terms, batches = np.empty_like(abundances.latent), self.blocking.design.batches
        parts = blocks(len(terms), terms.shape[1], 2**19)

        def fill(rows: slice) -> None:
            terms[rows] = terms_of(abundances.latent[rows], abundances.mean, transform)

        def centre(rows: slice) -> None:
            terms[rows] -= means[batches[rows]]

        self.workers.run(fill, parts)
        means = self.blocking.batch_means(terms)
        self.workers.run(centre, parts)
        return TermMatrix(self, abundances, transform, terms, means)


def narrow(counts: Array, panel: Array | None) -> Array:
    """Keep the columns in `panel`, and pool the rest into a last one."""
    if panel is None:
        return counts
    kept = counts[:, panel]
    rest = counts.sum(axis=1, dtype=float) - kept.sum(axis=1, dtype=float)
    return np.column_stack([kept, np.maximum(rest, 0)]).astype(np.float32)


# The unsupervised model of η behind the default covariance.


# Truly absent taxa drive the fitted variance far beyond that of taxa that are
# present. Left free, it makes E(η | x) little more than presence or absence.
_LARGEST_VARIANCE = 4.0
_PRIOR_SAMPLES = 10  # pull each variance towards the typical one
_NEWTON_STEPS = 4


class UnsupervisedModel:
    """η = level + μ + ε, with a diagonal Cov(ε)."""

    name = "Monte Carlo EM"
    draws = 1
    window = 3

    def __init__(self, counts: Array, workers: Workers) -> None:
        """Start near the answer, which EM alone nears slowly for rare features."""
        self.samples, p = counts.shape
        parts = blocks(self.samples, p)

        def totals(rows: slice) -> tuple[Array, ...]:
            latent = starting_values(counts[rows])
            return latent.sum(axis=0), np.einsum("ij,ij->j", latent, latent)

        mean, squares = (
            x / np.float64(self.samples) for x in workers.sum(totals, parts)
        )
        self._update(mean, np.maximum(squares - mean**2, 0) + 1)

        def moments(rows: slice) -> tuple[Array, ...]:
            means, shares, _ = integrated_moments(counts[rows], self.prior)
            return *self.statistics(means), (1 - shares).sum(axis=0)

        # These have EM's fixed point, but count a sample by the information in it.
        for _ in range(_NEWTON_STEPS):
            sums, squares, informed = workers.sum(moments, parts)
            informed = np.maximum(informed, 0.01).astype(float)
            squares = np.maximum(squares - sums**2 / self.samples, 0)
            squares += self._level_variance() * informed
            expected = squares + self.prior.variances * (self.samples - informed)
            self._update(
                self.prior.mean + np.clip(sums / informed, -2, 2),
                _pulled(squares, informed, expected / self.samples),
            )

    def statistics(
        self, latent: Array, rows: slice | None = None, target: Target | None = None
    ) -> tuple[Array, ...]:
        residual = latent - self.prior.mean.astype(latent.dtype)
        weights = self._level_variance() / self.prior.variances
        residual -= (residual @ weights.astype(latent.dtype))[:, None]
        return residual.sum(axis=0), np.einsum("ij,ij->j", residual, residual)

    def m_step(self, statistics: tuple[Array, ...], target: Target) -> float:
        shift, squares = (total / self.samples for total in statistics)
        # The statistics used E(level | η); add what its spread contributes.
        rest = np.maximum(squares - shift**2 + self._level_variance(), 1e-4)
        variances = _pulled(self.samples * rest, self.samples, rest)
        self._update(self.prior.mean + shift, variances)
        variances = self.prior.variances
        return float(np.mean(-np.log(2 * np.pi * variances) - rest / variances) / 2)

    def watched(self) -> Array:
        deviations = np.sqrt(self.prior.variances)
        return np.array([np.r_[self.prior.mean, deviations], np.tile(deviations, 2)])

    def _level_variance(self) -> float:
        return 1 / np.sum(1 / self.prior.variances)

    def _update(self, mean: Array, variances: Array) -> None:
        self.prior: Gaussian = Gaussian(
            mean - mean.mean(),
            np.empty((0, len(mean))),
            np.clip(variances, 1e-4, _LARGEST_VARIANCE),
        )


def along_gradient(latent: Array, variances: Array) -> Gaussian:
    """Refit the prior with one factor, given E(η | x) and its posterior `variances`."""
    mean = latent.mean(axis=0, dtype=float)
    centred = latent - mean
    factor = principal_factors(centred, 1)
    rest = np.maximum(np.mean(centred**2, axis=0) - factor[0] ** 2, 0) + variances
    return Gaussian(mean, factor, np.clip(rest, 0.01, _LARGEST_VARIANCE))


def _pulled(squares: Array, samples: Array | int, variances: Array) -> Array:
    typical = np.exp(np.log(np.maximum(variances, 1e-4)).mean())
    return (squares + _PRIOR_SAMPLES * typical) / (samples + _PRIOR_SAMPLES)
