"""One set of contrasts: within groups or not, against a reference and as shares."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..study.trait import Number
from .log_counts import straightened
from .mixed_model import MixedModel, Tests, any_of, q_values
from .results import BETWEEN, POOLED, SIGNIFICANT, WITHIN, Curves
from .samples import LEAST_VARIATION, Samples
from .strata import Stratum

_ENOUGH_GROUPS, _ENOUGH_SHARE = 20, 0.4  # that change; either will do
_CHANGE = 0.25  # standard deviations of a number; less is only its wobble
_COMMON = 150  # features by which the typical one is judged
_MANY, _SEVERAL = 0.2, 6  # the share of those, and their least number
_POINTS = 21  # on a curve


@dataclass(frozen=True)
class Comparison:
    samples: Samples
    contrasts: Array  # (c, r)
    kind: str  # WITHIN or POOLED
    tests: Tests
    between: Tests  # with no freedom unless `kind` is WITHIN
    shares: Tests

    @property
    def model(self) -> MixedModel:
        return self.samples.model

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


def compare(samples: Samples, baseline: int | None = None) -> Comparison:
    """Test the slope, a class against the `baseline` of two, or each against all."""
    model, trait = samples.model, samples.trait
    contrasts = _contrasts(Stratum(POOLED, model.design, model.regressors))
    if len(contrasts) == 1 and baseline == trait.y.max():
        contrasts = -contrasts
    kind, tests, between = _choose_stratum(samples, model, contrasts)
    if trait.categorical:  # a class that is one group cannot be told from it
        pairs = np.unique(np.column_stack([trait.y, samples.design.groups]), axis=0)
        spanned = np.unique(pairs[:, 0], return_counts=True)[1]
        sound = spanned > 1 if len(contrasts) > 1 else spanned.min() > 1
        tests = replace(tests, freedom=tests.freedom * sound)
    shares = samples.as_shares().model.test(contrasts, kind)
    return Comparison(samples, contrasts, kind, tests, between, shares)


def _contrasts(stratum: Stratum) -> Array:
    hidden = stratum.hidden
    if len(hidden) <= 2:
        return np.array([[-1.0, 1.0][-len(hidden) :]])
    # A class that a covariate stands in for is no part of the others' average.
    linked = np.abs(hidden[:, None] - hidden).max(axis=2) < 1e-6
    averaged = linked[linked.sum(axis=1).argmax()]
    return np.eye(len(hidden)) - averaged / averaged.sum()


def _choose_stratum(
    samples: Samples, model: MixedModel, contrasts: Array
) -> tuple[str, Tests, Tests]:
    """Keep to the change within groups, unless few groups show it, or barely.

    Even then it is kept if the estimate across groups contradicts it (Hausman 1978).
    """
    groups, y = samples.design.groups, samples.trait.y
    low, high = np.full((2, groups.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(low, groups, y)
    np.maximum.at(high, groups, y)
    changing = np.sum(
        high - low > (0 if samples.trait.categorical else _CHANGE * y.std())
    )
    between = Tests.none(samples.counts.shape[1], len(contrasts))
    if changing and (within := model.test(contrasts, WITHIN)).freedom.all():
        share = samples.variation_within
        if 1 - share > LEAST_VARIATION:
            between = model.test(contrasts, BETWEEN)
        enough = changing >= min(_ENOUGH_SHARE * len(low), _ENOUGH_GROUPS)
        enough &= share > LEAST_VARIATION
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


def fit_curves(line: Comparison) -> tuple[Curves, Array]:
    """Return each feature's course along a number, and the q-values of a curve."""
    y, model, tests = line.samples.trait.y, line.model, line.tests
    points = np.unique(np.quantile(y, np.linspace(0.025, 0.975, _POINTS)))
    if len(points) < 2:
        points = np.array([y.min(), y.max()])
    curves = tests.changes * (points - y.mean()) / y.std()
    bends = _non_linear(y, model.regressors)
    if not bends.size or not tests.freedom.all():
        return Curves(points, curves / np.log(2)), np.ones(len(curves))

    slopes = (tests.changes + tests.typical)[:, 0]
    curved = replace(
        model,
        logs=straightened(model.logs, model.regressors[:, 0], slopes),
        regressors=np.hstack([model.regressors, bends]),
    )
    found = curved.test(np.eye(1 + bends.shape[1])[1:], line.kind)
    q, order = any_of(found.p_values), np.argsort(y)
    at_points = np.array([np.interp(points, y[order], bend) for bend in bends[order].T])
    curves[q < SIGNIFICANT] += found.changes[q < SIGNIFICANT] @ at_points
    return Curves(points, curves / np.log(2)), q


def _non_linear(y: Array, line: Array) -> Array:
    """Return up to two functions of `y` that the `line`, (n, 1), cannot mimic."""
    trait = Number(y=y).smooth(3)
    if trait.degree < 2:
        return line[:, :0]
    if trait.kind == "spline":  # its first function is the line
        return trait.basis[:, 1:]
    rest = trait.basis - line @ (line.T @ trait.basis) / len(y)
    return span(rest)[:, : rest.shape[1] - 1] * np.sqrt(len(y))
