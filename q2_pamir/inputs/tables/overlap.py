"""What to tell the user about how a new table meets a model's features."""

import numpy as np

from ...core.arithmetic.arrays import Array
from ...errors import examples
from .counts import CountTable
from .features import FeatureMap

_LOW_IN_TABLE = 0.7
_LOW_IN_SAMPLE = 0.5


def overlap_notes(
    features: FeatureMap, table: CountTable, anonymous: bool = False
) -> list[str]:
    """Say which features were matched inexactly, and whether much is unknown.

    Notes that a model is to keep are `anonymous`: they name no sample.
    """
    matching = features.match(table)
    notes = [
        f"{len(pairs):,} of the table's features {how}: "
        + "; ".join(f"{new!r} as {known!r}" for new, known in pairs[:3])
        + (f"; and {len(pairs) - 3:,} more." if len(pairs) > 3 else ".")
        for pairs, how in [
            (
                matching.respelled,
                "matched the model's but for separators, spacing or rank prefixes",
            ),
            (
                matching.renamed,
                "matched the model's by their lower ranks, as the higher ones differ",
            ),
        ]
        if pairs
    ]
    known = features.known(matching)
    return notes + _unknown_reads(table, known, anonymous)


def _unknown_reads(table: CountTable, known: Array, anonymous: bool) -> list[str]:
    reads, known_reads = table.reads, table.reads_in(known)
    low = np.flatnonzero(known_reads < _LOW_IN_SAMPLE * reads)
    if not len(low) and known_reads.sum() >= _LOW_IN_TABLE * reads.sum():
        return []
    note = (
        f"{1 - known_reads.sum() / reads.sum():.0%} of the table's reads are in "
        "features unknown to the model"
    )
    if table.feature_ids:
        sizes = np.asarray(table.matrix.sum(axis=0, dtype=float)).ravel() * ~known
        largest = [j for j in np.argsort(-sizes, kind="stable")[:3] if sizes[j] > 0]
        note += f", above all {examples(table.feature_ids[j] for j in largest)}"
    if len(low):
        names = [table.sample_ids[i] for i in low] if table.sample_ids else low
        note += f". Most reads are unknown in {len(low):,} of {len(reads):,} samples"
        note += "" if anonymous else f" ({examples(names, 3)})"
    return [
        f"{note}. Predictions from so little may be poor: see each sample's "
        "known-fraction. Check that both tables were made with the same primers, "
        "pipeline and reference."
    ]
