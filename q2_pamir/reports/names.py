"""Short readable names for features."""

import re
from collections import Counter

from ..inputs.lineages import is_lineage, read_lineage

_ACCESSION = re.compile(r"[a-z]+\|.*")  # such as gi|123|ref


def short_name(lineage: str) -> str:
    """Return the deepest named rank of a lineage; other text is left as it is."""
    if not is_lineage(lineage) or _ACCESSION.fullmatch(lineage):
        return lineage
    named = [taxon for taxon in read_lineage(lineage) if taxon.is_named]
    if not named:
        return lineage
    last = named[-1]
    species = last.rank in ("s", "D_6")
    name = last.words if species else last.name
    # A strain's code, or an epithet whose genus is unnamed, means little alone.
    epithet = name[0].islower() and (species or (not last.rank and name.isalpha()))
    if len(named) > 1 and (last.rank == "t" or epithet):
        return f"{named[-2].words} {name}"
    return name


def readable_names(ids: list[str], lineages: dict[str, str] | None) -> list[str]:
    """Name each feature, telling namesakes apart by their IDs or a number."""
    names = [short_name((lineages or {}).get(i, i)) or '""' for i in ids]
    repeated, seen = Counter(names), Counter[str]()
    for place, (feature, name) in enumerate(zip(ids, names, strict=True)):
        if repeated[name] > 1:
            seen[name] += 1
            mark = feature[:12] if short_name(feature) == feature else seen[name]
            names[place] = f"{name} ({feature[:6] if len(feature) == 32 else mark})"
    return names
