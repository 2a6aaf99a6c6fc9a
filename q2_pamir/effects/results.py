"""What a model keeps of the trait's effects, as plain data.

A test is one contrast, on one scale, in one stratum. Each feature has every test,
so the arrays of `Effects` are one long table, which `Effects.table` spells out. Every
estimate is of a contrast's subject against its baseline. What is unknown is NaN.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from ..numerics.arrays import Array
from ..stored import Axes

# The open end of an interval, in log2. QIIME 2's metadata cannot hold infinity.
NO_LIMIT = 30.0
SIGNIFICANT = 0.05  # the q-value under which an effect or a curve is reported
LEADERS = 12
LEAST_SAMPLES = 5  # in a class or bin whose abundances are kept

# Strata: which differences between samples an estimate draws on.
WITHIN, BETWEEN, POOLED = "within", "between", "pooled"
CHANGE = "change"  # each group's change since the first time, compared across groups

# Scales with an estimate. All are in log2 but presence, a share of the samples.
ABUNDANCE = "abundance"  # against the typical feature, or a reference if there is one
SHARE = "share"  # of the sample's total
PRESENCE = "presence"
CARRIERS = "carriers"  # abundance in the samples that have the feature
# Scales with a p-value and a q-value alone.
JOINT = "joint"  # abundance, presence or carriers
CURVE = "curve"  # a departure from a straight line along a number
ANY = "any"  # abundance in any of several contrasts; it is filed under the first

STATISTICS = ("estimate", "error", "lower", "upper", "p", "q")

_ByTest = Annotated[Array, Axes("effects tests", gaps=True)]
_Leaders = Annotated[Array, Axes("leaders", dtype=int, nonnegative=True)]
_ByBatch = Annotated[Array, Axes("leaders effect_batches", gaps=True)]
_ByTime = Annotated[Array, Axes("leaders arms times", gaps=True)]


@dataclass(frozen=True)
class Contrast:
    """A class against another or against their average, or one SD of a number."""

    subject: str  # a class, or the name of a numeric trait
    baseline: str | None  # another class; None for their average, or for a number
    stratum: str = POOLED
    estimable: bool = True  # False if a covariate or a batch stands in for the trait
    tested: bool = True  # False if the design gives no interval or q-value
    one_sided: bool = False  # so many features move one way that none is typical
    disagreements: int = 0  # features that differ within groups and between them


@dataclass(frozen=True)
class Test:
    """The heading of one column of `Effects`' arrays."""

    __test__ = False  # for pytest

    contrast: int  # its place in `Effects.contrasts`
    scale: str
    stratum: str  # the contrast's own, or BETWEEN beside a change within groups


@dataclass(frozen=True)
class Curves:
    """Each feature's fitted course along a number, against the samples' average."""

    points: Annotated[Array, Axes("points")]  # values of the trait
    # In log2; straight unless the CURVE test is significant.
    changes: Annotated[Array, Axes("effects points")]


@dataclass(frozen=True)
class Abundance:
    """The features in classes or bins, each of `LEAST_SAMPLES` or more."""

    trait: Annotated[Array, Axes("bins")]  # a class's position, or a bin's mean
    sizes: Annotated[Array, Axes("bins")]
    # Log10 of the share added to each: half the usual least share.
    floor: Annotated[Array, Axes("1")]
    prevalence: Annotated[Array, Axes("effects bins")]
    # Of log10 shares; the floor if under three samples have reads.
    means: Annotated[Array, Axes("effects bins")]
    # Their standard deviations; 0 in that case.
    deviations: Annotated[Array, Axes("effects bins")]


@dataclass(frozen=True)
class BatchEffects:
    """The leading features' ABUNDANCE in each of the model's batches alone."""

    rows: _Leaders  # of `Effects`
    contrasts: _Leaders  # the clearest of each
    estimates: _ByBatch  # NaN where a batch gives no test
    errors: _ByBatch
    margins: _ByBatch  # half the width of 95% intervals

    def table(self) -> pd.DataFrame:
        """List each leading feature in each batch that gives an estimate of it."""
        cells = leader, batch = np.nonzero(self.errors > 0)
        estimates, margins = self.estimates[cells], self.margins[cells]
        return pd.DataFrame(
            {
                "row": self.rows[leader],
                "contrast": self.contrasts[leader],
                "batch": batch,
                "estimate": estimates,
                "error": self.errors[cells],
                "lower": estimates - margins,
                "upper": estimates + margins,
            }
        )


@dataclass(frozen=True)
class GroupLines:
    """The leading features along the visits of the groups whose trait changes."""

    rows: _Leaders  # of `Effects`
    groups: Annotated[Array, Axes("visits", dtype=int)]  # numbered anew
    # A value or a class's position, once for each group.
    trait: Annotated[Array, Axes("visits")]
    # Mean log10 shares, with `Abundance.floor` added.
    shares: Annotated[Array, Axes("leaders visits")]


@dataclass(frozen=True)
class Courses:
    """The leading features in each arm, at each time.

    A CHANGE with no `Effects.first_time` counts time from each group's own baseline.
    """

    rows: _Leaders  # of `Effects`
    arms: list[str]  # the classes, or the lower and upper half of a number
    times: list[str]  # in order; many distinct times are merged into ranges
    positions: Annotated[Array, Axes("times")]  # of those times on an axis
    # Independent groups that were sampled.
    sizes: Annotated[Array, Axes("arms times", dtype=int)]
    means: _ByTime  # of log10 shares, with `Abundance.floor` added
    errors: _ByTime  # their standard errors; both NaN with under two groups


@dataclass(frozen=True)
class Effects:
    """Every test of every feature, and summaries of the leading ones."""

    # Places in the training table, rising; -1 is the remainder.
    features: Annotated[Array, Axes("effects", dtype=int)]
    contrasts: list[Contrast]
    tests: list[Test]
    estimate: _ByTest
    error: _ByTest
    lower: _ByTest  # the ends of a 95% interval; ±NO_LIMIT where no read sets one
    upper: _ByTest
    p: _ByTest
    q: _ByTest
    lead: str = ABUNDANCE  # or SHARE or JOINT: the scale whose q-value a report counts
    unit: float = 1.0  # a numeric trait's standard deviation in the samples used
    kept: float = 1.0  # the least share of reads used; under 1 if depth follows y
    incomplete: int = 0  # samples left out for a gap in a covariate or in time
    far: int = 0  # and for a trait value far from the rest
    groups: int = 0  # that they rest on; 0 if none were given, or it is not recorded
    varies_within: bool = False  # whether the trait changes within any group
    mixed_model: bool = True  # False if they came from the predictor's own EM
    time_name: str | None = None  # if they are adjusted for time
    first_time: str | None = None  # of a CHANGE; None if it is each group's own
    curves: Curves | None = None
    abundance: Abundance | None = None
    batches: BatchEffects | None = None
    lines: GroupLines | None = None
    courses: Courses | None = None

    @property
    def size_scale(self) -> str:
        """Return the scale of the fold changes that a report leads with."""
        return SHARE if self.lead == SHARE else ABUNDANCE

    def suffix(self, contrast: int) -> str:
        """Return the ending of a contrast's names in a wide table."""
        return f"-{self.contrasts[contrast].subject}" if len(self.contrasts) > 1 else ""

    def table(self) -> pd.DataFrame:
        """Return the long table: row, contrast, scale, stratum and the `STATISTICS`."""
        count = len(self.features)
        headings = pd.DataFrame([vars(test) for test in self.tests])
        table = headings.loc[headings.index.repeat(count)].reset_index(drop=True)
        table.insert(0, "row", np.tile(np.arange(count), len(self.tests)))
        return table.assign(**{s: getattr(self, s).T.ravel() for s in STATISTICS})

    def column(
        self, contrast: int, scale: str, statistic: str, stratum: str | None = None
    ) -> Array | None:
        """Return one test's statistic, by default in the contrast's own stratum."""
        test = Test(contrast, scale, stratum or self.contrasts[contrast].stratum)
        if test not in self.tests:
            return None
        return getattr(self, statistic)[:, self.tests.index(test)]

    def get(self, scale: str, statistic: str, stratum: str | None = None) -> Array:
        """Return a statistic for each feature and contrast; NaN if there is none."""
        values = np.full((len(self.features), len(self.contrasts)), np.nan)
        for k in range(len(self.contrasts)):
            if (column := self.column(k, scale, statistic, stratum)) is not None:
                values[:, k] = column
        return values

    def ranking(self) -> tuple[Array, Array]:
        """Return real features' rows, strongest evidence first, and their contrasts.

        Ties in the leading q-value go by p-value, and then by the size of the change:
        in units of its interval, if it has one.
        """
        size = np.abs(self.get(self.size_scale, "estimate"))
        width = self.get(self.size_scale, "upper") - self.get(self.size_scale, "lower")
        keys = [
            -np.nan_to_num(size),
            -np.nan_to_num(size / np.maximum(width, 1e-12)),
            np.nan_to_num(self.get(self.lead, "p"), nan=2),
            np.nan_to_num(self.get(self.lead, "q"), nan=2),
        ]
        best = np.lexsort(keys)[:, 0]
        order = np.lexsort([key[np.arange(len(best)), best] for key in keys])
        order = order[self.features[order] >= 0]
        return order, best[order]

    def ways(self) -> Array:
        """Say how each feature differs, for each contrast, if it does.

        That is PRESENCE, CARRIERS or "both" where those tests' own p-values are under
        `SIGNIFICANT`, and ABUNDANCE where only the two taken together show it.
        """
        presence = self.get(PRESENCE, "p") < SIGNIFICANT
        carriers = self.get(CARRIERS, "p") < SIGNIFICANT
        return np.select(
            [presence & carriers, presence, carriers],
            ["both", PRESENCE, CARRIERS],
            ABUNDANCE,
        )

    def directions(self) -> Array:
        """Return 1 or −1 for each feature and contrast, by its clearest test."""
        scales = [ABUNDANCE, PRESENCE, CARRIERS] if self.lead == JOINT else [self.lead]
        p = np.nan_to_num([self.get(scale, "p") for scale in scales], nan=2)
        estimates = [self.get(scale, "estimate") for scale in scales]
        return np.where(np.choose(p.argmin(axis=0), estimates) < 0, -1, 1)

    def agreement(self) -> pd.DataFrame:
        """Say how far the batches agree on each leading feature, by its row.

        `rests_on` is the batch without which a significant effect is gone, or -1.
        """
        columns = ["batches", "same_direction", "i2", "p", "rests_on"]
        if self.batches is None:
            return pd.DataFrame(columns=columns)
        pooled, q = self.get(ABUNDANCE, "estimate"), self.get(ABUNDANCE, "q")
        found = {}
        for cell, own in self.batches.table().groupby(["row", "contrast"], sort=False):
            changes = own["estimate"].to_numpy() * np.sign(pooled[cell])
            errors = own["error"].to_numpy()
            sole = sole_support(changes, errors) if q[cell] < SIGNIFICANT else None
            found[cell[0]] = [
                len(own),
                int(np.sum(changes > 0)),
                *heterogeneity(changes, errors),
                -1 if sole is None else own["batch"].iloc[sole],
            ]
        return pd.DataFrame(list(found.values()), list(found), columns)

    def without_batches(self) -> "Effects":
        return replace(self, batches=None)


@dataclass(frozen=True)
class Column:
    """One test of every feature, on its way into `Effects`."""

    test: Test
    statistics: dict[str, Array] = field(default_factory=dict)  # by name


def stack(columns: list[Column], count: int) -> dict[str, Any]:
    """Return the tests and the arrays of `Effects`, for `count` features."""
    unknown = np.full(count, np.nan)
    arrays = {
        name: np.column_stack([c.statistics.get(name, unknown) for c in columns])
        for name in STATISTICS
    }
    return {"tests": [column.test for column in columns], **arrays}


def heterogeneity(changes: Array, errors: Array) -> tuple[float, float]:
    """Return I² (Higgins and Thompson 2002), and the p-value of Cochran's Q."""
    if (freedom := len(changes) - 1) < 1:
        return np.nan, np.nan
    weights = errors**-2
    q = weights @ (changes - np.average(changes, weights=weights)) ** 2
    return 1 - freedom / max(q, freedom), chdtrc(freedom, q)


def sole_support(changes: Array, errors: Array) -> int | None:
    """Return the batch without which no rise shows, in the others or in one of them."""
    others = 1 - np.eye(len(changes))
    weights = others / errors**2
    together = weights @ changes / np.sqrt(weights.sum(axis=1) + 1e-300)
    z = np.maximum(together, (others * changes / errors).max(axis=1))
    return int(z.argmin()) if z.min() < ndtri(1 - SIGNIFICANT / 2) else None
