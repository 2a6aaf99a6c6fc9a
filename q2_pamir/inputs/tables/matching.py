"""Which of a model's features a new table's features are."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arithmetic.arrays import Array
from .lineages import Taxon, is_lineage, read_lineage

Lineage = list[Taxon]

# An epithet, or a number given within one study, names nothing by itself.
_DEPENDENT = re.compile(r"[a-z].*|\d+|(?i:z?OTU|ASV|SV|sp\.?) ?\d+")


@dataclass(frozen=True)
class FeatureMatches:
    places: Array  # for each new feature, its place among the known ones, or -1
    respelled: list[tuple[str, str]]  # (new, known): the same names
    renamed: list[tuple[str, str]]  # (new, known): the same lower ranks


@lru_cache(maxsize=1)  # one prediction asks several times
def match_features(new: tuple[str, ...], known: tuple[str, ...]) -> FeatureMatches:
    """Pair features one to one: by ID, then by spelling, then by lower ranks."""
    place = {name: j for j, name in enumerate(known)}
    places = np.array([place.get(name, -1) for name in new])
    exact = int((places >= 0).sum())
    if exact in (len(new), len(known)) or not any(map(is_lineage, new + known)):
        return FeatureMatches(places, [], [])

    ours, theirs = list(map(read_lineage, new)), list(map(read_lineage, known))

    def pair(
        key: Callable[[Lineage], Hashable],
        allowed: Callable[[Lineage, Lineage], bool] = _ranks_agree,
    ) -> list[tuple[str, str]]:
        """Pair the free features whose key no other on either side shares."""
        candidates, taken = _unique(list(map(key, theirs))), set(places.tolist())
        pairs = []
        for value, i in _unique(list(map(key, ours))).items():
            j = candidates.get(value, -1)
            if places[i] < 0 <= j and j not in taken and allowed(ours[i], theirs[j]):
                places[i] = j
                pairs.append((new[i], known[j]))
        return pairs

    # Prefixes first: QIIME 2 tells an unnamed genus, `g__`, from none, `__`.
    respelled = pair(lambda taxa: tuple((taxon.rank, taxon.words) for taxon in taxa))
    respelled += pair(_names)
    depths = [max(map(len, side)) for side in (ours, theirs)]
    if depths[0] == depths[1]:  # else a family's total could pass for its remainder
        respelled += pair(_unpadded)

    shared = _vocabulary(ours) & _vocabulary(theirs)

    def is_renaming(a: Lineage, b: Lineage) -> bool:
        # A genus under two families that both tables know is two organisms.
        left, right = set(_names(a)) - {""}, set(_names(b)) - {""}
        rivals = all(side and side <= shared for side in (left - right, right - left))
        return _ranks_agree(a, b) and not rivals

    renamed = []
    for length in range(max(depths), 0, -1):
        renamed += pair(_lower_ranks(length), is_renaming)
    return FeatureMatches(places, respelled, renamed)


def _unique(keys: list[Hashable]) -> dict[Hashable, int]:
    counts = Counter(keys)
    return {key: i for i, key in enumerate(keys) if key and counts[key] == 1}


def _names(taxa: Lineage) -> tuple[str, ...]:
    return tuple(taxon.words for taxon in taxa)


def _unpadded(taxa: Lineage) -> str:
    return "\n".join(_names(taxa)).rstrip("\n")


def _vocabulary(lineages: list[Lineage]) -> set[str]:
    return {name for taxa in lineages for name in _names(taxa)}


def _lower_ranks(length: int) -> Callable[[Lineage], Hashable]:
    """Key a lineage by its last `length` ranks, if they hold a proper name."""

    def key(taxa: Lineage) -> Hashable:
        tail = taxa[-length:]
        named = any(
            taxon.is_named and not _DEPENDENT.fullmatch(taxon.words) for taxon in tail
        )
        return _names(tail) if named and len(tail) == length else None

    return key


def _ranks_agree(a: Lineage, b: Lineage) -> bool:
    """Tell the phylum Actinobacteria from the class."""
    lowest = {
        next((taxon.rank for taxon in reversed(taxa) if taxon.words), "")
        for taxa in (a, b)
    }
    return len(lowest & set("pcofgst")) < 2
