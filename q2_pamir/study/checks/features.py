"""Features that are no organism's reads: strayed metadata, and totals of others."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import Note, Severity, examples
from ...numerics.arrays import Array
from ..metadata.columns import is_plain_number
from ..study import Study
from ..tables.counts import CountTable
from .covariates import beyond_chance

_FEWEST_FEATURES = 8  # fewer are a toy, which may well be built from its trait
_SIEVE = 16  # samples that rule out nearly every feature
_FINELY_GRADED = 8  # distinct values, from which a column may be a rounded feature
_LONG_SERIES = 30
_METADATA_NAME = re.compile(
    r"(host.)?(age|bmi|sex|gender|weight|height|ph|temperature|day|week|month|year|time"
    r"|timepoint|visit|group|class|label|status|batch|run|subject|patient|cage|depth)"
    r"([ _.-]\w{1,8})?",
    re.IGNORECASE,
)
_FIX = "Remove metadata from the table, so that it holds only abundances."

_CANDIDATES = 25  # a total is among the most abundant features
_ROUNDS = 12
_FEWEST_READS, _FEWEST_SAMPLES = 10, 6  # in which a candidate's parts can be judged
# In log likelihood. Enough sparse features can be fitted under anything, so each part
# has a cost. Both are tuned, so that no small subset of a real study is refused.
_COST_OF_PART, _LEAST_EVIDENCE = 3, 8
# The genes of one genome rise and fall together, and so can add up as taxa cannot.
_FUNCTION = re.compile(r"K\d{5}|EC[:_ ]?\d|COG\d|PF\d|TIGR\d|GO:|UniRef|\S*PWY")
_INSPECTED_ROWS = 100


def copied_column_notes(study: Study) -> list[Note]:
    """Stop at a feature that is the trait in any coding, or another column as it is."""
    table, design = study.table.source or study.table, study.design
    if table.shape[1] < _FEWEST_FEATURES:
        return []
    columns = [
        ("trait", pd.Series(study.trait.labels(), name=study.trait.name)),
        ("groups column", design.group_labels),
        ("batch column", design.batch_labels),
    ]
    if design.covariate_values is not None:
        columns += [("covariate", z) for _, z in design.covariate_values.items()]
    for role, column in columns:
        if column is None or column.nunique() < 2:
            continue
        find = _find_recoding if role == "trait" else _find_copy
        if (place := find(table, column.dropna())) is not None:
            feature = table.feature_ids[place] if table.feature_ids else place
            text = (
                f"The table's feature {feature!r} is the {role} {column.name!r}, or a "
                f"recoding of it: it follows that column exactly. {_FIX}"
            )
            return [Note("metadata-in-table", text, severity=Severity.STOP)]
    return []


def stray_column_notes(table: CountTable) -> list[Note]:
    """Name features that look like metadata which was not given to the fit."""
    table, notes = table.source or table, []
    names = table.feature_ids or []
    if named := [x for x in names if len(x) < 24 and _METADATA_NAME.fullmatch(x)]:
        text = f"The table has features named like metadata: {examples(named)}. {_FIX}"
        notes.append(Note("metadata-in-table", text))
    few = min(10, table.shape[1] // _FEWEST_FEATURES)
    if 0 < len(table.fractional) <= few:
        cells = table.dense(slice(None), table.fractional)
        odd = ((cells != np.rint(cells)).mean(axis=0) > 0.5) & (np.ptp(cells, 0) > 0)
        found = [names[j] if names else j for j in table.fractional[odd]]
        if found := [name for name in found if name not in named]:
            text = (
                f"The table holds whole numbers but for {examples(found)}, which may "
                f"be metadata. {_FIX}"
            )
            notes.append(Note("metadata-in-table", text))
    return notes


def _find_copy(table: CountTable, column: pd.Series) -> int | None:
    """Return a feature with the numbers of `column`, whose index holds its rows."""
    if (values := _as_numbers(column)) is None:
        return None
    rows = column.index.to_numpy()
    first = table.dense(rows[[values.argmax()]], slice(None))[0]
    places = np.flatnonzero(np.isclose(first, values.max(), rtol=1e-6))
    same = np.isclose(table.dense(rows, places), values[:, None], rtol=1e-6).all(axis=0)
    if same.any() and (
        np.median(values) > 10 or beyond_chance(column, np.log(len(first)))
    ):
        return int(places[same][0])
    return None


def _find_recoding(table: CountTable, column: pd.Series) -> int | None:
    """Return a feature that follows `column`, whose index holds its rows."""
    column, name = column.sort_values(kind="stable"), str(column.name)
    rows, values = column.index.to_numpy(), column.to_numpy()
    ordered = is_numeric_dtype(column) and column.nunique() > 2
    exact = not ordered or column.nunique() < _FINELY_GRADED
    # The ends of each level, so that a small class is among the samples.
    changes = np.flatnonzero(values[1:] != values[:-1])
    changes = changes[:: -(-len(changes) // _SIEVE)]
    spread = np.linspace(0, len(rows) - 1, _SIEVE).astype(int)
    few = np.unique(np.r_[spread, changes, changes + 1])
    sieved = table.dense(rows[few], slice(None))
    places = np.flatnonzero(_follows(sieved, values[few], ordered, exact))
    cells = table.dense(rows, places)
    for k in np.flatnonzero(_follows(cells, values, ordered, exact)):
        # Two frames with no names both number their columns.
        namesake = table.feature_ids and table.feature_ids[places[k]].lower()
        if (namesake == name.lower() and not name.isdigit()) or _is_recoding(
            pd.Series(cells[:, k], rows), column, ordered, table.shape[1]
        ):
            return int(places[k])
    return None


def _is_recoding(
    feature: pd.Series, column: pd.Series, ordered: bool, tried: int
) -> bool:
    """Tell a copy from a taxon that follows `column` by its biology, or by luck."""
    own, levels = _as_numbers(column), column.nunique()
    log_ways = np.log(2 * tried)
    if own is not None and np.allclose(feature, own, rtol=1e-6):
        if feature.median() > 10:  # which luck would hardly give
            return True
    elif ordered:
        # A taxon may well rise steadily through a short series, but not in a line.
        graded = feature.value_counts().max() <= len(feature) / 2
        if not (
            graded and (levels >= _LONG_SERIES or feature.corr(column) ** 2 > 0.98)
        ):
            return False
    elif feature.max() > min(levels, 20):  # too large for a code: a perfect marker
        return False
    else:
        log_ways = np.log(tried) + levels * np.log(feature.nunique())
    return beyond_chance(feature, log_ways) and beyond_chance(column, log_ways)


def _follows(cells: Array, values: Array, ordered: bool, exact: bool) -> Array:
    """Mark features that are a function of the sorted `values`: steady within each
    value if `exact`, and never turning back if `ordered`."""
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    blocks = np.split(cells, starts[1:])
    low = np.array([block.min(axis=0) for block in blocks])
    high = np.array([block.max(axis=0) for block in blocks])
    follows = low.min(axis=0) < high.max(axis=0)
    if exact:
        follows &= (low == high).all(axis=0)
    if ordered:
        rising = (low[1:] >= high[:-1]).all(axis=0)
        follows &= rising | (high[1:] <= low[:-1]).all(axis=0)
    return follows


def _as_numbers(column: pd.Series) -> Array | None:
    if is_numeric_dtype(column) or all(
        is_plain_number(str(x)) for x in column.unique()
    ):
        return column.to_numpy(float)
    return None


def total_notes(counts: Array, reads: Array, names: list[str]) -> list[Note]:
    """Name totals that no lineage shows, among the abundant features' `counts`."""
    few = slice(None, None, -(-len(counts) // _INSPECTED_ROWS))
    totals = _find_totals(counts[few], reads[few], names)
    if not totals or _are_mixtures(counts[few] / reads[few, None]):
        return []
    text = (
        "The table may have nested ranks: features such as "
        f"{examples([names[j] for j in totals], 3)} seem to be totals of others. If "
        "they are, each read counts several times, and the effects are wrong. Remove "
        "any row of totals. From a Kraken report, keep the rows of one rank code, such "
        "as S, or use Bracken's counts."
    )
    return [Note("totals-in-table", text)]


def _are_mixtures(shares: Array) -> bool:
    """Tell mixtures of a few sources, in which any feature is a sum of others."""
    abundant = shares[:, :40] - shares[:, :40].mean(axis=0)
    standard = abundant / np.maximum(abundant.std(axis=0), 1e-12)
    variances = np.linalg.svd(standard, compute_uv=False) ** 2
    sources = min(8, len(variances) // 3)
    return bool(variances[:sources].sum() > 0.97 * variances.sum())


def _find_totals(counts: Array, reads: Array, names: list[str]) -> list[int]:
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
