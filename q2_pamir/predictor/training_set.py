"""The samples to be fitted: their counts, how they are blocked, and their terms."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks
from ..paper.latent import THINNED_SWEEPS, latent_means
from ..paper.records import Settings
from ..study.depth import (
    floor_follows_trait,
    follows_trait,
    shares_to_keep,
    sharp_floor,
)
from ..study.design import Design
from ..study.tables.detection import Detection
from ..study.trait import Trait
from .abundances import Abundances, learn_abundances, with_factor
from .depth import thinned
from .held_out import HeldOutTraits
from .records import RobustTransform
from .terms import learn_transform, terms_of

_BATCH_FOLDS = 5
_FEWEST_TO_TRANSFORM = 16  # with fewer features, a sample's spread is its signal
_LINEAR_SHARE = 1 / 3  # for a number, whose long gradient asinh alone would blunt


class Blocking:
    """All that a fit needs to know of the samples, other than their trait.

    Attributes
    ----------
    folds, batch_folds : (n,) the fit that leaves out each sample's group, and its batch
    members : (fits, n) each fit's samples. The last fit has them all.
    sizes : (b,) the number of groups in each batch
    covariates : (n, c) less their batch's mean
    strata : (n, 1) marks the `shallow` stratum of `study.depth`; (n, 0) with none
    """

    def __init__(
        self, design: Design, folds: Array, shallow: Array | None = None
    ) -> None:
        self.design, self.folds = design, folds
        batches, groups, n = design.batches, design.groups, len(folds)
        self.sizes = np.bincount(np.unique(np.c_[batches, groups], axis=0)[:, 0])
        members = [folds != k for k in range(folds.max() + 1)]
        # Batches are dealt out by size, to keep their folds even.
        ranks = np.argsort(np.argsort(-self.sizes, kind="stable"))
        dealt = (ranks % _BATCH_FOLDS)[batches]
        self.batch_folds = len(members) + dealt
        if len(self.sizes) > 1:
            members += [~np.isin(groups, groups[dealt == k]) for k in np.unique(dealt)]
        self.members = np.array([*members, np.ones(n, bool)])

        self._shares = 1 / np.bincount(batches)[batches]
        self._averaging = scipy.sparse.csr_matrix((self._shares, (batches, range(n))))
        self.covariates = self.within_batches(design.covariates)
        self.strata = np.empty((n, 0))
        if shallow is not None and shallow.any():
            self.strata = self.within_batches(1.0 * shallow[:, None])
        self._span = span(np.hstack([self.covariates, self.strata]))

    def batch_means(self, values: Array) -> Array:
        return self._averaging.astype(values.dtype) @ values

    def within_batches(self, values: Array) -> Array:
        return values - self.batch_means(values)[self.design.batches]

    def without_covariates(self, values: Array) -> Array:
        """Take covariates and strata out of values that are within batches."""
        return values - self._span @ (self._span.T @ values)

    def within(self, values: Array) -> Array:
        return self.without_covariates(self.within_batches(values))

    def indicators(self) -> Array:
        return np.eye(len(self.sizes))[self.design.batches]

    def held_out(self, trait: Trait) -> HeldOutTraits:
        """Return the samples on which the folds' fits can be tested.

        Batch and covariates must leave something of such a sample, and the trait must
        vary within some batch of the fit that leaves it out.
        """
        n, contrasts = len(self.folds), self.within(trait.basis)
        kept = 1 - self._shares - (self._span**2).sum(axis=1)
        cells = self.design.batches * n + trait.points
        can_learn = [
            len(set(cells[rows])) > len(set(cells[rows] // n)) for rows in self.members
        ]
        tested = np.array(can_learn)[self.folds] & (kept > 0.05)
        if tested.sum() < 2:  # no contrast is left, and so no signal
            contrasts, kept, tested = 0 * contrasts, np.ones(n), np.ones(n, bool)
        samples = HeldOutTraits(
            trait, np.arange(n), contrasts, kept, self.design.groups
        )
        return samples.take(tested)


@dataclass(frozen=True)
class TrainingSet:
    """The modelled counts. It holds no trait, so one serves any number of them."""

    counts: Array  # (n, p) float32, with at least one read in each row
    blocking: Blocking
    settings: Settings
    workers: Workers
    detection: Detection = field(default_factory=Detection)
    panel: Array | None = None  # the whole table's columns that these are, if not all

    def narrowed(self, panel: Array) -> "TrainingSet":
        counts, quiet = narrow(self.counts, panel), Workers(self.workers.pool)
        return replace(self, counts=counts, workers=quiet, panel=panel)

    def observed(self) -> Array:
        """Return the counts as the model of log abundances reads them."""
        return self.detection.at_total(self.counts)

    def needs_panel(self, features: int) -> bool:
        return (self.settings.max_features or features) < features

    def at_even_depth(self, trait: Trait) -> "TrainingSet":
        """Even out the detection limit if it follows `trait`, lest it be learnt."""
        design, detection = self.blocking.design, self.detection
        reads = self.counts.sum(axis=1, dtype=float)
        counts, blocking, floor = self.counts, self.blocking, detection.floor
        if follows_trait(reads, trait.basis, design):
            shares, shallow = shares_to_keep(reads, trait.basis, design, floor)
            if shares.min() < 1:
                seed = self.settings.seed
                counts = thinned(counts, shares * reads, floor, seed, self.workers)
                blocking = Blocking(design, blocking.folds, shallow)
        if floor_follows_trait(self.counts, floor, trait, design):
            floor = sharp_floor(counts, floor, trait, design)
            detection = replace(detection, floor=floor, imposed=True)
            counts = detection.at_floor(counts)
        if counts is self.counts:
            return self
        emptied = ~counts.any(axis=1)
        counts[emptied] = self.counts[emptied]
        return replace(self, counts=counts, blocking=blocking, detection=detection)

    def floor_for(self, trait: Trait) -> int:
        """Return the floor under which counts could pass for an effect of `trait`."""
        floor = self.detection.floor
        if floor_follows_trait(self.counts, floor, trait, self.blocking.design):
            return self.at_even_depth(trait).detection.floor
        return floor


def narrow(counts: Array, panel: Array | None) -> Array:
    """Keep the columns in `panel`, and pool the rest into a last one."""
    if panel is None:
        return counts
    kept = counts[:, panel]
    rest = counts.sum(axis=1, dtype=float) - kept.sum(axis=1, dtype=float)
    return np.column_stack([kept, np.maximum(rest, 0)]).astype(np.float32)


@dataclass(frozen=True)
class TermMatrix:
    """The training samples' terms, which `terms.py` defines."""

    training: TrainingSet
    abundances: Abundances
    transform: RobustTransform | None
    terms: Array  # (n, p) less their batch's mean
    batch_means: Array  # (b, p)

    def read(self, counts: Array) -> Array:
        """Return the terms of other counts, which have the whole table's columns."""
        training, settings = self.training, self.training.settings
        latent, _ = latent_means(
            training.detection.at_total(narrow(counts, training.panel)),
            self.abundances.prior,
            settings.sampler,
            settings.seed,
            training.workers,
            THINNED_SWEEPS,
        )
        return terms_of(latent, self.abundances.mean, self.transform)


def term_matrix(
    training: TrainingSet,
    abundances: Abundances,
    transform: RobustTransform | None = None,
) -> TermMatrix:
    terms, blocking = np.empty_like(abundances.latent), training.blocking
    parts = blocks(len(terms), terms.shape[1], 2**19)

    def fill(rows: slice) -> None:
        terms[rows] = terms_of(abundances.latent[rows], abundances.mean, transform)

    def centre(rows: slice) -> None:
        terms[rows] -= means[blocking.design.batches[rows]]

    training.workers.run(fill, parts)
    means = blocking.batch_means(terms)
    training.workers.run(centre, parts)
    return TermMatrix(training, abundances, transform, terms, means)


class TermSource:
    """A training set's terms, each kind worked out when it is first asked for.

    They are most of a fit's work and memory. Keep a source to fit many traits.
    """

    def __init__(self, training: TrainingSet) -> None:
        self.training = training
        self._matrices: dict[float, TermMatrix] = {}

    @cached_property
    def abundances(self) -> Abundances:
        training = self.training
        return learn_abundances(
            training.observed(), training.settings, training.workers
        )

    @cached_property
    def with_factor(self) -> TermMatrix:
        """Return linear terms under a prior with one factor."""
        training = self.training
        abundances = with_factor(
            self.abundances, training.observed(), training.settings, training.workers
        )
        return term_matrix(training, abundances)

    def terms_for(self, trait: Trait) -> TermMatrix:
        """Return robust terms, unless the rule is the paper's or features are few."""
        training, abundances = self.training, self.abundances
        linear = 0 if trait.categorical else _LINEAR_SHARE
        few = training.counts.shape[1] < _FEWEST_TO_TRANSFORM
        if few or not training.settings.calibrate:
            linear = 1
        if linear not in self._matrices:
            transform = None
            if linear < 1:
                transform = learn_transform(abundances.latent, linear)
            self._matrices[linear] = term_matrix(training, abundances, transform)
        return self._matrices[linear]
