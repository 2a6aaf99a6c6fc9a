"""Lineages as the common pipelines spell them, and pairing two tables' features."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

_PREFIX = r"(?:([a-z]|sk|D_\d+)__|([dkpcofgs]):)"
_RANK = re.compile(_PREFIX)
_SHORT_RANK = re.compile(r"([dkpcofgs])_")
# R turns separators into dots; those and commas part ranks only before a prefix.
_SEPARATOR = re.compile(
    r"[;|]|(?<=[^\s;|])[\s.,/:]+(?=(?:[a-z]|D_\d+)__)|,(?=[dkpcofgs]:)"
)
_CONFIDENCE = re.compile(r"\s*\(\d+(\.\d+)?\)$")
_PLACEHOLDER = re.compile(
    r"|NA|nan|none|other|spp?\.?|(gut )?bacterium|ambiguous taxa|(.* )?metagenome"
    r"|(uncultured|unclassified|unidentified|unknown|unassigned)( .*)?"
    r"|(.* )?(unclassified|incertae sedis)|(human|mouse) gut|re[fp]s( singleton)?",
    re.IGNORECASE,
)
# An epithet, or a number given within one study, names nothing by itself.
_DEPENDENT = re.compile(r"[a-z].*|\d+|(?i:z?OTU|ASV|SV|sp\.?) ?\d+")
_REST_OF_TAXON = re.compile(r"[A-Z].* unclassified")


class Taxon(NamedTuple):
    rank: str  # its prefix, such as "g", or "" if it has none
    name: str  # as written, less the prefix and any confidence

    @property
    def words(self) -> str:
        return " ".join(self.name.replace("_", " ").split())

    @property
    def is_named(self) -> bool:
        return not _PLACEHOLDER.fullmatch(self.words)


def is_lineage(text: str) -> bool:
    return ";" in text or "|" in text or bool(_RANK.match(text.lstrip()))


def is_below(lineage: str, stem: str) -> bool:
    """Tell whether `lineage`, which starts with `stem`, adds ranks to it."""
    return bool(_SEPARATOR.match(lineage, len(stem)))


def split_lineage(text: str) -> tuple[str, ...]:
    """Return the ranks as written, highest first."""
    parts = _SEPARATOR.split(text.strip().removesuffix(";"))
    return tuple(part.strip() for part in parts)


def without_confidence(part: str) -> str:
    """Take mothur's ``(98)`` off one rank of a lineage."""
    return _CONFIDENCE.sub("", part)


def read_lineage(text: str) -> list[Taxon]:
    """Return the ranks, highest first, with an epithet joined to its genus."""
    parts = split_lineage(text)
    short = len(parts) > 1 and all(map(_SHORT_RANK.match, parts))
    taxa: list[Taxon] = []
    for part in parts:
        prefix = _RANK.match(part) or (_SHORT_RANK.match(part) if short else None)
        rank = prefix[prefix.lastindex or 0] if prefix else ""
        name = without_confidence(part[prefix.end() :] if prefix else part)
        taxon = Taxon(rank, name.strip(' "'))
        if _is_epithet(taxon) and taxa and taxa[-1].is_named:
            taxon = Taxon(rank or "s", f"{taxa[-1].name} {taxon.name}")
        taxa.append(taxon)
    return taxa


def _is_epithet(taxon: Taxon) -> bool:
    if not taxon.is_named or not taxon.name[0].islower():
        return False
    plain = re.fullmatch(r"[a-z/-]+", taxon.words.split()[0])
    return taxon.rank in ("s", "D_6") or (not taxon.rank and bool(plain))


Lineage = list[Taxon]


@dataclass(frozen=True)
class FeatureMatches:
    places: Array  # for each new feature, its place among the known ones, or -1
    respelled: list[tuple[str, str]]  # (new, known): the same names
    renamed: list[tuple[str, str]]  # (new, known): the same lower ranks


@lru_cache(maxsize=1)  # one prediction asks several times
def match_features(
    new: tuple[str, ...], known: tuple[str, ...], summed: bool = False
) -> FeatureMatches:
    """Pair features one to one: by ID, then by spelling, then by lower ranks.

    If both sides are `summed` to one rank, what is unassigned in a taxon pairs too.
    """
    place = {name: j for j, name in enumerate(known)}
    places = np.array([place.get(name, -1) for name in new])
    exact = int((places >= 0).sum())
    if exact in (len(new), len(known)):
        return FeatureMatches(places, [], [])
    if not any(map(is_lineage, new + known)):
        return _match_plain_names(new, known, places)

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
    if summed:
        renamed += pair(_remainder, lambda a, b: True)
    return FeatureMatches(places, respelled, renamed)


def find_features(names: Sequence[str], ids: Sequence[str]) -> Array:
    """Return the place of each of `names` among `ids`, or -1.

    A name may be spelt another way, or be only the end of a lineage.
    """
    return match_features(tuple(names), tuple(ids)).places


def _match_plain_names(
    new: tuple[str, ...], known: tuple[str, ...], places: Array
) -> FeatureMatches:
    """Pair ``Genus species`` with ``Genus_species``. `places` are the exact matches."""
    ours, theirs = (
        _unique([Taxon("", name).words for name in side]) for side in (new, known)
    )
    respelled = []
    for words, i in ours.items():
        if places[i] < 0 and words in theirs:
            places[i] = theirs[words]
            respelled.append((new[i], known[places[i]]))
    return FeatureMatches(places, respelled, [])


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
            (taxon.is_named and not _DEPENDENT.fullmatch(taxon.words))
            or _REST_OF_TAXON.fullmatch(taxon.words)
            for taxon in tail
        )
        return _names(tail) if named and len(tail) == length else None

    return key


def _remainder(taxa: Lineage) -> Hashable:
    """Key ``f__A;g__``, ``A;A_unclassified`` and ``f__A;g__uncultured`` alike."""
    named = [depth for depth, taxon in enumerate(taxa, 1) if taxon.is_named]
    if not named or named[-1] == len(taxa):
        return None
    return taxa[named[-1] - 1].words, len(taxa) - named[-1]


def _ranks_agree(a: Lineage, b: Lineage) -> bool:
    """Tell the phylum Actinobacteria from the class."""
    lowest = {
        next((taxon.rank for taxon in reversed(taxa) if taxon.words), "")
        for taxa in (a, b)
    }
    return len(lowest & set("pcofgst")) < 2
