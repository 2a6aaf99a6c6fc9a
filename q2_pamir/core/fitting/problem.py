"""A table to be fitted, and all that is learnt from it without the trait."""

from dataclasses import dataclass, field

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers, blocks
from ..rule.terms import learn_softening, terms_of
from ..sampling.em import run_em
from ..sampling.latent import THINNED_SWEEPS, latent_means
from ..structures import Gaussian, Settings, Softening, Trace
from .blind_model import BlindModel
from .layout import Layout

_MOST_EM_SAMPLES = 2000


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
    """The samples' terms, under one prior, linear or softened."""

    problem: "Problem"
    blind: Blind
    softening: Softening | None
    terms: Array  # (n, p) less their batch's mean
    batch_means: Array  # (b, p)

    def read(self, counts: Array) -> Array:
        """Return the terms of other counts, which have the whole table's columns."""
        problem, settings = self.problem, self.problem.settings
        latent, _ = latent_means(
            narrow(counts, problem.panel),
            self.blind.prior,
            settings.sampler,
            settings.seed,
            problem.workers,
            THINNED_SWEEPS,
        )
        return terms_of(latent, self.blind.mean, self.softening)


@dataclass(frozen=True)
class Problem:
    """It holds no trait, so one serves any number of them."""

    counts: Array  # (n, p) float32, with at least one read in each row
    layout: Layout
    settings: Settings
    workers: Workers
    panel: Array | None = None  # the whole table's columns that these are, if not all
    _blinds: dict[int, Blind] = field(default_factory=dict)
    _views: dict[tuple[int, bool], View] = field(default_factory=dict)

    def narrowed(self, panel: Array) -> "Problem":
        quiet = Workers(self.workers.pool)
        return Problem(
            narrow(self.counts, panel), self.layout, self.settings, quiet, panel
        )

    def blind(self, factors: int) -> Blind:
        if factors not in self._blinds:
            counts, settings, workers = self.counts, self.settings, self.workers
            order = np.random.default_rng(settings.seed).permutation(len(counts))
            subset = counts[np.sort(order[:_MOST_EM_SAMPLES])]
            model = BlindModel(subset, factors)
            trace = run_em(model, subset, settings, workers)
            latent, variances = latent_means(
                counts, model.prior, settings.sampler, settings.seed, workers
            )
            mean = latent.mean(axis=0, dtype=float)
            mean -= mean.mean()
            self._blinds[factors] = Blind(model.prior, trace, latent, mean, variances)
        return self._blinds[factors]

    def view(self, factors: int, softened: bool) -> View:
        if (factors, softened) not in self._views:
            blind, batches = self.blind(factors), self.layout.design.batches
            softening = learn_softening(blind.latent) if softened else None
            terms = np.empty_like(blind.latent)
            parts = blocks(len(terms), terms.shape[1], 2**19)

            def fill(rows: slice) -> None:
                terms[rows] = terms_of(blind.latent[rows], blind.mean, softening)

            def centre(rows: slice) -> None:
                terms[rows] -= means[batches[rows]]

            self.workers.run(fill, parts)
            means = self.layout.batch_means(terms)
            self.workers.run(centre, parts)
            self._views[factors, softened] = View(self, blind, softening, terms, means)
        return self._views[factors, softened]


def narrow(counts: Array, panel: Array | None) -> Array:
    """Keep the columns in `panel`, and pool the rest into a last one."""
    if panel is None:
        return counts
    kept = counts[:, panel]
    rest = counts.sum(axis=1, dtype=float) - kept.sum(axis=1, dtype=float)
    return np.column_stack([kept, np.maximum(rest, 0)]).astype(np.float32)
