"""The samples that effects are learnt from, and their model.

Prediction learns from every sample. Effects leave out those that would give a
confident wrong one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import Note, Scope, examples
from ..numerics.arrays import Array
from ..numerics.workers import Workers
from ..study.depth import DepthRegression, shares_for_tests
from ..study.design import Design
from ..study.trait import Trait
from .adjustment import adjustments
from .log_counts import log_counts, log_size_factors
from .mixed_model import MixedModel
from .results import BETWEEN, CHANGE
from .strata import Nuisance, group_means
from .times import Baselines, find_baselines

LEAST_VARIATION = 0.05  # of the trait's variance, that a stratum needs to be of use
_SMALL_SIDE = 10  # groups in a class, or in half of a number
_LACKING = 0.8  # of a batch's samples; the few values left cannot adjust it
_FAR = 6.0  # standard deviations, which a normal trait never reaches
_TAIL = 0.05  # of the distinct values, at each end, that cannot widen that deviation
_LEAST_VALUES = 10  # fewer are the levels of a design, such as doses
_MOST_FAR = 0.1  # more samples than this share are a part of the population


@dataclass(frozen=True, eq=False)
class Samples:
    """The n samples of one comparison, with the counts of the p modelled features."""

    counts: Array  # (n, p)
    trait: Trait
    design: Design
    workers: Workers = Workers()
    floor: int = 1  # the least count that can show
    depths: Array | None = None  # (n,) log reads for each unit of a reference
    asked: str = "auto"  # or the stratum in which the user wants the comparison

    def take(self, rows: Array) -> "Samples":
        if len(rows) == len(self.trait):
            return self
        return replace(
            self,
            counts=self.counts[rows],
            trait=self.trait.take(rows),
            design=self.design.take(rows),
            depths=None if self.depths is None else self.depths[rows],
        )

    def as_shares(self) -> "Samples":
        """Take each sample's total as the reference."""
        shares = replace(self, depths=np.log(self.counts.sum(axis=1, dtype=float)))
        vars(shares)["nuisance"] = self.nuisance  # which need not be learnt again
        return shares

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.shape

    @cached_property
    def baselines(self) -> Baselines | None:
        if self.asked != CHANGE or self.design.time is None:
            return None
        return find_baselines(self.design.time, self.design.groups)

    @property
    def exposed(self) -> Array:
        """Mark the samples on which the trait can have acted."""
        if self.baselines is None:
            return np.ones(self.design.size, bool)
        return self.baselines.later

    @cached_property
    def regressors(self) -> Array:
        """Return h(y), as far as the comparison that was asked for draws on it."""
        if self.asked == BETWEEN:
            return group_means(self.trait.regressors(), self.design.groups)
        return self.trait.regressors() * self.exposed[:, None]

    @cached_property
    def nuisance(self) -> Nuisance:
        design, trait = self.design, self.trait.ranks() * self.exposed[:, None]
        columns = adjustments(self.counts, trait, design, self.baselines)
        if self.asked == BETWEEN:  # the change within groups is then a nuisance
            columns = np.hstack([columns, self.trait.regressors() - self.regressors])
        return Nuisance(design.groups, design.batches, columns)

    @cached_property
    def variation_within(self) -> float:
        """Return the share of the trait's variance that lies within groups."""
        return float(self.trait.share_within(self.design.groups).mean())

    @cached_property
    def log_depths(self) -> Array:
        """Return each sample's log reads for a unit of the reference, if any."""
        if self.depths is not None:
            return self.depths
        # The typical feature stands still in the trait, but not from batch to batch.
        contrasts = self._depth_regression.net(self.regressors)
        return log_size_factors(self.counts, contrasts, self.floor)

    @cached_property
    def _depth_regression(self) -> DepthRegression:
        nuisance = self.nuisance
        return DepthRegression(self.regressors, nuisance.batches, nuisance.covariates)

    @cached_property
    def kept(self) -> Array:
        """Return the share of each sample's reads at which depth ignores the trait."""
        sides = 2 * self.trait.sides() + self.exposed
        return shares_for_tests(self.log_depths, sides, self._depth_regression)

    @cached_property
    def model(self) -> MixedModel:
        """Put the counts on a log scale, ready to be regressed."""
        # With a long reach, hosts that simply lack a feature drown a small change.
        # But their zeros cancel within groups, and a small class can show only large
        # changes, which a short reach flattens.
        sides = self.trait.sides()
        fewest = min(len(set(self.design.groups[sides == k])) for k in set(sides))
        within = self.asked == CHANGE or self.variation_within > LEAST_VARIATION
        reach = 2 if within or fewest <= _SMALL_SIDE else 1
        logs = log_counts(
            self.counts, self.log_depths, self.kept, reach, self.workers, self.floor
        )
        classes = None
        mixed_groups = self.asked == BETWEEN and self.variation_within > 1e-9
        if self.trait.categorical and not mixed_groups:
            classes = np.where(self.exposed, self.trait.y, -1)
        relative = self.depths is None
        return MixedModel(logs, self.nuisance, self.regressors, classes, relative)


@dataclass(frozen=True)
class Selection:
    """The samples that can be used, and how many cannot."""

    rows: Array
    incomplete: int = 0  # samples with a gap in a covariate, or no time
    far: int = 0  # samples whose trait is far from the rest
    adjusted: bool = True  # False if the incomplete ones could not be spared


def select_samples(trait: Trait, design: Design) -> Selection:
    """Leave out the samples that would give a confident wrong effect.

    A gap filled with the average leaves that sample's confounding in place, and
    one far value of a number sets every slope by itself.
    """
    y = trait.y
    far = np.zeros(len(y), bool) if trait.categorical else far_values(y)
    complete = np.ones(len(y), bool)
    for gaps, lacking in _gaps(design).values():
        complete &= ~gaps | lacking[design.batches]
    if design.time is not None:
        complete &= design.time.notna().to_numpy()
    used, terms = complete & ~far, max(trait.regressors().shape[1] - 1, 1)
    adjusted = complete.all() or (
        len(np.unique(y[used])) > terms
        and used.sum() > 2 + terms + design.covariates.shape[1]
    )
    rows = np.flatnonzero(used if adjusted else ~far)
    return Selection(rows, int((~complete).sum()), int(far.sum()), bool(adjusted))


def lacking_notes(design: Design) -> list[Note]:
    """Name the batches that did not record a covariate."""
    names = np.array(design.batch_names, object)
    return [
        Note(
            "covariate-lacking-in-batch",
            f"Covariate {name!r} is lacking where {design.batch_name!r} is "
            f"{examples(sorted(names[lacking]))}. Those samples count towards the "
            "effects, but are not adjusted for it.",
            Scope.EFFECTS,
        )
        for name, (_, lacking) in _gaps(design).items()
        if lacking.any()
    ]


def _gaps(design: Design) -> dict[str, tuple[Array, Array]]:
    """Mark the samples that lack each covariate, and the batches that do.

    Such a batch's own intercept takes up whatever stands in for the covariate.
    """
    names = np.array([coding.name for coding in design.codings], object)
    missing, found = np.isnan(design.with_gaps(design.codings)), {}
    for name in sorted(set(names)):
        gaps = missing[:, names == name].any(axis=1)
        shares = np.bincount(design.batches, gaps) / np.bincount(design.batches)
        found[name] = gaps, (shares >= _LACKING) & (len(shares) > 1)
    return found


def far_values(y: Array) -> Array:
    """Mark values far from the mean, by a deviation that they cannot inflate."""
    values = np.unique(y)
    if len(values) < _LEAST_VALUES:
        return np.zeros(len(y), bool)
    tail = int(np.ceil(_TAIL * len(values)))
    bulk = np.clip(values, values[tail], values[-1 - tail])
    far = np.abs(y - bulk.mean()) > _FAR * bulk.std()
    return far & (far.mean() <= _MOST_FAR)
