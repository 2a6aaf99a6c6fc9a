"""From a table's rows to features that each count a read once, at one rank.

Profilers list a taxon's total beside its parts, a function beside its strata, and rows
for what they could not assign. Only what the names and numbers prove is taken out.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from ...errors import Note, PAMIRError, Severity, examples
from ...numerics.arrays import Array
from .counts import CountTable
from .lineages import (
    is_below,
    is_lineage,
    read_lineage,
    split_lineage,
    without_confidence,
)
from .transforms import rounding

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_RANK_OF_PREFIX = dict(zip("kpcofgst", RANKS, strict=True)) | {
    "d": "kingdom",
    "sk": "kingdom",
}
_HUMANN_ROWS = {"UNMAPPED", "READS_UNMAPPED", "UNINTEGRATED", "UNGROUPED"}
_UNASSIGNED_ROWS = _HUMANN_ROWS | {"UNKNOWN", "UNCLASSIFIED"}
_STRATUM = re.compile(r"g__[^|;]*\.s__[^|;]*|s__[^|;]*\.t__[^|;]*")
_FEWEST_PARENTS, _FEWEST_CELLS = 5, 20  # that show totals with reads of their own


def read_rank(rank: object) -> str | None:
    """Return a rank's name in lower case, or its number as text."""
    if rank is None:
        return None
    text = str(rank).strip().lower()
    text = "kingdom" if text == "domain" else text
    if text not in RANKS and not re.fullmatch(r"[1-9][0-9]?", text):
        raise PAMIRError(
            f"rank is {rank!r}. Give one of {', '.join(RANKS)}; or a number, counted "
            "from 1 at the start of the lineage.",
            code="rank",
        )
    return text


def is_from_humann(ids: list[str]) -> bool:
    divided = (name.partition("|") for name in ids if "|" in name)
    return not _HUMANN_ROWS.isdisjoint(ids) or any(
        "__" not in function and _STRATUM.fullmatch(taxon)
        for function, _, taxon in divided
    )


def without_strata(table: CountTable) -> CountTable:
    """Drop HUMAnN's strata, by name, since a pathway is not the sum of its strata."""
    ids = table.feature_ids or []
    if not is_from_humann(ids):
        return table
    listed = set(ids)
    strata = np.array(["|" in name and name.split("|")[0] in listed for name in ids])
    if not strata.any():
        return table
    text = (
        f"The table lists functions beside their strata, such as "
        f"{ids[strata.argmax()]!r}. The functions' totals were used, and the "
        f"{strata.sum():,} strata were left out."
    )
    note = Note("nested-ranks", text, severity=Severity.INFO)
    return table.keeping(~strata).noting(note)


def without_unassigned(table: CountTable, modelled: Collection[str]) -> CountTable:
    """Set aside a profiler's rows for what it could not assign, unless `modelled`."""
    ids = table.feature_ids or []
    names = _UNASSIGNED_ROWS.difference(modelled)
    if names.isdisjoint(ids):
        return table
    aside = np.array([name.partition("|")[0] in names for name in ids], bool)
    if aside.all():
        return table
    share = table.reads_in(aside).sum() / max(table.reads.sum(), 1e-300)
    text = (
        f"Set aside, as no taxon or function: {examples(np.array(ids, object)[aside])}"
        f", with {share:.0%} of the table. Shares are of the rest."
    )
    note = Note("unassigned-rows", text, severity=Severity.INFO)
    return table.keeping(~aside).noting(note)


def without_totals(table: CountTable, rank: str | None) -> CountTable:
    """Keep one rank of a table that counts its reads at several.

    That is `rank` if the table lists it, or else species, or else the lowest.
    """
    ids = table.feature_ids or []
    above = _nearest_ancestors(ids)
    if (above < 0).all():
        return table
    totals = _find_totals(table.inspected(), above)
    if not len(totals):
        return table
    lead = (
        f"The table has nested ranks: {examples([ids[j] for j in totals], 1)} are "
        "totals of the rows below them."
    )
    if np.isin(above[totals], totals).any():  # totals of totals, so every rank is here
        rank, kept = _rows_of_rank(ids, rank)
        text = f"{lead} Only its {kept.sum():,} rows at {_spoken(rank)} were used."
        kept |= np.isin(ids, list(_UNASSIGNED_ROWS))  # which have a note of their own
    elif usual_rank(ids[j] for j in totals) in (rank, "species") and rank != "strain":
        kept = ~np.isin(above, totals)
        text = f"{lead} The rows below them were left out."
    else:
        kept = ~np.isin(np.arange(len(ids)), totals)
        text = f"{lead} They were left out."
    note = Note("nested-ranks", text, severity=Severity.INFO)
    return table.keeping(kept).noting(note)


def _nearest_ancestors(ids: list[str]) -> Array:
    """Return the place of each feature's closest ancestor in the table, or -1."""
    above = np.full(len(ids), -1)
    if not any(";" in name or "|" in name or "_" in name for name in ids):
        return above
    names = [name.strip().removesuffix(";") for name in ids]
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


def _find_totals(sample: Any, above: Array) -> Array:
    """Return the features of `sample`, some CSR rows, that hold those below them.

    A lineage that merely stops at a higher rank holds reads of its own, so it is
    now more and now less than the lineages below it. A total is never less.
    """
    children = np.flatnonzero(above >= 0)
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
    # A few reads' worth are often equal by chance, on any scale.
    least = np.minimum.reduceat(sample.data, sample.indptr[:-1])[:, None]
    telling = equal & (whole >= 20 * least)

    if covered.sum() >= 0.98 * seen.sum():
        present = seen.any(axis=0)
        exact = telling.sum() >= 3 and equal.sum() >= seen.sum() / 4
        exact |= present.sum() >= _FEWEST_PARENTS and (equal == seen).all()
        # Kraken's totals add reads of their own, so they only exceed their parts.
        tiered = (
            present.sum() >= _FEWEST_PARENTS
            and seen.sum() >= _FEWEST_CELLS
            and (above[parents[present]] >= 0).any()
        )
        if exact or tiered:
            return parents
    always = (equal | ((whole == 0) & ~seen)).all(axis=0)
    return parents[always & (telling.sum(axis=0) >= 3)]


def _rows_of_rank(ids: list[str], wanted: str | None) -> tuple[str, Array]:
    """Return the first rank that the table lists of those preferred, and its rows."""
    lineages = [_ranks_of(name) for name in ids]
    lowest = max(lineages, key=len)[-1]
    for rank in filter(None, [wanted, "species", lowest]):
        rows = np.array([_depth(ranks, rank) == len(ranks) for ranks in lineages])
        rows &= [rank.isdigit() or rank in ranks for ranks in lineages]
        if rows.any():
            break
    return rank, rows


def usual_rank(ids: Iterable[str]) -> str | None:
    """Return the rank at which most of the lineages among `ids` end."""
    ends = Counter(_ranks_of(name)[-1] for name in ids if is_lineage(name))
    return ends.most_common(1)[0][0] if ends else None


def summed_to_rank(
    table: CountTable, rank: str, taxonomy: pd.Series | None
) -> CountTable:
    """Sum the features to `rank`, under the IDs that `qiime taxa collapse` gives."""
    lineages, notes = _lineages_of(table, rank, taxonomy)
    ranks = {lineage: _ranks_of(lineage) for lineage in set(lineages)}
    rank = _named_rank(rank, list(ranks.values()))
    cut = {text: _cut(text, _depth(own, rank)) for text, own in ranks.items()}
    # One taxon may be spelt in several ways, as in a merged taxonomy.
    spellings: dict[str, str] = {}
    for name in sorted(set(cut.values())):
        spellings.setdefault(_letters(name), name)
    ids = list(spellings.values())
    columns = pd.Index(list(spellings)).get_indexer(
        [_letters(cut[x]) for x in lineages]
    )
    summing = scipy.sparse.csr_matrix(
        (np.ones(len(columns)), (np.arange(len(columns)), columns))
    )
    text = (
        f"The table's {len(lineages):,} features were summed to {len(ids):,} at "
        f"{_spoken(rank)}."
    )
    if len(ids) < len(lineages):
        notes.append(Note("summed-to-rank", text, severity=Severity.INFO))
    summed = table.with_features(table.matrix @ summing, ids)
    return replace(summed, rank=rank).noting(*notes)


def _lineages_of(
    table: CountTable, rank: str, taxonomy: pd.Series | None
) -> tuple[list[str], list[Note]]:
    """Return each feature's lineage: from `taxonomy`, or else its own ID."""
    known = {} if taxonomy is None else taxonomy.dropna().rename(index=str).to_dict()
    ids = table.feature_ids or [str(j) for j in range(table.shape[1])]
    lineages = [str(known.get(name, name)).strip() for name in ids]
    lacking = [
        j for j, name in enumerate(ids) if name not in known and not is_lineage(name)
    ]
    if len(lacking) > len(ids) / 2:
        fix = "Give a taxonomy."
        if known:
            fix = f"The taxonomy has {examples(known, 2)}. Give this table's own."
        raise PAMIRError(
            f"Features are summed to {_spoken(rank)}, which needs their lineages. "
            f"There is none for {examples([ids[j] for j in lacking], 2)}. {fix}",
            code="taxonomy",
        )
    if taxonomy is None or not lacking:  # among lineages, a bare name is a kingdom
        return lineages, []
    for j in lacking:
        lineages[j] = "Unassigned"
    text = (
        f"The taxonomy lacks {len(lacking):,} of the table's {len(ids):,} features, "
        f"such as {examples([ids[j] for j in lacking[:2]])}. They were summed as "
        "'Unassigned'. Check that it is this table's taxonomy."
    )
    return lineages, [Note("taxonomy", text)]


def _ranks_of(lineage: str) -> list[str]:
    """Name each rank of a lineage by its prefix, or else as the one after the last."""
    ranks: list[str] = []
    following = dict(zip(("root", *RANKS), RANKS, strict=False))
    taxa = read_lineage(lineage)
    for taxon in taxa:
        if not ranks:
            unmarked = "root" if taxon.name.lower() == "root" else RANKS[0]
        else:
            unmarked = following.get(ranks[-1], str(len(ranks) + 1))
        # An unmarked epithet is read as a species, but so is "uncultured gut group".
        marked = taxon.rank != "s" or bool(re.search(r"\bs[_:]", lineage))
        ranks.append(_RANK_OF_PREFIX.get(taxon.rank if marked else "", unmarked))
    return ranks


def _named_rank(rank: str, lineages: list[list[str]]) -> str:
    """Check that some lineage reaches `rank`. Name a number, if the lineages agree,
    so that it means the same in a taxonomy that starts at another rank."""
    if rank.isdigit():
        level = int(rank)
        names = {ranks[level - 1] for ranks in lineages if len(ranks) >= level}
        if len(names) == 1 and (name := min(names)) in RANKS:
            if all(_depth(ranks, name) == level for ranks in lineages):
                return name
        if names:
            return rank
    elif any(rank in ranks for ranks in lineages):
        return rank
    longest = max(lineages, key=len)
    raise PAMIRError(
        f"No lineage has {_spoken(rank)}: the longest has {len(longest)} ranks, read "
        f"as {longest[0]} to {longest[-1]}. Choose one of those, by name or number, "
        "or give a fuller taxonomy.",
        code="rank",
    )


def _depth(ranks: list[str], rank: str) -> int:
    """Count a lineage's ranks down to `rank`, and those that it stops short by."""
    if rank.isdigit():
        return int(rank)
    level = RANKS.index(rank)
    for depth in range(len(ranks), 0, -1):
        if ranks[depth - 1] in RANKS[: level + 1]:
            return depth + level - RANKS.index(ranks[depth - 1])
    return 0


def _cut(lineage: str, depth: int) -> str:
    parts = [without_confidence(part) for part in split_lineage(lineage)]
    padded = parts + ["__"] * depth
    return ";".join(padded[:depth]) or "Unassigned"


def _letters(lineage: str) -> str:
    return lineage.replace(" ", "_")


def _spoken(rank: str) -> str:
    return f"rank {rank}" if rank.isdigit() else f"the rank of {rank}"
