"""What a fit keeps of the trait's effects, as plain data.

There are e features and c contrasts. A contrast is the later of two classes against
the earlier; each of more classes against their average, or each other class against
the reference class; or one standard deviation of a number. Changes are in log2.
"""

from dataclasses import dataclass, replace
from typing import Annotated

from ..numerics.arrays import Array
from ..stored import Axes

# The open end of an interval, in log2. QIIME 2's metadata cannot hold infinity.
NO_LIMIT = 30.0
SIGNIFICANT = 0.05  # the q-value under which an effect or a curve is reported


@dataclass(frozen=True)
class Effects:
    """Changes against the typical feature, or against a reference if there is one."""

    # Places in the training table, rising; -1 is the remainder.
    features: Annotated[Array, Axes("e")]
    changes: Annotated[Array, Axes("e c")]
    lower: Annotated[Array, Axes("e c")]  # and the next: the ends of 95% intervals
    upper: Annotated[Array, Axes("e c")]
    q_values: Annotated[Array, Axes("e c")]
    # Of the intervals; 0 if they and the q-values mean nothing.
    freedom: Annotated[Array, Axes("c")]
    # The least share of reads used; under 1 if depth follows y.
    kept: Annotated[Array, Axes("1")]
    # Samples with a gap in a covariate; with a far trait value.
    left_out: Annotated[Array, Axes("2")]
    # The standard deviation of the trait in the samples used.
    unit: Annotated[Array, Axes("1")]
    points: Annotated[Array, Axes("g")]  # values of a numeric trait; none for classes
    # Fitted at those points, against the samples' average.
    curves: Annotated[Array, Axes("e g")]
    # Against a straight line; if significant, it is curved.
    bend_q_values: Annotated[Array, Axes("e")]


@dataclass(frozen=True)
class Evidence:
    """The tests that stand beside `Effects`, from format version 3."""

    # Standard errors; 0 if the design cannot give the contrast.
    errors: Annotated[Array, Axes("e c")]
    p_values: Annotated[Array, Axes("e c")]
    any_q_values: Annotated[Array, Axes("e")]  # that any of the classes differ
    share_changes: Annotated[Array, Axes("e c")]  # in each feature's share of the reads
    # Half the width of their 95% intervals.
    share_margins: Annotated[Array, Axes("e c")]
    share_q_values: Annotated[Array, Axes("e c")]
    within: Annotated[Array, Axes("c")]  # 1 if the contrast is a change within groups
    # Across groups, beside such a change.
    between_changes: Annotated[Array, Axes("e c")]
    between_q_values: Annotated[Array, Axes("e c")]
    # 0 if there is no estimate across groups.
    between_freedom: Annotated[Array, Axes("c")]
    # Features whose two estimates differ significantly.
    disagreements: Annotated[Array, Axes("c")]
    # 1 if so many features move one way that none is typical.
    one_sided: Annotated[Array, Axes("c")]


@dataclass(frozen=True)
class Leaders:
    """The l clearest features, in each of b batches and along m visits of groups."""

    rows: Annotated[Array, Axes("l")]  # of `Effects`, clearest first
    contrasts: Annotated[Array, Axes("l")]  # the clearest of each
    batch_changes: Annotated[Array, Axes("l K")]  # b is 0 without batches
    batch_errors: Annotated[Array, Axes("l K")]  # 0 where a batch gives no test
    batch_margins: Annotated[Array, Axes("l K")]
    # Numbered anew; m is 0 if the trait changes in no group.
    groups: Annotated[Array, Axes("m")]
    # A value or a class's position, once for each group.
    trait: Annotated[Array, Axes("m")]
    # Mean log10 shares, with `Abundance.floor` added.
    shares: Annotated[Array, Axes("l m")]

    def without_batches(self) -> "Leaders":
        none = self.batch_changes[:, :0]
        return replace(self, batch_changes=none, batch_errors=none, batch_margins=none)


@dataclass(frozen=True)
class Abundance:
    """The features of `Effects` in b classes or bins, each of five samples or more."""

    trait: Annotated[Array, Axes("b")]  # a class's position, or a bin's mean
    sizes: Annotated[Array, Axes("b")]
    # Log10 of the share added to each: half a read at median depth.
    floor: Annotated[Array, Axes("1")]
    prevalence: Annotated[Array, Axes("e b")]
    # Of log10 shares; the floor if under three samples have reads.
    means: Annotated[Array, Axes("e b")]
    # Their standard deviations; 0 in that case.
    deviations: Annotated[Array, Axes("e b")]
