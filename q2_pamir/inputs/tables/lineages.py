"""Taxonomic lineages, in the spellings of the common pipelines and references."""

import re
from typing import NamedTuple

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


def read_lineage(text: str) -> list[Taxon]:
    """Return the ranks, highest first, with an epithet joined to its genus."""
    parts = split_lineage(text)
    short = len(parts) > 1 and all(map(_SHORT_RANK.match, parts))
    taxa: list[Taxon] = []
    for part in parts:
        prefix = _RANK.match(part) or (_SHORT_RANK.match(part) if short else None)
        rank = prefix[prefix.lastindex or 0] if prefix else ""
        name = _CONFIDENCE.sub("", part[prefix.end() :] if prefix else part)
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
