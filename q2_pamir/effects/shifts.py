"""Name what makes many features move together.

Host reads, a second library stacked in the table, and runs that were processed apart
all move many shares at once. Each is a part of the table: a feature, a clade or a set
of samples. So one test serves. Each suspect is set apart, shares are compared again
within it and within the rest, and it is the cause if most of the shift has then gone.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import Note, Scope, examples, warn
from ..numerics.algebra import principal_factors, span
from ..numerics.arrays import Array
from ..study.study import Study
from ..study.tables.lineages import is_lineage, split_lineage

_MOST_SAMPLES, _MOST_FEATURES = 1000, 1000  # that are looked at
_JUDGED = 150  # the commonest features, by which a shift is measured
_CLEAR, _FOLD = 2.0, 1.5  # the t and the fold change from which a feature has moved
_MANY, _SEVERAL = 0.2, 6  # the share of those judged that is a shift, and their number
_MOST_LEFT = 0.4  # of a shift's sum of squares, once its cause is set apart
_AS_GOOD = 0.05  # the same share, within which two suspects do equally well
_ABUNDANT = 5  # features that are suspects, alone and together
_MOST_TURNOVER = 0.2  # among the rest, if a few features are to be all that changed
_OWN_SHARE = 0.1  # of their reads, that each of two sets of samples has to itself

_CODE = "features-move-together"
_FILTER = (
    "If it is the host, an organelle or a contaminant, filter it out and fit again."
)
_OF_A_FEW = (
    f"{_FILTER} If it alone has changed, the other features' shares mislead, and their "
    "changes against the typical feature do not. If the rest were all depleted, those "
    "changes can have the wrong sign. Only total_load or reference_features can tell."
)
_OF_A_LIBRARY = (
    "Its features move as one block. If they come from a library of their own, as ITS "
    "beside 16S, the block shows only its read depth, and both the effects and the "
    "shares mislead: fit each library apart."
)
_OF_A_CLADE = (
    "If the shift is real, no feature is typical, and a change against the typical "
    "feature can have the wrong sign. Then read the changes in share. For absolute "
    "changes, give total_load or reference_features."
)


@dataclass(frozen=True)
class Cause:
    note: Note
    misleads_shares: bool = False  # and not the changes against the typical feature


@dataclass(frozen=True)
class _Suspect:
    name: str
    advice: str
    features: Array | None = None  # marks some of `_Shares.columns`
    samples: Array | None = None  # or of `_Shares.rows`


class _Shares:
    """A quick regression of log shares on the trait's sides, in part of a study."""

    def __init__(self, study: Study, within_groups: bool) -> None:
        self.rows = np.arange(len(study))[:: -(-len(study) // _MOST_SAMPLES)]
        self.columns = study.table.most_abundant(_MOST_FEATURES)
        ids = study.table.feature_ids
        self.names = np.array([ids[j] if ids else j for j in self.columns], object)
        self.counts = study.table.dense(self.rows, self.columns)
        self.totals = np.maximum(self.counts.sum(axis=1, keepdims=True), 1)
        carriers = np.count_nonzero(self.counts, axis=0)
        self.judged = np.argsort(-carriers, kind="stable")[:_JUDGED]
        self.many = max(_MANY * len(self.judged), _SEVERAL)

        design, sides = study.design.take(self.rows), study.trait.sides()[self.rows]
        self.sides = 1.0 * (sides[:, None] == np.unique(sides))
        blocks = [design.batches, design.groups] if within_groups else [design.batches]
        indicators = [np.eye(codes.max() + 1)[codes] for codes in blocks]
        self._nuisance = span(np.hstack([*indicators, design.coded(None).covariates]))
        # Across groups, a group's samples say little more than one of them.
        self._repeats = 1 if within_groups else design.size / (design.groups.max() + 1)

    def changes(self, suspect: _Suspect | None = None) -> Array:
        """Return the t of each judged change, (sides, features); 0 if it is unclear."""
        totals, nuisance = self.totals, self._nuisance
        if suspect is not None and suspect.features is not None:
            sums = self.counts @ np.column_stack([~suspect.features, suspect.features])
            totals = np.maximum(sums, 1)[:, 1 * suspect.features[self.judged]]
        if suspect is not None and suspect.samples is not None:
            nuisance = span(np.column_stack([nuisance, suspect.samples]))
        # One floor for all samples, which even the shallow ones reach.
        floors = 1 / np.quantile(totals, 0.1, axis=0)
        logs = np.log(self.counts[:, self.judged] / totals + floors)
        logs -= nuisance @ (nuisance.T @ logs)
        sides = self.sides - nuisance @ (nuisance.T @ self.sides)

        squares = np.sum(sides**2, axis=0)[:, None] + 1e-9
        slopes = sides.T @ logs / squares
        freedom = max(len(logs) - nuisance.shape[1] - 1, 1) / self._repeats
        variances = (np.sum(logs**2, axis=0) / squares - slopes**2) / freedom
        clear = slopes**2 > np.maximum(_CLEAR**2 * variances, np.log(_FOLD) ** 2)
        return clear * slopes / np.sqrt(np.maximum(variances, 1e-12))

    def turnover(self, suspect: _Suspect) -> float:
        """Return the share of the other features' reads that clear changes move."""
        rest = self.counts * ~np.asarray(suspect.features)
        rest = rest[:, self.judged] / np.maximum(rest.sum(axis=1, keepdims=True), 1)
        sides, others = (s / s.sum(axis=0) for s in (self.sides, 1 - self.sides))
        moves = np.abs((sides - others).T @ rest) * (self.changes(suspect) != 0)
        return float(moves.sum(axis=1).max() / 2)


def find_cause(study: Study, within_groups: bool, one_sided: bool) -> Cause | None:
    """Return the part of the table that makes many shares move, if one part does.

    Parameters
    ----------
    study : Study
    within_groups : bool
        Whether the effects are changes within groups.
    one_sided : bool
        Whether the typical feature is in doubt already. If it is not, what may well be
        biology is no suspect: only a kingdom or a set of samples is.
    """
    shares = _Shares(study, within_groups)
    changes = shares.changes()
    moved = np.count_nonzero(changes, axis=1).max()
    if moved <= _SEVERAL:
        return None

    suspects = list(_separate_samples(shares))
    if one_sided:
        suspects += _abundant_features(shares)
    if one_sided or moved > shares.many:
        suspects += _clades(study, shares, one_sided)
    left = [np.sum(shares.changes(s) ** 2) / np.sum(changes**2) for s in suspects]
    # They are in order of how plain an account each gives.
    enough = min(_MOST_LEFT, min(left, default=0) + _AS_GOOD)
    for suspect, share in zip(suspects, left, strict=True):
        if share > enough:
            continue
        if suspect.samples is not None:
            _name_samples(study, shares.rows[suspect.samples])
        still_moved = np.count_nonzero(shares.changes(suspect), axis=1).max()
        advice, alone = suspect.advice, suspect.advice is _OF_A_FEW
        # Where a taxon blooms after an antibiotic, the rest are not what they were.
        if alone and shares.turnover(suspect) > _MOST_TURNOVER:
            advice, alone = f"{_FILTER} {_OF_A_CLADE}", False
        text = (
            f"{suspect.name} makes many features move together. The shares of {moved} "
            f"of the {len(shares.judged)} commonest features differ, and of "
            f"{still_moved} once it is set apart. {advice}"
        )
        return Cause(Note(_CODE, text, Scope.EFFECTS), alone)
    return None


def _abundant_features(shares: _Shares) -> Iterator[_Suspect]:
    """Yield each abundant feature, and then those that rise on one side together."""
    places = np.arange(len(shares.names))
    for place in places[:_ABUNDANT]:
        name = f"The feature {examples(shares.names[[place]])}"
        yield _Suspect(name, _OF_A_FEW, places == place)
    sizes = shares.counts / shares.totals
    for side in shares.sides.T == 1:
        gains = sizes[side].mean(axis=0) - sizes[~side].mean(axis=0)
        rising = np.argsort(-gains)[:_ABUNDANT]
        rising = rising[gains[rising] > gains.max() / 10]
        for count in range(2, len(rising) + 1):
            name = f"The set of features {examples(shares.names[rising[:count]])}"
            yield _Suspect(name, _OF_A_FEW, np.isin(places, rising[:count]))


def _clades(study: Study, shares: _Shares, lower_ranks: bool) -> Iterator[_Suspect]:
    """Yield the clades that could move many shares: the highest, and then the least."""
    members = defaultdict(list)
    taxonomy = {} if study.taxonomy is None else study.taxonomy
    for place, name in enumerate(map(str, shares.names)):
        lineage = taxonomy.get(name, name)
        ranks = split_lineage(lineage) if is_lineage(lineage) else ()
        for depth in range(1, len(ranks) + 1 if lower_ranks else 2):
            members[ranks[:depth]].append(place)

    sizes, seen = np.mean(shares.counts / shares.totals, axis=0), set()
    for ranks in sorted(members, key=lambda ranks: (len(ranks), len(members[ranks]))):
        places = tuple(members[ranks])
        if not ranks or places in seen or not 1 < len(places) < len(sizes):
            continue
        seen.add(places)
        block = np.isin(np.arange(len(sizes)), places)
        name = f"The clade {examples(ranks[-1:])}"
        if block[shares.judged].sum() > shares.many / 2:
            yield _Suspect(
                name, _OF_A_LIBRARY if len(ranks) == 1 else _OF_A_CLADE, block
            )
        elif lower_ranks and sizes[block].sum() > _MANY / 2:
            yield _Suspect(name, _OF_A_FEW, block)


def _separate_samples(shares: _Shares) -> Iterator[_Suspect]:
    """Yield the smaller of two sets of samples that share few features, if any do."""
    present, sizes = 1.0 * (shares.counts > 0), shares.counts / shares.totals
    centred = present - present.mean(axis=0)
    for scores in principal_factors(centred, 3) @ centred.T:
        samples = scores > (scores.min() + scores.max()) / 2
        for _ in range(3):  # each sample joins the set whose own features it has
            own, lacking = _exclusive(present, samples), _exclusive(present, ~samples)
            samples = present @ own > present @ lacking
        samples = ~samples if samples.mean() > 0.5 else samples
        own, lacking = _exclusive(present, samples), _exclusive(present, ~samples)
        # A loss on one side alone is as likely an antibiotic's work.
        if min(own.sum(), lacking.sum()) < _SEVERAL:
            continue
        held = np.median(sizes[samples] @ own), np.median(sizes[~samples] @ lacking)
        if min(held) > _OWN_SHARE:
            yield _run_apart(samples, shares.names[own], shares.names[lacking])
            return


def _exclusive(present: Array, samples: Array) -> Array:
    """Mark the features that many of `samples` have, and next to no others."""
    if min(samples.sum(), np.sum(~samples)) < 3:
        return np.zeros(present.shape[1], bool)
    inside, outside = present[samples].mean(axis=0), present[~samples].mean(axis=0)
    return (inside > 0.3) & (outside < inside / 20)


def _run_apart(samples: Array, own: Array, lacking: Array) -> _Suspect:
    advice = (
        f"Only they have {examples(own[:2])}, and they lack {examples(lacking[:2])}. "
        "If they are a run that was trimmed, denoised or classified apart, both the "
        "effects and the shares mislead: process all runs alike, and give the run as "
        "batch. If they are another habitat, read the changes in share."
    )
    name = f"A set of {samples.mean():.0%} of the samples, with features of its own,"
    return _Suspect(name, advice, samples=samples)


def _name_samples(study: Study, rows: Array) -> None:
    """Warn, since a model may be shared, and so the notes that it keeps name no one."""
    ids = study.table.sample_ids or range(len(study))
    named = examples(ids[row] for row in rows)
    text = f"These samples share few features with the rest: {named}."
    warn(Note(_CODE, text, Scope.EFFECTS))
