"""Tables of proportions, whole or in part, and tables with a pseudocount."""

from typing import Any

import numpy as np

from ...core.arithmetic.arrays import Array
from ...errors import PAMIRError, examples

_FEWEST_FEATURES, _FEWEST_VALUES = 10, 10  # fewer make a toy, not a study
_USE_READS = (
    "PAMIR weighs each sample by its number of reads. Use the raw counts, or multiply "
    "each sample's proportions by its read depth."
)


def refuse_proportions(reads: Array, values: Array) -> None:
    """Refuse fractional `values` from samples whose `reads` are at most 1 or 100."""
    # Filtering features afterwards leaves totals somewhat under 1 or 100.
    filtered = len(reads) >= 5 and reads.max() >= 90 and np.median(reads) >= 50
    near = reads.max() <= 101 and (filtered or reads.min() >= 99)
    # Shallow estimated counts can come as near, but many of them are whole.
    estimated = (values == np.rint(values)).mean() > 0.3
    if reads.max() <= 1.01:
        kind, total = "proportions", 1
    elif near and (not estimated or np.allclose(reads, 100, atol=0.01)):
        kind, total = "percentages", 100
    else:
        return
    raise PAMIRError(
        f"The table holds {kind} (relative abundances), not counts: its values are "
        f"fractional and no sample sums to more than {total}. {_USE_READS} MetaPhlAn "
        "gives estimated reads with `-t rel_ab_w_read_stats`."
    )


def refuse_some_proportions(
    reads: Array, fractions: Array, sample_ids: list[str] | None
) -> None:
    """Refuse proportions beside counts. Each sample has `fractions` such cells."""
    for kind, total in [("proportions", 1), ("percentages", 100)]:
        deep = reads > 2 * total
        scaled = (fractions >= 3) & (reads >= total / 2) & (reads <= 1.01 * total)
        if fractions[deep].any():  # among estimated counts, a shallow sample is no sign
            scaled &= reads >= 0.99 * total
            scaled &= scaled.sum() >= max(3, deep.sum() / 20)
        if scaled.any() and deep.any() and np.median(reads[~scaled]) > 2 * total:
            rows = np.flatnonzero(scaled)
            raise PAMIRError(
                f"{len(rows):,} of the table's {len(reads):,} samples hold {kind} "
                "(relative abundances), and the rest hold counts: "
                f"{examples([sample_ids[i] for i in rows] if sample_ids else rows, 3)} "
                f"are fractional and sum to {total} or less. {_USE_READS} From "
                "Bracken's combined table, keep only the columns that end in _num."
            )


def refuse_pseudocount(sample: Any) -> None:
    """Refuse `sample`, some CSR rows of a table, if its zeros were filled in.

    Counts thin out towards their least value, unless that is zero. So samples with
    no zero, and a pile of cells at their least value, have had one put in its place.
    """
    lengths = np.diff(sample.indptr)
    full = lengths == np.count_nonzero(np.bincount(sample.indices))
    if full.sum() < max(3, len(full) / 4):  # one sample alone never has a zero
        return
    cells = sample.data[np.repeat(full, lengths)].reshape(full.sum(), -1)
    floors = cells.min(axis=1, keepdims=True)
    piled = cells == floors
    ties = piled.sum() - len(cells)
    next_up = (~piled & (cells <= floors + 1.001)).sum()
    if piled.any(axis=0).sum() < 3 or ties < next_up + 4 * np.sqrt(ties + next_up + 1):
        return
    if cells.shape[1] < _FEWEST_FEATURES or len(np.unique(cells)) < _FEWEST_VALUES:
        return
    low, high = floors.min(), floors.max()
    value = f"{low:.6g}" if low == high else f"from {low:.3g} to {high:.3g}"
    where = "it has" if full.all() else "many of its samples have"
    raise PAMIRError(
        f"The table seems to hold a pseudocount: {where} no zeros, and "
        f"{piled.mean():.0%} of the cells are at the least value, {value}. PAMIR "
        "models zeros itself, and would take the pseudocount for reads that make "
        "shallow samples differ from deep ones. Use the counts from before it was "
        "added, or subtract it."
    )
