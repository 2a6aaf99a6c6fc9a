"""The trait of a study's samples, with a class for each kind.

What depends on the kind is a method here, so that other code need not ask.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from ..errors import Note, PAMIRError, Scope, examples
from ..numerics.arrays import Array
from ..paper.records import Support
from .basis import expand, is_long_tailed, support_of, support_points
from .limits import MOST_CLASSES

AnyTrait = TypeVar("AnyTrait", bound="Trait")

_SAMPLES_PER_FUNCTION = 5  # that an automatic basis leaves
_FEW_IN_CLASS, _FEW_UNITS = 10, 20
_LEAST_WITHIN_BATCHES = 0.01  # of a number's variance
_LEAST_WITHIN_GROUPS = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Trait(ABC):
    """A value for each of n samples, and the basis in which the model sees it.

    Attributes
    ----------
    y : (n,) numbers, or positions in `classes`
    classes : their names, or None for a number
    kind, degree : the family of the basis, and the most functions that it may have
    basis : h(y), (n, r), centred, orthogonal and of mean square one
    points : (n,) each sample's place in the `support`
    """

    y: Array
    name: str = "y"
    classes: list[str] | None = None
    kind: str
    degree: int = 1
    categorical: ClassVar[bool]

    def __len__(self) -> int:
        return len(self.y)

    def take(self: AnyTrait, rows: Array) -> AnyTrait:
        return replace(self, y=self.y[rows])

    @cached_property
    def basis(self) -> Array:
        return expand(self.y, self.kind, self.degree)

    @cached_property
    def points(self) -> Array:
        return support_points(self.y)

    @cached_property
    def support(self) -> Support:
        return support_of(self.y, self.basis, self.points)

    def share_within(self, units: Array) -> Array:
        """Return the share of each regressor's variance that lies within `units`.

        The units are groups or batches, numbered from 0 with no gap.
        """
        regressors, sizes = self.regressors(), np.bincount(units)
        means = np.column_stack([np.bincount(units, x) / sizes for x in regressors.T])
        return 1 - means[units].var(axis=0) / regressors.var(axis=0)

    @abstractmethod
    def labels(self) -> Array:
        """Return each sample's trait as the user would write it."""

    @abstractmethod
    def coded(self, y: Array | None = None) -> Array:
        """Return the trait, or other values `y`, as columns that can be averaged."""

    @abstractmethod
    def regressors(self) -> Array:
        """Return an indicator for each class present, or the standardised number."""

    @abstractmethod
    def ranks(self) -> Array:
        """Return columns like `regressors`, in which no extreme value stands out."""

    @abstractmethod
    def balance(self) -> Array:
        """Return weights, (n,) of mean 1, that give each class the same total."""

    @abstractmethod
    def compared_basis(self) -> Array:
        """Return the support's functions that all of the `candidates` have."""

    @abstractmethod
    def sides(self) -> Array:
        """Part the samples into their classes, or a number's lower and upper half."""

    @abstractmethod
    def strata(self, folds: int, generator: np.random.RandomState) -> Array:
        """Return the sets of samples that each of `folds` should have its share of."""

    @abstractmethod
    def observed(self) -> "Trait":
        """Forget what no sample has, as a fold may lack a class."""

    @abstractmethod
    def smallest_class(self) -> int | None:
        """Return the number of samples in the smallest class, if there are classes."""

    @abstractmethod
    def candidates(self, basis: str, degree: int, dimensions: int) -> list["Trait"]:
        """Return the trait under each basis to try, the usual one first."""

    @abstractmethod
    def check(self) -> None:
        """Refuse a trait that varies, but cannot be learnt."""

    @abstractmethod
    def follows_groups(self, groups: Array) -> bool:
        """Tell whether what sets one group off would pass for the trait."""

    @abstractmethod
    def follows_batches(self, batches: Array) -> bool:
        """Tell whether contrasts within batches fail to show the trait."""

    @abstractmethod
    def scarcity_notes(self, groups: Array | None, batches: Array | None) -> list[Note]:
        """Say where there are too few independent samples to rely on."""

    @abstractmethod
    def tabulate(self, units: pd.Series) -> pd.DataFrame:
        """Summarise the trait in each group or batch, for a message."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Classes(Trait):
    classes: list[str]
    kind: str = "classes"
    categorical = True

    def labels(self) -> Array:
        return np.array(self.classes, object)[self.y]

    def coded(self, y: Array | None = None) -> Array:
        positions = self.y if y is None else y.astype(int)
        return np.eye(len(self.classes))[positions]

    def regressors(self) -> Array:
        return 1.0 * (self.y[:, None] == np.unique(self.y))

    def ranks(self) -> Array:
        return self.regressors()

    def balance(self) -> Array:
        weights = 1 / self.support.counts[self.points]
        return weights / weights.mean()

    def compared_basis(self) -> Array:
        return self.support.basis

    def sides(self) -> Array:
        return self.y

    def strata(self, folds: int, generator: np.random.RandomState) -> Array:
        return self.y

    def observed(self) -> "Classes":
        present, y = np.unique(self.y, return_inverse=True)
        return replace(self, y=y, classes=[self.classes[k] for k in present])

    def smallest_class(self) -> int:
        return int(np.bincount(self.y).min())

    def candidates(self, basis: str, degree: int, dimensions: int) -> list[Trait]:
        return [self]

    def check(self) -> None:
        count = len(np.unique(self.y))
        if count == len(self):
            raise PAMIRError(
                f"Every sample has a different label in {self.name!r} "
                f"({examples(self.classes, 3)}), so there is no class to learn. Choose "
                "a column whose labels repeat, or treat it as numeric.",
                code="too-many-classes",
            )
        if count > MOST_CLASSES:
            raise PAMIRError(
                f"Trait {self.name!r} has {count} classes, and the limit is "
                f"{MOST_CLASSES}. Merge classes, or treat it as numeric.",
                code="too-many-classes",
            )

    def linked_by(self, units: Array) -> Array:
        """Number the sets of classes that a chain of shared `units` links, from 0."""
        shared = 1.0 * (self._crossed(units) > 0)
        return connected_components(shared.T @ shared, directed=False)[1]

    def follows_groups(self, groups: Array) -> bool:
        return len(self._lone_classes(groups)) >= len(np.unique(self.y)) - 1

    def follows_batches(self, batches: Array) -> bool:
        return bool(self.linked_by(batches).any())

    def scarcity_notes(self, groups: Array | None, batches: Array | None) -> list[Note]:
        notes = []
        if groups is not None and (lone := self._lone_classes(groups)):
            text = (
                f"Each of the classes {examples(lone)} is one whole group, so it "
                "cannot be told from that group."
            )
            notes.append(Note("class-is-one-group", text))
        units = np.arange(len(self)) if groups is None else groups
        sizes = np.count_nonzero(self._crossed(units), axis=0)
        if sizes.min() < _FEW_IN_CLASS:
            label = self.classes[np.unique(self.y)[sizes.argmin()]]
            unit = "sample" if groups is None else "group"
            plural = "s" if sizes.min() > 1 else ""
            text = (
                f"The class {label!r} has only {sizes.min()} {unit}{plural}. Luck "
                "among so few can leave probabilities too sure."
            )
            notes.append(Note("small-class", text, Scope.PREDICTIONS))
        return notes

    def tabulate(self, units: pd.Series) -> pd.DataFrame:
        return pd.crosstab(units, pd.Series(self.labels(), name=self.name))

    def _crossed(self, units: Array) -> Array:
        """Count the samples of each class present in each unit, (units, classes)."""
        rows, columns = pd.factorize(units)[0], self.observed().y
        counts = np.zeros((rows.max() + 1, columns.max() + 1), int)
        np.add.at(counts, (rows, columns), 1)
        return counts

    def _lone_classes(self, groups: Array) -> list[str]:
        """Return the classes that are one group, which holds nothing else."""
        has = self._crossed(groups) > 0
        in_unmixed_groups = has[has.sum(axis=1) == 1].sum(axis=0)
        lone = (has.sum(axis=0) == 1) & (in_unmixed_groups == 1)
        return [self.classes[k] for k in np.unique(self.y)[lone]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Number(Trait):
    kind: str = "polynomial"  # or "spline", "rank-spline" or "slices"
    categorical = False

    def labels(self) -> Array:
        return self.y

    def coded(self, y: Array | None = None) -> Array:
        return (self.y if y is None else y)[:, None]

    def regressors(self) -> Array:
        return ((self.y - self.y.mean()) / self.y.std())[:, None]

    def ranks(self) -> Array:
        return rankdata(self.y)[:, None]

    def balance(self) -> Array:
        return np.ones(len(self))

    def compared_basis(self) -> Array:
        return self.support.basis[:, :1]

    def sides(self) -> Array:
        return self.y > np.median(self.y)

    def strata(self, folds: int, generator: np.random.RandomState) -> Array:
        n = len(self)
        ranks = np.argsort(np.lexsort((generator.random_sample(n), self.y)))
        quantiles = min(max(n // (2 * folds), 1), 10)
        return ranks * quantiles // n

    def observed(self) -> "Number":
        return self

    def smallest_class(self) -> None:
        return None

    def smooth(self, degree: int) -> "Number":
        """Return the trait under a spline that so many samples can bear."""
        degree = min(degree, max(len(self) // _SAMPLES_PER_FUNCTION, 1))
        kind = "rank-spline" if is_long_tailed(self.y) else "spline"
        return replace(self, kind=kind, degree=degree)

    def candidates(self, basis: str, degree: int, dimensions: int) -> list[Trait]:
        if basis == "auto":
            spline = self.smooth(degree)
            curved = spline.kind == "spline" and spline.basis.shape[1] > 1
            if curved and dimensions == 1:
                return [spline, replace(self, kind="polynomial", degree=1)]
            return [spline]
        if len(self) < degree + 3:
            raise PAMIRError(
                f"A basis of degree {degree} needs at least {degree + 3} samples, and "
                f"there are {len(self)}. Lower degree, or set basis to 'auto'.",
                code="too-few-samples",
            )
        return [replace(self, kind=basis, degree=degree)]

    def check(self) -> None:
        if not 1e-100 < np.ptp(self.y) < 1e100:
            raise PAMIRError(
                f"Trait {self.name!r} spans {np.ptp(self.y):g}. Rescale it.",
                code="unusable-trait",
            )

    def follows_groups(self, groups: Array) -> bool:
        # With a group held out, the others must still show the trait changing.
        if groups.max() == 1:
            return bool(self.share_within(groups)[0] < _LEAST_WITHIN_GROUPS)
        values, counts = np.unique(self.y, return_counts=True)
        unusual = self.y != values[counts.argmax()]
        if len(set(groups[unusual])) != 1:
            return False
        return bool(np.array_equal(unusual, groups == groups[unusual][0]))

    def follows_batches(self, batches: Array) -> bool:
        return bool(self.share_within(batches)[0] < _LEAST_WITHIN_BATCHES)

    def scarcity_notes(self, groups: Array | None, batches: Array | None) -> list[Note]:
        notes = []
        for units, several, one, scope in [
            (groups, "groups", "group", Scope.PREDICTIONS),
            (batches, "batches", "batch", Scope.NEW_BATCH),
        ]:
            if units is None or units.max() + 1 >= _FEW_UNITS:
                continue
            if self.share_within(units)[0] < _LEAST_WITHIN_GROUPS:
                text = (
                    f"{self.name!r} varies mostly between only {units.max() + 1} "
                    f"{several}, so intervals will be too narrow for a new {one}."
                )
                notes.append(Note("narrow-intervals", text, scope))
        return notes

    def tabulate(self, units: pd.Series) -> pd.DataFrame:
        return pd.Series(self.y).groupby(units).agg(["count", "min", "max"])


def trait_of(y: Array, classes: list[str] | None = None, name: str = "y") -> Trait:
    """Return the trait whose values `y` are numbers, or positions in `classes`."""
    if classes is None:
        return Number(y=y, name=name)
    return Classes(y=y, name=name, classes=classes)
