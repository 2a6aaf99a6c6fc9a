"""Tables that list a taxon's total beside its parts."""

import re
from typing import Any

import numpy as np
import scipy.sparse

from ...errors import PAMIRError, examples
from ...numerics.arrays import Array
from .lineages import is_below, is_lineage
from .transforms import rounding

_FEWEST_PARENTS = 5
_FEWEST_CELLS = 20
_STRATUM = re.compile(r"\|(g__[^|;]*\.s__[^|;]*|unclassified)$")
_NESTED = (
    "The table has nested ranks: features such as {} are totals of the features below "
    "them, so each read is counted several times."
)
_ONE_RANK = "Keep the rows of one rank only, such as species."


def refuse_totals(counts: Array, reads: Array, names: list[str]) -> None:
    """Refuse totals that only the numbers show. See `find_totals`."""
    if totals := find_totals(counts, reads, names):
        raise PAMIRError(
            f"{_NESTED.format(examples([names[j] for j in totals], 3))} {_ONE_RANK} "
            "From a Kraken report, keep the rows of one rank code, such as S, or use "
            "Bracken's counts. Remove any row of totals."
        )


def refuse_nested_ranks(sample: Any, feature_ids: list[str]) -> None:
    """Refuse `sample`, some CSR rows of a table, if it counts reads at several ranks.

    A lineage that merely stops at a higher rank holds reads of its own, so it is
    now more and now less than the lineages below it. A total is never less.
    """
    above = _nearest_ancestors(feature_ids)
    children = np.flatnonzero(above >= 0)
    if not len(children):
        return
    _refuse_strata(feature_ids, children, above)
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
        _NESTED.format(examples([feature_ids[j] for j in parents[totals]], 2))
        + f"{also} {_ONE_RANK} With MetaPhlAn, run it with "
        "`-t rel_ab_w_read_stats` and take estimated_number_of_reads_from_the_clade, "
        "or multiply each sample's percentages by its number of reads / 100; then keep "
        "the rows that end at s__."
    )


def _refuse_strata(feature_ids: list[str], children: Array, above: Array) -> None:
    """Refuse HUMAnN's strata by name, since a pathway is not the sum of its strata."""
    for j in children:
        whole = feature_ids[above[j]]
        if _STRATUM.match(feature_ids[j], len(whole)) and not is_lineage(whole):
            if feature_ids[j].endswith("unclassified") and whole.isalpha():
                continue  # a taxon with no rank prefix, such as Bacteria
            raise PAMIRError(
                f"The table has nested rows: {whole!r} is the total of strata such as "
                f"{feature_ids[j]!r}, so each read is counted several times. Split "
                "HUMAnN's table with `humann_split_stratified_table`, and use the "
                "unstratified part, which has no | in its names."
            )


def _nearest_ancestors(feature_ids: list[str]) -> Array:
    """Return the place of each feature's closest ancestor in the table, or -1."""
    above, text = np.full(len(feature_ids), -1), "".join(feature_ids)
    if not any(mark in text for mark in (";", "|", "__")):
        return above
    names = [name.strip().removesuffix(";") for name in feature_ids]
    stems: list[int] = []  # in sorted order, a name follows those that it starts with
    for j in sorted(range(len(names)), key=names.__getitem__):
        while stems and not names[j].startswith(names[stems[-1]]):
            stems.pop()
        for stem in reversed(stems):
            if is_below(names[j], names[stem]):
                above[j] = stem
                break
        stems.append(j)
    return above


# Totals of other features, found from the numbers alone.


_CANDIDATES = 25  # a total is among the most abundant features
_ROUNDS = 12
_FEWEST_READS, _FEWEST_SAMPLES = 10, 6  # in which a candidate's parts can be judged
# In log likelihood. Enough sparse features can be fitted under anything, so each part
# has a cost. Both are tuned, so that no small subset of a real study is refused.
_COST_OF_PART, _LEAST_EVIDENCE = 3, 8
# The genes of one genome rise and fall together, and so can add up as taxa cannot.
_FUNCTION = re.compile(r"K\d{5}|EC[:_ ]?\d|COG\d|PF\d|TIGR\d|GO:|UniRef|\S*PWY")


def find_totals(counts: Array, reads: Array, names: list[str]) -> list[int]:
    """Return the columns of `counts`, which are in falling order, that are totals.

    A total holds its parts in every sample, and when one part's share of it rises,
    the others' must fall. So the sum of their shares varies far less than they do.
    Features that merely fit under an abundant one, or track it as the copies of
    one genome's 16S gene do, show no such cancelling.
    """
    if sum(bool(_FUNCTION.match(name)) for name in names[:_CANDIDATES]) > 10:
        return []
    if counts.shape[1] > _FEWEST_SAMPLES <= len(counts) and counts[:, 0].all():
        rest = (reads - counts[:, 0]) / counts[:, 0]
        if 0.9 < rest.min() <= rest.max() <= 1.001:  # a row of totals, and no other
            return [0]
    features = np.ascontiguousarray(counts.T)
    sizes, exact, loose = features.sum(axis=1), [], []
    for place, whole in enumerate(features[:_CANDIDATES]):
        seen = whole >= _FEWEST_READS
        if seen.sum() < _FEWEST_SAMPLES:
            continue
        parts = _parts_of(place, features, sizes)
        if len(parts) < 2:
            continue
        shares = features[parts][:, seen] / whole[seen]
        filled = shares.cumsum(axis=0)  # by the largest part, the largest two, ...
        apart = shares.var(axis=1).cumsum() + 1e-9
        left = filled.var(axis=1) / apart
        grain = np.mean(whole[seen] ** -2) / apart  # single reads can fill any gap
        cost = _COST_OF_PART * np.arange(1, len(parts) + 1)
        evidence = -np.log(left + grain) * (seen.sum() - 2) / 2 - cost
        cancels = (evidence > _LEAST_EVIDENCE) & (left < 0.3)
        filled = filled.mean(axis=1)
        if (cancels & (left < 0.002) & (filled > 0.95)).any():
            exact.append(place)
        elif (cancels & (filled > 0.5)).any():
            loose.append(place)
    # Reads of its own, as Kraken gives a clade, make one total alone uncertain.
    return sorted(exact + loose) if exact or len(loose) >= 3 else []


def _parts_of(place: int, features: Array, sizes: Array) -> list[int]:
    """Take features away from one, largest first, while no sample runs out."""
    room, parts = 1.01 * features[place], list[int]()
    fitting = np.delete(np.arange(len(features)), place)
    fitting = fitting[sizes[fitting] <= 1.01 * sizes[place]]
    for _ in range(_ROUNDS):
        for sample in np.argsort(room)[: len(room) // 2 : 8]:  # a quick first sieve
            fitting = fitting[features[fitting, sample] <= room[sample]]
        fitting = fitting[(features[fitting] <= room).all(axis=1)]
        if sizes[parts].sum() + sizes[fitting].sum() < sizes[place] / 2:
            return []
        if not len(fitting):
            break
        running = features[fitting].cumsum(axis=0)
        taken = int((running <= room).all(axis=1).sum())
        room = room - running[taken - 1]
        parts += fitting[:taken].tolist()
        fitting = fitting[taken:]
    return parts
