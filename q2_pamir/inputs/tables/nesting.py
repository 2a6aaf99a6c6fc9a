"""Tables that list a taxon's total beside its parts."""

from typing import Any

import numpy as np
import scipy.sparse

from ...errors import PAMIRError, examples
from .lineages import split_lineage
from .transforms import rounding

_FEWEST_PARENTS = 5
_FEWEST_CELLS = 20


def refuse_nested_ranks(sample: Any, feature_ids: list[str]) -> None:
    """Refuse `sample`, some CSR rows of a table, if it counts reads at several ranks.

    A lineage that merely stops at a higher rank holds reads of its own, so it is
    now more and now less than the lineages below it. A total is never less.
    """
    above = _nearest_ancestors(feature_ids)
    children = np.flatnonzero(above >= 0)
    if not len(children):
        return
    parents, slots = np.unique(above[children], return_inverse=True)
    summing = scipy.sparse.csr_matrix(
        (np.ones(len(children)), (children, slots)), (len(above), len(parents))
    )
    whole, parts = sample[:, parents].toarray(), (sample @ summing).toarray()
    fractional = (sample.data != np.rint(sample.data)).any()
    step = rounding(sample.data) if fractional else 0
    slack = 1e-3 * whole + step * (np.bincount(slots) + 1)
    seen = parts > 0
    equal = seen & (whole > 0) & (np.abs(whole - parts) <= slack)
    covered = seen & (1.01 * whole + slack >= parts)
    # Small whole numbers are often equal by chance.
    telling = equal & ((whole >= 20) | (whole != np.rint(whole)))

    totals = (telling.sum(axis=0) >= 3) & (equal == seen).all(axis=0)
    if covered.sum() >= 0.98 * seen.sum():
        present = seen.any(axis=0)
        exact = telling.sum() >= 3 and equal.sum() >= seen.sum() / 4
        # Kraken's totals add reads of their own, so they only exceed their parts.
        tiered = (
            present.sum() >= _FEWEST_PARENTS
            and seen.sum() >= _FEWEST_CELLS
            and (above[parents[present]] >= 0).any()
        )
        totals |= present & (exact or tiered)
    if not totals.any():
        return

    top = np.asarray(sample[:, np.flatnonzero(above < 0)].sum(axis=1)).max()
    kind = "percentages" if top > 1.01 else "proportions"
    also = f" Its values are also {kind}, not counts." * bool(fractional and top <= 101)
    raise PAMIRError(
        "The table has nested ranks: features such as "
        f"{examples([feature_ids[j] for j in parents[totals]], 2)} are totals of the "
        f"features below them, so each read is counted several times.{also} Keep the "
        "rows of one rank only, such as species. With MetaPhlAn, run it with "
        "`-t rel_ab_w_read_stats` and take estimated_number_of_reads_from_the_clade, "
        "or multiply each sample's percentages by its number of reads / 100; then keep "
        "the rows that end at s__."
    )


def _nearest_ancestors(feature_ids: list[str]) -> Any:
    """Return the place of each feature's closest ancestor in the table, or -1."""
    lineages = {
        split_lineage(name): j
        for j, name in enumerate(feature_ids)
        if ";" in name or "|" in name or "__" in name
    }
    above = np.full(len(feature_ids), -1)
    if lineages:
        places = {(name.strip(),): j for j, name in enumerate(feature_ids)} | lineages
        for parts, j in lineages.items():
            stems = (parts[:length] for length in range(len(parts) - 1, 0, -1))
            above[j] = next((places[stem] for stem in stems if stem in places), -1)
    return above
