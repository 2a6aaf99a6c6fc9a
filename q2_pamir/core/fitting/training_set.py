"""A table to be fitted, and all that is learnt from it without the trait."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..rule.terms import learn_transform, terms_of
from ..sampling.depth import shares_to_keep, thinned
from ..sampling.em import run_em
from ..sampling.latent import THINNED_SWEEPS, latent_means
from ..structures import Gaussian, RobustTransform, Settings, Trace
from .blocking import Blocking
from .unsupervised import UnsupervisedModel, along_gradient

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
