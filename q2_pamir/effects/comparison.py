"""One set of contrasts: within groups or not, against a reference and as shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from ..numerics.workers import Workers
from ..study.design import Design
from ..study.trait import Number, Trait
from .log_counts import log_counts, log_size_factors, shares_kept, straightened
from .mixed_model import MixedModel, Tests, any_of, q_values
from .records import SIGNIFICANT
from .strata import BETWEEN, POOLED, WITHIN, Stratum, group_means, span

_ENOUGH_GROUPS, _ENOUGH_SHARE = 20, 0.4  # that change; either will do
_CHANGE = 0.25  # standard deviations of a number; less is only its wobble
_LEAST_VARIATION = 0.05  # of the trait's variance, that a stratum needs to be of use
_SMALL_STUDY = 20  # groups
_COMMON = 150  # features by which the typical one is judged
_MANY, _SEVERAL = 0.2, 6  # the share of those, and their least number


@dataclass(frozen=True)
class Observations:
    """The samples that effects are learnt from."""

    counts: Array  # (n, p)
    y: Array  # (n,) values, or class positions
    categorical: bool
    design: Design
    depths: Array | None = None  # (n,) log reads for each unit of a reference

    def take(self, rows: Array) -> "Observations":
        if len(rows) == len(self.y):
            return self
        depths = None if self.depths is None else self.depths[rows]
        design = self.design.take(rows)
        return Observations(
            self.counts[rows], self.y[rows], self.categorical, design, depths
        )

    def regressors(self) -> Array:
        """Return an indicator for each class, or the standardised number."""
        if self.categorical:
            return 1.0 * (self.y[:, None] == np.unique(self.y))
        return ((self.y - self.y.mean()) / self.y.std())[:, None]

    @cached_property
    def variation_within(self) -> float:
        """Return the share of the trait's variance that lies within groups."""
        x, groups = self.regressors().T, self.design.groups
        return float(np.mean([1 - group_means(c, groups).var() / c.var() for c in x]))

    def model(self, workers: Workers, shares: bool = False) -> MixedModel:
        """Transform the counts: as `shares`, or against the reference."""
        regressors, depths = self.regressors(), self.depths
        if shares:
            depths = np.log(self.counts.sum(axis=1, dtype=float))
        if relative := depths is None:
            depths = log_size_factors(self.counts, regressors)
        sides = self.y if self.categorical else self.y > np.median(self.y)
        plain = Stratum(POOLED, self.design, regressors)
        kept = shares_kept(depths, sides, plain, regressors)
        # With a long reach, hosts that simply lack a feature drown a small change.
        # But their zeros cancel within groups, and a small study can show only large
        # changes, which a short reach flattens.
        small = self.design.groups.max() < _SMALL_STUDY
        reach = 2 if small or self.variation_within > _LEAST_VARIATION else 1
        logs = log_counts(self.counts, depths, kept, reach, workers)
        classes = self.y if self.categorical else None
        return MixedModel(logs, self.design, regressors, classes, relative)


@dataclass(frozen=True)
class Comparison:
    samples: Observations
    model: MixedModel
    contrasts: Array  # (c, r)
    kind: str  # WITHIN or POOLED
    tests: Tests
    between: Tests  # with no freedom unless `kind` is WITHIN
    shares: Tests

    @property
    def disagreements(self) -> Array:
        return _disagreements(self.tests, self.between)

    @property
    def one_sided(self) -> Array:
        """Tell for each contrast whether the typical feature is in doubt, (c,).

        Counts cannot show who stood still. Doubt is due if many features move
        twofold in one direction, or fourfold in any, or if the typical feature's own
        share of the reads moves twofold.
        """
        common = self.model.pilot[:_COMMON]
        t, changes = self.tests.t[common], self.tests.changes[common] / np.log(2)
        clear = (np.abs(t) > 2) * changes
        typical = np.median(self.shares.changes[common] / np.log(2) - changes, axis=0)
        counts = [
            np.abs(np.sum(np.sign(clear) * (np.abs(clear) > 1), axis=0)),
            np.sum(np.abs(clear) > 2, axis=0),
            np.sum(self.shares.t[common] * np.sign(typical) > 2, 0)
            * (abs(typical) > 1),
        ]
        doubt = np.max(counts, axis=0) > max(_MANY * len(common), _SEVERAL)
        return doubt & self.model.relative & (self.tests.freedom > 0)


def compare(samples: Observations, workers: Workers) -> Comparison:
    """Test the slope, the second class against the first, or each against all."""
    model = samples.model(workers)
    contrasts = _contrasts(Stratum(POOLED, samples.design, model.regressors))
    kind, tests, between = _choose_stratum(samples, model, contrasts)
    if samples.categorical:  # a class that is one group cannot be told from it
        pairs = np.unique(np.column_stack([samples.y, samples.design.groups]), axis=0)
        spanned = np.unique(pairs[:, 0], return_counts=True)[1]
        sound = spanned > 1 if len(contrasts) > 1 else spanned.min() > 1
        tests = replace(tests, freedom=tests.freedom * sound)
    shares = samples.model(workers, shares=True).test(contrasts, kind)
    return Comparison(samples, model, contrasts, kind, tests, between, shares)


def _contrasts(stratum: Stratum) -> Array:
    hidden = stratum.hidden
    if len(hidden) <= 2:
        return np.array([[-1.0, 1.0][-len(hidden) :]])
    # A class that a covariate stands in for is no part of the others' average.
    linked = np.abs(hidden[:, None] - hidden).max(axis=2) < 1e-6
    averaged = linked[linked.sum(axis=1).argmax()]
    return np.eye(len(hidden)) - averaged / averaged.sum()


def _choose_stratum(
    samples: Observations, model: MixedModel, contrasts: Array
) -> tuple[str, Tests, Tests]:
    """Keep to the change within groups, unless few groups show it, or barely.

    Even then it is kept if the estimate across groups contradicts it (Hausman 1978).
    """
    groups, y = samples.design.groups, samples.y
    low, high = np.full((2, groups.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(low, groups, y)
    np.maximum.at(high, groups, y)
    changing = np.sum(high - low > (0 if samples.categorical else _CHANGE * y.std()))
    between = Tests.none(samples.counts.shape[1], len(contrasts))
    if changing and (within := model.test(contrasts, WITHIN)).freedom.all():
        share = samples.variation_within
        if 1 - share > _LEAST_VARIATION:
            between = model.test(contrasts, BETWEEN)
        enough = changing >= min(_ENOUGH_SHARE * len(low), _ENOUGH_GROUPS)
        enough &= share > _LEAST_VARIATION
        if enough or _disagreements(within, between).any():
            return WITHIN, within, between
    none = replace(between, freedom=0 * between.freedom)
    return POOLED, model.test(contrasts, POOLED), none


def _disagreements(within: Tests, between: Tests) -> Array:
    """Count the features whose two estimates, which are independent, differ, (c,)."""
    difference = Tests(
        within.changes - between.changes,
        np.hypot(within.errors, between.errors),
        np.minimum(within.freedom, between.freedom),
        within.typical,
    )
    return np.sum(q_values(difference.p_values) < SIGNIFICANT, axis=0)


# Which samples an effect can be learnt from. Prediction learns from them all.


_FAR = 6.0  # standard deviations, which a normal trait never reaches
_TAIL = 0.05  # of the distinct values, at each end, that cannot widen that deviation
_LEAST_VALUES = 10  # fewer are the levels of a design, such as doses
_MOST_FAR = 0.1  # more samples than this share are a part of the population


@dataclass(frozen=True)
class Selection:
    rows: Array
    incomplete: int  # samples with a gap in a covariate
    far: int  # samples whose trait is far from the rest
    adjusted: bool  # False if the incomplete ones could not be spared


def select_samples(trait: Trait, design: Design, complete: Array) -> Selection:
    """Leave out the samples that would give a confident wrong effect.

    A gap filled with the average leaves that sample's confounding in place, and
    one far value of a number sets every slope by itself.
    """
    y = trait.y
    far = np.zeros(len(y), bool) if trait.categorical else far_values(y)
    used = complete & ~far
    terms = trait.basis.shape[1]
    adjusted = complete.all() or (
        len(np.unique(y[used])) > terms
        and used.sum() > 2 + terms + design.covariates.shape[1]
    )
    rows = np.flatnonzero(used if adjusted else ~far)
    return Selection(rows, int((~complete).sum()), int(far.sum()), bool(adjusted))


def far_values(y: Array) -> Array:
    """Mark values far from the mean, by a deviation that they cannot inflate."""
    values = np.unique(y)
    if len(values) < _LEAST_VALUES:
        return np.zeros(len(y), bool)
    tail = int(np.ceil(_TAIL * len(values)))
    bulk = np.clip(values, values[tail], values[-1 - tail])
    far = np.abs(y - bulk.mean()) > _FAR * bulk.std()
    return far & (far.mean() <= _MOST_FAR)


# Each feature's course along a numeric trait: straight, unless shown to curve.


_POINTS = 21
_SAMPLES_PER_FUNCTION = 5


def fit_curves(line: Comparison) -> tuple[Array, Array, Array]:
    """Return trait values (g,), curves at them (p, g), and q-values of a curve (p,).

    The curves are in natural logs, and average zero over the samples.
    """
    y, model, tests = line.samples.y, line.model, line.tests
    points = np.unique(np.quantile(y, np.linspace(0.025, 0.975, _POINTS)))
    if len(points) < 2:
        points = np.array([y.min(), y.max()])
    curves = tests.changes * (points - y.mean()) / y.std()
    bows = _non_linear(y, model.regressors)
    if not bows.size or not tests.freedom.all():
        return points, curves, np.ones(len(curves))

    slopes = (tests.changes + tests.typical)[:, 0]
    curved = replace(
        model,
        logs=straightened(model.logs, model.regressors[:, 0], slopes),
        regressors=np.hstack([model.regressors, bows]),
    )
    found = curved.test(np.eye(1 + bows.shape[1])[1:], line.kind)
    q, order = any_of(found.p_values), np.argsort(y)
    at_points = np.array([np.interp(points, y[order], bow) for bow in bows[order].T])
    return points, curves + (q < SIGNIFICANT)[:, None] * found.changes @ at_points, q


def _non_linear(y: Array, line: Array) -> Array:
    """Return up to two functions of `y` that the `line`, (n, 1), cannot mimic."""
    degree = min(3, len(y) // _SAMPLES_PER_FUNCTION)
    if degree < 2:
        return line[:, :0]
    trait = Number(y=y).smooth(degree)
    if trait.kind == "spline":  # its first function is the line
        return trait.basis[:, 1:]
    rest = trait.basis - line @ (line.T @ trait.basis) / len(y)
    return span(rest)[:, : rest.shape[1] - 1] * np.sqrt(len(y))
