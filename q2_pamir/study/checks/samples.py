"""Samples that are no independent hosts: runs of one specimen, and blanks."""

import re

import numpy as np

from ...errors import Note, examples, warn
from ...numerics.arrays import Array
from ..metadata.labels import words_of
from ..study import Study

_MOST_TRIED = 1000
_BLOCK = 100
_LARGEST_SET = 12
_FEW_FEATURES = 25
# A pair is told by its dispersion, which is 1 for two draws from one library, by how
# many times further off other samples are, and by the features that it rests on. The
# looser the likeness, the larger the share of samples that must show it: in real
# studies a few unrelated hosts look alike, above all where one taxon dominates.
_LIKENESSES = (  # dispersion under, others further by, features, share of samples
    (0.01, 7, 4, 0),
    (1.4, 7, 25, 0),
    (2, 4, 15, 0.15),
    (2.5, 8, 3, 0.12),
    (np.inf, 10, 4, 0.65),
)
_SHALLOW = 0.125  # a class's depth as a share of the others', under which it is said
_BLANK = re.compile(
    r"(\w+ )?blanks?( \w+)?|ntc|no template( control)?|mock community"
    r"|(extraction|kit|pcr|reagent) (neg\w*|control|ctrl)( control)?"
)


def replicate_notes(study: Study, counts: Array) -> list[Note]:
    """Count near-identical samples, by the abundant features' `counts`."""
    peers = np.bincount(study.trait.y).max() if study.trait.classes else len(study)
    pairs, share = find_replicates(counts, study.design.groups, peers)
    if not len(pairs):
        return []
    # A model keeps its notes, and may be shared, so only a warning names the samples.
    ids = study.table.sample_ids or range(len(study))
    named = "; ".join(f"{ids[a]!r} and {ids[b]!r}" for a, b in pairs[:10])
    more = "; and more" if len(pairs) > 10 else ""
    text = f"These samples are near-identical, and in no common group: {named}{more}."
    warn(Note("replicates", text))
    groups = study.design.groups_name
    where = "" if groups is None else f" that span groups of {groups!r}"
    text = (
        f"About {share * len(study):,.0f} of {len(study):,} samples come in "
        f"near-identical sets{where}, as technical replicates or duplicates do. "
        "Counted as independent, they overstate accuracy and significance. Give each "
        "sample's specimen or subject as groups, or sum its replicates."
    )
    return [Note("replicates", text)]


def find_replicates(counts: Array, groups: Array, peers: int) -> tuple[Array, float]:
    """Return near-identical pairs from different `groups`, and the share in them.

    A set is fewer than `peers` samples, so that a small, uniform class is not one.
    """
    n = len(counts)
    roots = np.sqrt(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
    roots = roots.astype(np.float32)
    tried = np.arange(n)[:: -(-n // _MOST_TRIED)]
    rank = max(min(_LARGEST_SET, n // 2, peers - 2), 1)
    found = []
    for rows in np.array_split(tried, -(-len(tried) // _BLOCK)):
        distances = 1 - roots[rows] @ roots.T
        distances[groups[rows, None] == groups] = np.inf
        twin, other = np.argpartition(distances, [0, rank])[:, [0, rank]].T
        near, features = _dispersion(counts[rows], counts[twin])
        far, _ = _dispersion(counts[rows], counts[other])
        found.append((twin, near, far / np.maximum(near, 1), features))
    twin, near, further, features = map(np.concatenate, zip(*found, strict=True))

    paired = np.zeros(len(tried), bool)
    for most, times, fewest, share in _LIKENESSES:
        if counts.shape[1] < _FEW_FEATURES:  # as with phyla, where many hosts agree
            share = max(share, 0.65)
        alike = (near < most) & (further > times) & (features >= fewest)
        if alike.mean() > share and (not share or alike.sum() >= 6):
            paired |= alike
    pairs = np.sort(np.column_stack([tried, twin])[paired], axis=1)
    if len(tried) < n:
        return np.unique(pairs, axis=0), float(paired.mean())
    return np.unique(pairs, axis=0), len(np.unique(pairs)) / n


def _dispersion(a: Array, b: Array) -> tuple[Array, Array]:
    """Return Pearson's χ² a degree of freedom for each pair of rows, and how many."""
    both = a + b
    share = (a.sum(axis=1) / np.maximum(both.sum(axis=1), 1))[:, None]
    used = both * np.minimum(share, 1 - share) >= 1
    terms = (a - both * share) ** 2 / np.maximum(both * share * (1 - share), 1e-9)
    freedom = used.sum(axis=1) - 1
    return (terms * used).sum(axis=1) / np.maximum(freedom, 1), freedom


def blank_notes(study: Study) -> list[Note]:
    """Name classes that seem to be blanks, by their depth or by their label."""
    notes = []
    for k, label in enumerate(study.trait.classes or []):
        if not (members := study.trait.y == k).any():
            continue
        ratio = 1.0 if study.table.is_profile else _relative_depth(study, members)
        if ratio < _SHALLOW:
            percent = f"{ratio:.0%}" if ratio >= 0.01 else "under 1%"
            where = " in the same batch" if study.design.batched else ""
            sign = f"has {percent} of the other samples' read depth{where}"
        elif _BLANK.fullmatch(" ".join(words_of(label))):
            sign = "is named like a technical control"
        else:
            continue
        text = (
            f"The class {examples([label])} {sign}. If it holds blanks or failed "
            "samples, its features are contaminants, and telling it from the rest "
            "flatters the accuracy. List it in missing_values, or filter it out."
        )
        notes.append(Note("blanks", text))
    return notes


def _relative_depth(study: Study, members: Array) -> float:
    """Return the `members`' median depth, as a share of the others' in their batch."""
    reads, batches, ratios = study.table.reads, study.design.batches, list[float]()
    for batch in np.intersect1d(batches[members], batches[~members]):
        here = batches == batch
        ratios.extend(reads[here & members] / np.median(reads[here & ~members]))
    return float(np.median(ratios)) if ratios else 1.0
