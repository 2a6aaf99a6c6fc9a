"""Tables that list a taxon's total beside its parts."""

import re

import numpy as np

from ...errors import PAMIRError, examples
from ...numerics.arrays import Array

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
