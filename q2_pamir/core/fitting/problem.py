"""A table to be fitted, and all that is learnt from it without the trait."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..basis import Trait
from ..rule.terms import learn_softening, terms_of
from ..sampling.em import run_em
from ..sampling.latent import THINNED_SWEEPS, latent_means
from ..structures import Gaussian, Settings, Softening, Trace
from .blind_model import BlindModel, along_gradient
from .layout import Layout

_MOST_EM_SAMPLES = 2000
_GRADIENT_STEPS = 2  # more change nothing
_FEWEST_TO_SOFTEN = 16  # with fewer features, a sample's spread is its signal
_LINEAR_SHARE = 1 / 3  # for a number, whose long gradient softening alone would blunt


@dataclass(frozen=True)
class Blind:
    """The law of η that EM finds without the trait, and each sample's E(η | x)."""

    prior: Gaussian
    trace: Trace
    latent: Array  # (n, p)
    mean: Array  # (p,) of `latent`
    variances: Array  # (p,) mean posterior variance


@dataclass(frozen=True)
class View:
    """The samples' terms, linear or softened."""

    problem: "Problem"
    softening: Softening | None
    terms: Array  # (n, p) less their batch's mean
    batch_means: Array  # (b, p)

    def read(self, counts: Array) -> Array:
        """Return the terms of other counts, which have the whole table's columns."""
        problem, settings = self.problem, self.problem.settings
        latent, _ = latent_means(
            narrow(counts, problem.panel),
            problem.blind.prior,
            settings.sampler,
            settings.seed,
            problem.workers,
            THINNED_SWEEPS,
        )
        return terms_of(latent, problem.blind.mean, self.softening)


@dataclass(frozen=True)
class Problem:
    """It holds no trait, so one serves any number of them."""

    counts: Array  # (n, p) float32, with at least one read in each row
    layout: Layout
    settings: Settings
    workers: Workers
    panel: Array | None = None  # the whole table's columns that these are, if not all
    start: Blind | None = None  # if given, the law is refitted from it with a factor

    def narrowed(self, panel: Array) -> "Problem":
        quiet = Workers(self.workers.pool)
        return Problem(
            narrow(self.counts, panel), self.layout, self.settings, quiet, panel
        )

    def needs_panel(self, features: int) -> bool:
        return (self.settings.max_features or features) < features

    @cached_property
    def blind(self) -> Blind:
        counts, settings, workers = self.counts, self.settings, self.workers
        if self.start is not None:
            blind = self.start
            for _ in range(_GRADIENT_STEPS):
                prior = along_gradient(blind.latent, blind.variances)
                blind = self._under(prior, blind.trace)
            return blind
        subset = counts
        if len(counts) > _MOST_EM_SAMPLES:
            order = np.random.default_rng(settings.seed).permutation(len(counts))
            subset = counts[np.sort(order[:_MOST_EM_SAMPLES])]
        model = BlindModel(subset, workers)
        trace = run_em(model, subset, settings, workers)
        return self._under(model.prior, trace)

    @cached_property
    def with_factor(self) -> "Problem":
        return replace(self, start=self.blind)

    def _under(self, prior: Gaussian, trace: Trace) -> Blind:
        latent, variances = latent_means(
            self.counts, prior, self.settings.sampler, self.settings.seed, self.workers
        )
        mean = latent.mean(axis=0, dtype=float)
        return Blind(prior, trace, latent, mean - mean.mean(), variances)

    @cached_property
    def linear(self) -> View:
        return self._view(None)

    @cached_property
    def softened(self) -> View:
        return self._view(learn_softening(self.blind.latent, 0))

    @cached_property
    def partly_softened(self) -> View:
        return self._view(learn_softening(self.blind.latent, _LINEAR_SHARE))

    def view_for(self, trait: Trait) -> View:
        """The uncalibrated rule is the paper's, which is for linear terms."""
        if self.counts.shape[1] < _FEWEST_TO_SOFTEN or not self.settings.calibrate:
            return self.linear
        return self.softened if trait.categorical else self.partly_softened

    def _view(self, softening: Softening | None) -> View:
        blind, batches = self.blind, self.layout.design.batches
        terms = np.empty_like(blind.latent)
        parts = blocks(len(terms), terms.shape[1], 2**19)

        def fill(rows: slice) -> None:
            terms[rows] = terms_of(blind.latent[rows], blind.mean, softening)

        def centre(rows: slice) -> None:
            terms[rows] -= means[batches[rows]]

        self.workers.run(fill, parts)
        means = self.layout.batch_means(terms)
        self.workers.run(centre, parts)
        return View(self, softening, terms, means)


def narrow(counts: Array, panel: Array | None) -> Array:
    """Keep the columns in `panel`, and pool the rest into a last one."""
    if panel is None:
        return counts
    kept = counts[:, panel]
    rest = counts.sum(axis=1, dtype=float) - kept.sum(axis=1, dtype=float)
    return np.column_stack([kept, np.maximum(rest, 0)]).astype(np.float32)
