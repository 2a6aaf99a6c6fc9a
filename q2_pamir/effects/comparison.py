"""One set of contrasts: in which stratum it is made, and all its tests."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..study.trait import Number
from .log_counts import straightened
from .mixed_model import MixedModel, can_test
from .moderation import Tests, any_of, q_values
from .results import BETWEEN, CHANGE, POOLED, SIGNIFICANT, WITHIN, Curves
from .samples import LEAST_VARIATION, Samples
from .strata import Stratum
from .two_parts import compare_carriers, compare_presence

_LEAST_GROUPS = 2.5  # in effect, on which a change within groups may rest
_ENOUGH_GROUPS, _ENOUGH_SHARE = 12, 0.25  # in effect, or of all groups; either will do
# The stratum that is fitted. `Samples.regressors` make the rest of the difference.
KINDS = {"auto": POOLED, WITHIN: WITHIN, BETWEEN: POOLED, CHANGE: WITHIN}
_COMMON = 150  # features by which the typical one is judged
_MANY, _SEVERAL = 0.2, 6  # the share of those, and their least number
_POINTS = 21  # on a curve


@dataclass(frozen=True)
class Comparison:
    samples: Samples
    contrasts: Array  # (c, r)
    kind: str  # WITHIN or POOLED
    tests: Tests
    between: Tests  # with no freedom unless the trait is compared within groups
    shares: Tests
    presence: Tests
    carriers: Tests

    @property
    def model(self) -> MixedModel:
        return self.samples.model

    @property
    def stratum(self) -> str:
        return self.kind if self.samples.asked == "auto" else self.samples.asked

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
    model = samples.model
    contrasts = contrasts_in(samples)
    if len(contrasts) == 1 and baseline == samples.trait.y.max():
        contrasts = -contrasts
    kind, tests, between = _choose_stratum(samples, contrasts)
    shares = samples.as_shares()
    share_tests, at_equal_reads = shares.model.test(contrasts, kind), shares.kept
    del shares  # and its log counts
    return Comparison(
        samples,
        contrasts,
        kind,
        tests,
        between,
        share_tests,
        compare_presence(
            samples, contrasts, kind, at_equal_reads if model.relative else None
        ),
        compare_carriers(samples, contrasts, kind),
    )


def contrasts_in(samples: Samples) -> Array:
    """Return the contrasts of the samples' regressors, (c, r)."""
    hidden = Stratum(KINDS[samples.asked], samples.nuisance, samples.regressors).hidden
    if len(hidden) <= 2:
        return np.array([[-1.0, 1.0][-len(hidden) :]])
    # A class that a covariate stands in for is no part of the others' average.
    linked = np.abs(hidden[:, None] - hidden).max(axis=2) < 1e-6
    averaged = linked[linked.sum(axis=1).argmax()]
    # Nor is one that is a single group, on which every contrast would then rest.
    in_groups = samples.nuisance.members @ samples.regressors
    several = averaged & (np.count_nonzero(in_groups, axis=0) > 1)
    averaged = several if several.sum() > 1 else averaged
    return np.eye(len(hidden)) - averaged / averaged.sum()


def _choose_stratum(samples: Samples, contrasts: Array) -> tuple[str, Tests, Tests]:
    """Return the stratum, its tests, and any across groups that stand beside them.

    Unasked, keep to the change within groups if enough of them show it. With fewer,
    it is still kept if the estimate across groups contradicts it (Hausman 1978), but
    never if it rests on one or two.
    """
    model, none = samples.model, Tests.none(samples.shape[1], len(contrasts))
    asked = samples.asked
    if asked in (BETWEEN, CHANGE):
        return KINDS[asked], model.test(contrasts, KINDS[asked]), none
    changing = effective_groups(samples, contrasts, WITHIN).min()
    if asked == WITHIN or changing > _LEAST_GROUPS:
        within, share = model.test(contrasts, WITHIN), samples.variation_within
        between = none
        if 1 - share > LEAST_VARIATION:
            between = model.test(contrasts, BETWEEN)
        groups = samples.design.groups.max() + 1
        enough = changing >= min(_ENOUGH_SHARE * groups, _ENOUGH_GROUPS)
        enough &= share > LEAST_VARIATION
        if asked == WITHIN or enough or _disagreements(within, between).any():
            return WITHIN, within, between
    return POOLED, model.test(contrasts, POOLED), none


def effective_groups(samples: Samples, contrasts: Array, kind: str) -> Array:
    """Return the number of groups on which each contrast rests; 0 if it has no test."""
    groups = np.zeros(len(contrasts))
    if kind != WITHIN or samples.design.groups.max() + 1 < samples.design.size:
        stratum = Stratum(kind, samples.nuisance, samples.regressors)
        for k, estimator in stratum.estimators(contrasts).items():
            groups[k] = estimator.effective_groups if can_test(estimator) else 0
    return groups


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
    bends = _non_linear(y, line.samples.trait.regressors())
    if (
        line.samples.asked in (BETWEEN, CHANGE)
        or not bends.size
        or not tests.freedom.all()
    ):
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
