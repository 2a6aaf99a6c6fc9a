"""What a fit keeps of the trait's effects, as plain data.

There are e features and c contrasts. A contrast is the later of two classes against
the earlier; each of more classes against their average, or each other class against
the reference class; or one standard deviation of a number. Changes are in log2.
"""

from dataclasses import dataclass, replace

from ..numerics.arrays import Array

# The open end of an interval, in log2. QIIME 2's metadata cannot hold infinity.
NO_LIMIT = 30.0
SIGNIFICANT = 0.05  # the q-value under which an effect or a curve is reported


@dataclass(frozen=True)
class Effects:
    """Changes against the typical feature, or against a reference if there is one."""

    features: Array  # (e,) places in the training table, rising; -1 is the remainder
    changes: Array  # (e, c)
    lower: Array  # (e, c), and the next: the ends of 95% intervals
    upper: Array
    q_values: Array  # (e, c)
    freedom: Array  # (c,) of the intervals; 0 if they and the q-values mean nothing
    kept: Array  # (1,) the least share of reads used; under 1 if depth follows y
    left_out: Array  # (2,) samples with a gap in a covariate; with a far trait value
    unit: Array  # (1,) the standard deviation of the trait in the samples used
    points: Array  # (g,) values of a numeric trait; none for classes
    curves: Array  # (e, g) fitted at those points, against the samples' average
    bend_q_values: Array  # (e,) against a straight line; if significant, it is curved


@dataclass(frozen=True)
class Evidence:
    """The tests that stand beside `Effects`, from format version 3."""

    errors: Array  # (e, c) standard errors; 0 if the design cannot give the contrast
    p_values: Array  # (e, c)
    any_q_values: Array  # (e,) that any of the classes differ
    share_changes: Array  # (e, c) in each feature's share of the reads
    share_margins: Array  # (e, c) half the width of their 95% intervals
    share_q_values: Array  # (e, c)
    within: Array  # (c,) 1 if the contrast is a change within groups
    between_changes: Array  # (e, c) across groups, beside such a change
    between_q_values: Array  # (e, c)
    between_freedom: Array  # (c,) 0 if there is no estimate across groups
    disagreements: Array  # (c,) features whose two estimates differ significantly
    one_sided: Array  # (c,) 1 if so many features move one way that none is typical


@dataclass(frozen=True)
class Leaders:
    """The l clearest features, in each of b batches and along m visits of groups."""

    rows: Array  # (l,) of `Effects`, clearest first
    contrasts: Array  # (l,) the clearest of each
    batch_changes: Array  # (l, b); b is 0 without batches
    batch_errors: Array  # (l, b); 0 where a batch gives no test
    batch_margins: Array  # (l, b)
    groups: Array  # (m,) numbered anew; m is 0 if the trait changes in no group
    trait: Array  # (m,) a value or a class's position, once for each group
    shares: Array  # (l, m) mean log10 shares, with `Abundance.floor` added

    def without_batches(self) -> "Leaders":
        none = self.batch_changes[:, :0]
        return replace(self, batch_changes=none, batch_errors=none, batch_margins=none)


@dataclass(frozen=True)
class Abundance:
    """The features of `Effects` in b classes or bins, each of five samples or more."""

    trait: Array  # (b,) a class's position, or a bin's mean
    sizes: Array  # (b,)
    floor: Array  # (1,) log10 of the share added to each: half a read at median depth
    prevalence: Array  # (e, b)
    means: Array  # (e, b) of log10 shares; the floor if under three samples have reads
    deviations: Array  # (e, b) their standard deviations; 0 in that case
