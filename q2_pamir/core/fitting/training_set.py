"""A table to be fitted, and all that is learnt from it without the trait."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..rule.terms import learn_transform, terms_of
from ..sampling.em import run_em
from ..sampling.latent import THINNED_SWEEPS, latent_means
from ..structures import Gaussian, RobustTransform, Settings, Trace
from .blocking import Blocking
from .unsupervised import UnsupervisedModel, along_gradient

_MOST_EM_SAMPLES = 2000
_GRADIENT_STEPS = 2  # more change nothing
_FEWEST_TO_SOFTEN = 16  # with fewer features, a sample's spread is its signal
_LINEAR_SHARE = 1 / 3  # for a number, whose long gradient softening alone would blunt


@dataclass(frozen=True)
class LatentAbundances:
    """The prior of η that EM finds without the trait, and each sample's E(η | x)."""

    prior: Gaussian
    trace: Trace
    latent: Array  # (n, p)
    mean: Array  # (p,) of `latent`
    variances: Array  # (p,) mean posterior variance


@dataclass(frozen=True)
class TermMatrix:
    """The samples' terms, linear or softened."""

    training: "TrainingSet"
    softening: RobustTransform | None
    terms: Array  # (n, p) less their batch's mean
    batch_means: Array  # (b, p)

    def read(self, counts: Array) -> Array:
        """Return the terms of other counts, which have the whole table's columns."""
        training, settings = self.training, self.training.settings
        latent, _ = latent_means(
            narrow(counts, training.panel),
            training.abundances.prior,
            settings.sampler,
            settings.seed,
            training.workers,
            THINNED_SWEEPS,
        )
        return terms_of(latent, training.abundances.mean, self.softening)


@dataclass(frozen=True)
class TrainingSet:
    """It holds no trait, so one serves any number of them."""

    counts: Array  # (n, p) float32, with at least one read in each row
    blocking: Blocking
    settings: Settings
    workers: Workers
    panel: Array | None = None  # the whole table's columns that these are, if not all
    start: LatentAbundances | None = None  # to be refitted with a factor

    def narrowed(self, panel: Array) -> "TrainingSet":
        quiet = Workers(self.workers.pool)
        return TrainingSet(
            narrow(self.counts, panel), self.blocking, self.settings, quiet, panel
        )

    def needs_panel(self, features: int) -> bool:
        return (self.settings.max_features or features) < features

    @cached_property
    def abundances(self) -> LatentAbundances:
        counts, settings, workers = self.counts, self.settings, self.workers
        if self.start is not None:
            abundances = self.start
            for _ in range(_GRADIENT_STEPS):
                prior = along_gradient(abundances.latent, abundances.variances)
                abundances = self._under(prior, abundances.trace)
            return abundances
        subset = counts
        if len(counts) > _MOST_EM_SAMPLES:
            order = np.random.default_rng(settings.seed).permutation(len(counts))
            subset = counts[np.sort(order[:_MOST_EM_SAMPLES])]
        model = UnsupervisedModel(subset, workers)
        trace = run_em(model, subset, settings, workers)
        return self._under(model.prior, trace)

    @cached_property
    def with_factor(self) -> "TrainingSet":
        return replace(self, start=self.abundances)

    def _under(self, prior: Gaussian, trace: Trace) -> LatentAbundances:
        latent, variances = latent_means(
            self.counts, prior, self.settings.sampler, self.settings.seed, self.workers
        )
        mean = latent.mean(axis=0, dtype=float)
        return LatentAbundances(prior, trace, latent, mean - mean.mean(), variances)

    @cached_property
    def linear(self) -> TermMatrix:
        return self._view(None)

    @cached_property
    def softened(self) -> TermMatrix:
        return self._view(learn_transform(self.abundances.latent, 0))

    @cached_property
    def partly_softened(self) -> TermMatrix:
        return self._view(learn_transform(self.abundances.latent, _LINEAR_SHARE))

    def view_for(self, trait: Trait) -> TermMatrix:
        """The uncalibrated rule is the paper's, which is for linear terms."""
        if self.counts.shape[1] < _FEWEST_TO_SOFTEN or not self.settings.calibrate:
            return self.linear
        return self.softened if trait.categorical else self.partly_softened

    def _view(self, softening: RobustTransform | None) -> TermMatrix:
        abundances, batches = self.abundances, self.blocking.design.batches
        terms = np.empty_like(abundances.latent)
        parts = blocks(len(terms), terms.shape[1], 2**19)

        def fill(rows: slice) -> None:
            terms[rows] = terms_of(abundances.latent[rows], abundances.mean, softening)

        def centre(rows: slice) -> None:
            terms[rows] -= means[batches[rows]]

        self.workers.run(fill, parts)
        means = self.blocking.batch_means(terms)
        self.workers.run(centre, parts)
        return TermMatrix(self, softening, terms, means)


def narrow(counts: Array, panel: Array | None) -> Array:
    """Keep the columns in `panel`, and pool the rest into a last one."""
    if panel is None:
        return counts
    kept = counts[:, panel]
    rest = counts.sum(axis=1, dtype=float) - kept.sum(axis=1, dtype=float)
    return np.column_stack([kept, np.maximum(rest, 0)]).astype(np.float32)
