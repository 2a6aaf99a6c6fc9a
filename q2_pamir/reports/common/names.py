"""Short readable names for features."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

from ...study.tables.lineages import is_lineage, read_lineage

_ACCESSION = re.compile(r"[a-z]+\|.*")  # such as gi|123|ref
_HASH = re.compile(r"[0-9a-f][0-9a-f-]{23,}", re.IGNORECASE)
# A database's key: UNITE's species hypotheses, BOLD's bins, accessions and OTU numbers.
_KEY = (
    r"(sh__)?SH\d{5,}(\.\d+FU)?(_re[fp]s\w*)?|BOLD:\w+|((RS|GB)_)?GC[AF]_[\d.]+"
    r"|([A-Z]{2}_)?[A-Z]{1,6}_?\d{5,}(\.\d+)+"
)
_RECORD = re.compile(_KEY + r"|[A-Z]{1,2}_?\d{5,}|\d+|(?i:z?OTU|ASV|denovo)[ _]?\d+")
_RECORD_AT_END = re.compile(rf"[ _]({_KEY})$")
# A taxon that awaits a name, such as UCG-005, CAG-83, S24-7 or UBA1234.
_PROVISIONAL = re.compile(r"[A-Z\d]{1,8}[-_]?\d|\d|[a-z]{1,5}[A-Z]*-?\d")
_ENTITY = re.compile(r"&#?\w+;")  # such as &beta; in a pathway's name
_SEQUENCE = re.compile(r"[ACGTUN]{30,}", re.IGNORECASE)


def short_name(lineage: str) -> str:
    """Return the deepest named rank of a lineage; other text is left as it is."""
    # The semicolon of an entity parts no ranks, so a private character holds its place.
    held = _ENTITY.sub(lambda entity: entity[0][:-1] + "\ue000", lineage)
    return _deepest_name(held).replace("\ue000", ";")


def _deepest_name(lineage: str) -> str:
    if not is_lineage(lineage) or _ACCESSION.fullmatch(lineage):
        return lineage
    taxa = [
        taxon._replace(name=_RECORD_AT_END.sub("", taxon.name))
        for taxon in read_lineage(lineage)
        if not (_RECORD.fullmatch(taxon.name) or is_code(taxon.name))
    ]
    named = [taxon for taxon in taxa if taxon.is_named]
    if not named:
        return lineage
    last = named[-1]
    species = last.rank in ("s", "D_6")
    name = last.words if species else last.name
    # A strain's code, or an epithet whose genus is unnamed, means little alone.
    epithet = name[0].islower() and (species or (not last.rank and name.isalpha()))
    if last.rank == "t" or epithet or _PROVISIONAL.match(name):
        above = [taxon for taxon in named[:-1] if not _PROVISIONAL.match(taxon.name)]
        if above:
            return f"{above[-1].words} {name}"
    return name


def is_code(name: str) -> bool:
    """Tell whether `name` is a hash or a sequence, which tells a reader nothing."""
    return bool(_SEQUENCE.fullmatch(name) or _HASH.fullmatch(name))


def readable_names(ids: list[str], lineages: dict[str, str] | None) -> list[str]:
    """Name each feature, telling namesakes apart by their IDs or a number."""
    shorten = cache(short_name)  # many features share a lineage
    names = [shorten((lineages or {}).get(i, i)) or '""' for i in ids]
    # A feature's own ID says more than "uncultured bacterium" does.
    names = [
        feature if _says_nothing(name) else name
        for feature, name in zip(ids, names, strict=True)
    ]
    names = [f"{_start(name, 8)}…" if is_code(name) else name for name in names]
    for place in _remainders(ids):
        names[place] += " (unclassified)"
    repeated, seen = Counter(names), Counter[str]()
    marked = []
    for feature, name in zip(ids, names, strict=True):
        if repeated[name] > 1 and shorten(feature) == feature:
            name += f" ({_start(feature, 6) if is_code(feature) else feature[:12]})"
        marked.append(name)
    repeated = Counter(marked)
    for place, name in enumerate(names):
        if repeated[marked[place]] > 1:
            seen[name] += 1
            marked[place] = f"{name} ({seen[name]})"
    return marked


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join `names` as a sentence would, counting those past the `most`."""
    parts = list(names[:most])
    if len(names) > most:
        parts.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _remainders(ids: list[str]) -> list[int]:
    """Find lineages with others below them, which hold only what those do not."""
    paths = {
        place: tuple(taxon.name for taxon in read_lineage(feature) if taxon.is_named)
        for place, feature in enumerate(ids)
        if is_lineage(feature)
    }
    parents = {path[:k] for path in paths.values() for k in range(1, len(path))}
    return [place for place, path in paths.items() if path in parents]


def _says_nothing(name: str) -> bool:
    if "uncultured" not in name.lower() and "unidentified" not in name.lower():
        return False
    return not any(
        taxon.is_named and not _RECORD.fullmatch(taxon.name)
        for taxon in read_lineage(name)
    )


def _start(code: str, length: int) -> str:
    """Sequences all start alike, so they go by the hash that QIIME 2 gives them."""
    if _SEQUENCE.fullmatch(code):
        code = hashlib.md5(code.encode(), usedforsecurity=False).hexdigest()
    return code[:length]
