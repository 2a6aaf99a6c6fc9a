"""Read a user's table, of counts or a profile, for training or for a model."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import Note, PAMIRError, Scope, Severity, examples, settle
from ...numerics.arrays import Array
from ..limits import LARGEST_COUNT
from . import ranks
from .counts import CountTable, read_counts
from .features import FeatureMap
from .lineages import is_lineage
from .transforms import pseudocount_notes, rounding, transformation_notes

_SCALES = {1: "proportions", 100: "percentages", 10**6: "parts per million"}
_FEWEST_TOTALS = 5  # that are not alike by chance
_MOST_READS = 1e9  # in the median sample of any study
_HIGHEST_FLOOR = 25  # reads, under which a pipeline may drop counts


def read_training_table(
    matrix: Any,
    feature_ids: Any = None,
    sample_ids: Any = None,
    *,
    table_type: str = "auto",
    rank: str | int | None = None,
    taxonomy: pd.Series | None = None,
    ignore_checks: Collection[str] | None = None,
) -> CountTable:
    """Read the table that a model is to be fitted to.

    Parameters
    ----------
    matrix : DataFrame, array or sparse matrix of shape (n_samples, n_features)
        A DataFrame brings its own IDs.
    feature_ids, sample_ids : sequences of str, optional
    table_type : {'auto', 'counts', 'profile'}
    rank : str or int, optional
        The rank to which the features are summed.
    taxonomy : Series, optional
        Lineages by feature ID, which `rank` needs unless the IDs are lineages.
    ignore_checks : collection of str, optional
        Codes of the checks that may only warn.

    Returns
    -------
    CountTable
        Its `notes` say how it was read.
    """
    level = ranks.read_rank(rank)
    table = read_counts(matrix, feature_ids, sample_ids)
    if not table.reads.any():
        return table
    table = ranks.without_totals(ranks.without_strata(table), level)
    sample = table.inspected()
    sign = _sign_of_profile(table, sample)
    is_profile = sign is not None if table_type == "auto" else table_type == "profile"
    notes = pseudocount_notes(sample, not is_profile)
    notes += _value_notes(table, sample, is_profile, table_type == "profile")
    notes = settle(notes, ignore_checks or ())
    describe = _profile_notes if is_profile else _count_notes
    notes += describe(table, sign, asked=table_type != "auto")

    table = ranks.without_unassigned(table, ())
    if is_profile or level is not None:
        table = replace(table, source=table)
    if is_profile:
        table = table.as_profile()
    if level is not None:
        table = ranks.summed_to_rank(table, level, taxonomy)
    table = replace(table, type_is_forced=is_profile != (sign is not None))
    return table.noting(*notes)


def read_new_table(
    features: FeatureMap,
    matrix: Any,
    feature_ids: Any = None,
    sample_ids: Any = None,
    *,
    taxonomy: pd.Series | None = None,
    ignore_checks: Collection[str] | None = None,
) -> CountTable:
    """Read a table as the one that gave `features` was read.

    It is of the training table's type unless its values show otherwise, since a few
    samples say little. The parameters are those of `read_training_table`, and
    `ignore_checks` is the model's own.
    """
    table = read_counts(matrix, feature_ids, sample_ids)
    known, notes = features.ids or [], []
    is_profile = features.is_profile
    if table.reads.any():
        if known and not set(table.feature_ids or ()) <= set(known):
            table = ranks.without_strata(table)
            wanted = features.rank or ranks.usual_rank(known)
            table = ranks.without_totals(table, wanted)
        sample = table.inspected()
        is_profile = _is_new_profile(table, sample, features)
        if features.has_zeros:  # else the model itself was fitted to a pseudocount
            notes += pseudocount_notes(sample, not is_profile)
        notes += _value_notes(table, sample, is_profile, features.is_profile)
        notes = _settle_for_model(notes, ignore_checks or ())
    if is_profile != features.is_profile:
        kinds = {True: "relative abundances", False: "counts"}
        text = (
            f"The model was fitted to {kinds[features.is_profile]}, and this table "
            f"holds {kinds[is_profile]}. It was predicted all the same. Check that "
            "both come from one profiler and reference."
        )
        notes.append(Note("other-table-type", text, Scope.PREDICTIONS))

    if known:
        table = ranks.without_unassigned(table, known)
    if is_profile:
        table = table.as_profile()
    if features.rank and not _has_rank(table, features, taxonomy):
        table = ranks.summed_to_rank(table, features.rank, taxonomy)
    return table.noting(*notes)


def _has_rank(table: CountTable, features: FeatureMap, taxonomy: Any) -> bool:
    """Tell whether the features are the model's own taxa, under their bare names."""
    ids = table.feature_ids
    if taxonomy is not None or not ids or any(map(is_lineage, ids)):
        return False
    known = table.reads_in(features.match(table).places >= 0)
    return bool(known.sum() > table.reads.sum() / 4)


def _settle_for_model(notes: list[Note], ignored: Collection[str]) -> list[Note]:
    """Do as `settle`, in words for a user who has no ignore_checks to give."""
    for note in notes:
        if note.code not in ignored:
            raise PAMIRError(
                f"{note} If this guess is wrong, fit the model with {note.code!r} in "
                "ignore_checks.",
                code=note.code,
            )
    return [Note(note.code, note, Scope.PREDICTIONS) for note in notes]


def _value_notes(
    table: CountTable, sample: Any, is_profile: bool, expects_profile: bool
) -> list[Note]:
    """Stop at values that are neither counts nor relative abundances."""
    totals = table.reads[table.reads > 0]
    if not is_profile:
        _check_counts(table)
    elif _are_closed(totals):  # as no transformed table is
        return []
    elif abs(np.median(totals) - 1) < 0.05 and rounding(sample.data) > 1e-5:
        return []  # coarse rounding moves a total as far as a logarithm would
    # Logarithms can sum to about 100, but seldom have it for a ceiling.
    scaled = totals.max() <= 1.01 or bool(_is_round(totals.max()))
    as_counts = not (is_profile and (expects_profile or scaled))
    notes = transformation_notes(sample, as_counts)
    if expects_profile or _is_round(totals).all():
        return notes
    return _mixture_notes(table) + notes


def _check_counts(table: CountTable) -> None:
    if len(table.fractional) and table.reads.max() <= 1.01:
        raise PAMIRError(
            "table_type is 'counts', but the table holds proportions: no sample sums "
            "to more than 1. Set table_type to 'profile' or 'auto'.",
            code="table-type",
        )
    if table.reads.max() > LARGEST_COUNT and table.matrix.max() > LARGEST_COUNT:
        raise PAMIRError(
            f"The count {table.matrix.max():g} is over the limit of {LARGEST_COUNT:g}. "
            "If the values are not reads, set table_type to 'profile'.",
            code="too-large",
        )


def _mixture_notes(table: CountTable) -> list[Note]:
    """Stop at some samples of proportions or percentages among counts."""
    if not len(table.fractional):
        return []
    reads, ids = table.reads, table.sample_ids or range(table.shape[0])
    for total in (1, 100):
        deep = reads > 2 * total
        rows = np.flatnonzero((reads >= total / 2) & (reads <= 1.01 * total))
        if not len(rows) or not deep.any():
            continue
        fractions = np.ravel((table.matrix != np.rint(table.matrix)).sum(axis=1))
        rows = rows[fractions[rows] >= 3]
        if fractions[deep].any():  # among estimated counts, a shallow sample is no sign
            rows = rows[reads[rows] >= 0.99 * total]
            if len(rows) < max(3, deep.sum() / 20):
                continue
        if len(rows) and np.median(np.delete(reads, rows)) > 2 * total:
            text = (
                f"{len(rows):,} of the table's {len(reads):,} samples hold "
                f"{_SCALES[total]}, and the rest hold counts: "
                f"{examples([ids[i] for i in rows], 3)} are fractional and sum to "
                f"{total} or less. Use counts for all, or set table_type to "
                "'profile'. From Bracken's combined table, keep only the columns that "
                "end in _num."
            )
            return [Note("mixed-table", text, severity=Severity.STOP)]
    return []


def _is_new_profile(table: CountTable, sample: Any, features: FeatureMap) -> bool:
    totals, fractional = table.reads[table.reads > 0], len(table.fractional) > 0
    proportions = fractional and totals.max() <= 1.01
    if features.type_is_forced:  # the signs were wrong for such tables
        return features.is_profile or proportions
    if features.type_is_forced is None and totals.max() > 101:
        return False  # such a model may have been fitted to CPM, as counts
    like_reads = not fractional and _usual_least(sample) <= _HIGHEST_FLOOR
    if features.is_profile and (not like_reads or _is_round(totals).all()):
        return True
    if sample.nnz < _FEWEST_TOTALS:  # so few values can sum to anything
        return proportions or (fractional and _are_closed(totals))
    return _sign_of_profile(table, sample) is not None


def _usual_least(sample: Any) -> float:
    return float(np.median(np.minimum.reduceat(sample.data, sample.indptr[:-1])))


def _sign_of_profile(table: CountTable, sample: Any) -> str | None:
    """Say what shows that the totals are not reads, if anything does."""
    totals, values = table.reads[table.reads > 0], sample.data
    whole = (values == np.rint(values)).mean()
    # Estimated counts can sum to anything, but where they are few, many are whole.
    if len(table.fractional) and (whole <= 0.3 or _are_closed(totals)):
        if sign := _sign_in_totals(totals, _usual_least(sample)):
            return sign
    if len(table.fractional) and totals.max() <= 1.01:
        return "no sample sums to more than 1"
    if len(table.fractional) and ranks.is_from_humann(table.given_ids or []):
        return "its rows are HUMAnN's"
    if whole == 1 and _are_rounded_shares(sample):
        return f"each sample sums to about {np.median(totals):,.0f}"
    if np.median(totals) > _MOST_READS:
        return f"its samples sum to about {np.median(totals):.1g}"
    if _are_rescaled_counts(sample):
        return "each sample's values are multiples of a unit of its own"
    return None


def _sign_in_totals(totals: Array, least: float) -> str | None:
    """Read the `totals` of fractional samples, whose usual `least` value is given."""
    top, middle = totals.max(), np.median(totals)
    several = len(totals) >= _FEWEST_TOTALS
    even = several and middle >= 0.95 * top
    if _is_round(totals).all() or (even and _is_round(top)):
        scales = [name for total, name in _SCALES.items() if _near(totals, total).any()]
        return f"its values are {' or '.join(scales)}"
    if even:
        return "its values are fractional, and its samples have nearly one total"
    # Filtering features afterwards leaves totals somewhat under 100.
    if 1.01 < top <= 101 and (least < 0.1 or (several and top >= 90 and middle >= 50)):
        return "its values are fractional, and no sample sums to more than 100"
    return None


def _near(totals: Array, total: float) -> Array:
    return np.abs(totals / total - 1) <= 0.01


def _is_round(totals: Any) -> Array:
    return np.any([_near(totals, total) for total in _SCALES], axis=0)


def _are_closed(totals: Array) -> bool:
    """Tell whether the samples were scaled to a total, and have lost little since."""
    if len(totals) < _FEWEST_TOTALS:
        return any(np.allclose(totals, total, rtol=1e-4) for total in _SCALES)
    return bool(np.median(totals) >= 0.995 * totals.max())


def _are_rounded_shares(sample: Any) -> bool:
    """Tell whole numbers that miss 100 or a million, both ways, only by rounding.

    Rarefied counts meet their total exactly, or fall short once they are filtered.
    """
    totals = np.ravel(sample.sum(axis=1))
    reach = np.diff(sample.indptr) / 2
    return len(totals) >= _FEWEST_TOTALS and any(
        totals.max() > total
        and (np.abs(totals - total) <= np.minimum(reach, total / 10)).all()
        for total in (100, 10**6)
    )


def _are_rescaled_counts(sample: Any) -> bool:
    """Tell counts that were multiplied by a factor for each sample, such as its load.

    The steps between a sample's smallest values are then multiples of one read's worth.
    """
    rows = np.split(sample.data, sample.indptr[1:-1])[:20]
    if all(row.min() < 10 and (row == np.rint(row)).all() for row in rows):
        return False
    finest = 20 * rounding(np.concatenate(rows))  # below it, steps are only decimals
    units = []
    for row in rows:
        steps = np.diff(np.unique(row)[:30])
        if len(steps) >= 8 and (unit := steps.min()) >= finest:
            small = steps[steps < 20 * unit] / unit
            if len(small) >= 6 and np.abs(small - np.rint(small)).max() < 0.15:
                units.append(unit)
    return len(units) > max(len(rows) / 2, 2) and max(units) > 1.1 * min(units)


def _count_notes(table: CountTable, sign: str | None, asked: bool) -> list[Note]:
    """Say that the values were taken for reads, if that is in any doubt."""
    if sign:
        text = (
            f"The table was read as counts, as table_type asks, though {sign}. If its "
            "totals are not reads, the results are surer than they should be."
        )
        return [Note("table-type", text)]
    if asked or len(table.fractional) < table.shape[1] / 2:
        return []
    text = (
        "The table's fractional values were read as estimated counts of reads. If they "
        "are percentages, CPM or RPK, set table_type to 'profile'."
    )
    severity = Severity.WARNING if table.reads.max() <= 101 else Severity.INFO
    return [Note("table-type", text, severity=severity)]


def _profile_notes(table: CountTable, sign: str | None, asked: bool) -> list[Note]:
    why = "as table_type asks" if asked else f"since {sign}"
    text = f"The table was read as a profile of relative abundances, {why}."
    notes = [Note("table-type", text, severity=Severity.INFO)]
    totals = table.reads[table.reads > 0]
    varied = totals.max() > 2 * totals.min() and totals.max() > 1.01 * max(_SCALES)
    if varied and not asked and not ranks.is_from_humann(table.given_ids or []):
        text = (
            f"The samples' totals run from {totals.min():.3g} to {totals.max():.3g} "
            "and are not reads, so only shares of them were compared. If the values "
            "are absolute amounts, such as cells per gram, give each sample's total as "
            "total_load, and the effects will be absolute too."
        )
        notes.append(Note("absolute-abundances", text, Scope.EFFECTS))
    return notes
