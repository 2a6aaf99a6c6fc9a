"""Short readable names for features."""

import re
from collections import Counter

_RANK = re.compile(r"([a-z]|sk|D_\d+)__")
_UNINFORMATIVE = re.compile(
    r"(|NA|__|Other|sp\.?|(uncultured|unclassified|unidentified|unknown)([ _].*)?"
    r"|(.*[ _])?metagenome)",
    re.IGNORECASE,
)


def short_name(lineage: str) -> str:
    """Return the deepest named rank of a lineage; other text is left as it is."""
    parts = [part.strip() for part in re.split(r";|\|(?=[a-z]__)", lineage)]
    if len(parts) == 1 and not _RANK.match(parts[0]):
        return lineage
    named = []
    for part in parts:
        prefix = _RANK.match(part)
        name = part[prefix.end() :] if prefix else part
        if not _UNINFORMATIVE.fullmatch(name):
            named.append((prefix[1] if prefix else "", name))
    if not named:
        return lineage
    rank, name = named[-1]
    if rank == "t" and len(named) > 1:  # a strain's code means little alone
        return f"{named[-2][1].replace('_', ' ')} {name}"
    if rank == "s":
        name = name.replace("_", " ")
        if name[0].islower() and len(named) > 1:
            name = f"{named[-2][1]} {name}"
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
