"""Which features are modelled, which are pooled, and matching new tables."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import scipy.sparse

from ...errors import PAMIRError, examples
from ...numerics.arrays import Array
from ...stored import Axes
from .counts import CountTable
from .lineages import FeatureMatches, match_features

_RARE, _OTHERS = "(pooled rare features)", "(pooled other features)"
_LEAST_KNOWN_SHARE = 0.05
_SMALL_CLASS = 1 / 8  # of the samples; by default, 40% of such a class is then enough
_FEWEST_CARRIERS = 3


@dataclass(frozen=True)
class FeatureMap:
    """The training table's features, in its order."""

    ids: list[str] | None
    prevalence: Annotated[Array, Axes("features")]  # share of training samples with it
    # Whether each has a column of its own.
    modelled: Annotated[Array, Axes("features", dtype=bool)]
    # How the table was read, so that later tables are read alike. See `CountTable`.
    is_profile: bool = False
    rank: str | None = None
    type_is_forced: bool | None = None  # None: from a release that knew only counts

    @property
    def pooled(self) -> Array:
        return ~self.modelled & (self.prevalence > 0)

    @property
    def has_zeros(self) -> bool:
        """Tell whether the training table had zeros, and so no pseudocount."""
        return bool(((self.prevalence > 0) & (self.prevalence < 1)).any())

    @property
    def width(self) -> int:
        return int(self.modelled.sum() + self.pooled.any())

    def labels(self) -> list[str]:
        """Return the features' IDs, or their positions if they have none."""
        return self.ids or [str(j) for j in range(len(self.modelled))]

    def names(self, panel: bool = False) -> list[str]:
        """Name the model's columns; the remainder, if any, is last.

        It is not called rare if the columns are a `panel`, as they must be when a
        pooled feature is as common as one of them.
        """
        labels = self.labels()
        names = [labels[j] for j in np.flatnonzero(self.modelled)]
        if self.pooled.any():
            commonest = self.prevalence[self.pooled].max()
            panel = panel or bool((self.prevalence[self.modelled] <= commonest).any())
            names.append(unused_name(_OTHERS if panel else _RARE, set(labels)))
        return names

    def match(self, table: CountTable) -> FeatureMatches:
        """Find `table`'s features among these: by name, or else by position."""
        if self.ids is not None and table.feature_ids is not None:
            return match_features(
                tuple(table.feature_ids), tuple(self.ids), summed=self.rank is not None
            )
        if table.shape[1] != len(self.modelled):
            raise PAMIRError(
                f"The table has {table.shape[1]} features and the model was fitted "
                f"to {len(self.modelled)}. Give the same columns in the same order, or "
                "fit and predict with DataFrames, which are matched by feature ID.",
                code="unmatched-features",
            )
        return FeatureMatches(np.arange(table.shape[1]), [], [])

    def known(self, matching: FeatureMatches) -> Array:
        """Mark the matched table's features that had reads in training."""
        return (matching.places >= 0) & (self.prevalence[matching.places] > 0)

    def pooling(self, table: CountTable) -> Any:
        """Return the sparse matrix that sums `table`'s features into columns.

        Features with no reads in training are in no column.
        """
        columns = np.where(self.pooled, self.width - 1, -1)
        columns[self.modelled] = np.arange(self.modelled.sum())
        places = self.match(table).places
        columns = np.where(places >= 0, columns[places], -1)
        rows = np.flatnonzero(columns >= 0)
        return scipy.sparse.csr_matrix(
            (np.ones(len(rows)), (rows, columns[rows])), (len(columns), self.width)
        )

    def check_overlap(self, table: CountTable, known_reads: Array) -> None:
        """Refuse a table that has next to nothing in common with training."""
        if known_reads.sum() >= _LEAST_KNOWN_SHARE * table.reads.sum():
            return
        transposed = set(table.sample_ids or []) & set(self.ids or [])
        fix = (
            "The table looks transposed: its sample IDs are the model's features."
            if transposed
            else "Use the same primers, reference and level (ASV or genus) as in "
            "training. Or fit again with a rank, such as genus, and give each table's "
            "taxonomy."
        )
        amount = "abundance is" if table.is_profile else "reads are"
        raise PAMIRError(
            f"Only {known_reads.sum() / table.reads.sum():.1%} of the table's {amount} "
            "in features that the model knows. The table has "
            f"{examples(table.feature_ids or range(table.shape[1]), 3)}; the model "
            f"has {examples(self.names(), 3)}. {fix}",
            code="unmatched-features",
        )


def choose_features(
    table: CountTable, used: Array, min_prevalence: float, smallest: int | None = None
) -> FeatureMap:
    """Model the features found in at least `min_prevalence` of the `used` rows.

    If the `smallest` class has few samples, the bar is lower. That keeps its own
    features without choosing any by their labels, as in edgeR's filterByExpr.
    """
    prevalence = table.presence(used) / used.sum()
    carriers = max(
        min_prevalence * (smallest or len(used)) / _SMALL_CLASS, _FEWEST_CARRIERS
    )
    modelled = is_common(prevalence, min(min_prevalence, carriers / used.sum()))
    return FeatureMap(
        table.feature_ids,
        prevalence,
        modelled,
        table.is_profile,
        table.rank,
        table.type_is_forced,
    )


def is_common(prevalence: Array, min_prevalence: float) -> Array:
    return (prevalence > 0) & (prevalence >= min_prevalence - 1e-12)


def pool(block: Any, pooling: Any) -> Array:
    """Return a block of a table's rows as dense modelled counts."""
    pooled = block @ pooling
    return pooled.toarray() if scipy.sparse.issparse(pooled) else pooled


def unused_name(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
