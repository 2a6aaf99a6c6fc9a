"""Every check of a whole study. They run once, and not for each fold."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import examples, warn
from ...numerics.arrays import Array
from ..metadata.labels import words_of
from ..study import Study, check_study
from ..tables.nesting import refuse_totals
from .confounding import aliased_class_notes, check_design
from .copies import refuse_copied_columns, stray_column_notes
from .covariates import (
    check_covariate,
    check_covariate_count,
    check_identifier,
    check_role,
)
from .references import load_notes
from .replicates import find_replicates

_ABUNDANT = 400  # features that show nested totals and replicates
_INSPECTED_ROWS = 100
_SHALLOW = 0.125  # a class's depth as a share of the others', under which it is said
_BLANK = re.compile(
    r"(\w+ )?blanks?( \w+)?|ntc|no template( control)?|mock community"
    r"|(extraction|kit|pcr|reagent) (neg\w*|control|ctrl)( control)?"
)


def review(study: Study) -> Study:
    """Refuse a study that would give a wrong answer, or else add its `notes`."""
    table = study.table
    rows = np.flatnonzero(table.reads >= 1)
    used = study.relabel(rows)
    check_study(used)
    check_design(used)
    notes = _covariate_notes(used)
    refuse_copied_columns(used, rows)

    abundant = table.most_abundant(_ABUNDANT)
    counts = table.dense(rows, abundant)
    names = [table.feature_ids[j] if table.feature_ids else str(j) for j in abundant]
    few = slice(None, None, -(-len(rows) // _INSPECTED_ROWS))
    refuse_totals(counts[few], table.reads[rows][few], names)

    notes += stray_column_notes(used) + load_notes(used)
    notes += _replicate_notes(used, counts, rows)
    notes += _blank_notes(used, table.reads[rows])
    return replace(study, notes=study.notes + notes)


def _covariate_notes(study: Study) -> list[str]:
    if study.covariates is None:
        return []
    notes = []
    for _, column in study.covariates.items():
        known = column.dropna()
        check_role(study, known)
        notes += check_identifier(study, known)
        check_covariate(study, known)
        notes += aliased_class_notes(study, known)
    check_covariate_count(study.covariates)
    return notes


def _replicate_notes(study: Study, counts: Array, rows: Array) -> list[str]:
    groups = rows if study.groups is None else pd.factorize(study.groups)[0]
    peers = np.bincount(study.y).max() if study.classes else len(rows)
    pairs, share = find_replicates(counts, groups, peers)
    if not len(pairs):
        return []
    ids = study.table.sample_ids
    named = [[ids[i] if ids else int(i) for i in rows[pair]] for pair in pairs[:10]]
    # A model keeps its notes, and may be shared, so they name no sample.
    warn(
        "These samples are near-identical, and in no common group: "
        + "; ".join(f"{a!r} and {b!r}" for a, b in named)
        + ("; and more." if len(pairs) > len(named) else ".")
    )
    where = (
        "" if study.groups is None else f" that span groups of {study.groups_name!r}"
    )
    return [
        f"About {share * len(rows):,.0f} of {len(rows):,} samples come in "
        f"near-identical sets{where}, as technical replicates or duplicates do. "
        "Counted as independent, they overstate accuracy and significance. Give each "
        "sample's specimen or subject as groups, or sum its replicates."
    ]


def _blank_notes(study: Study, reads: Array) -> list[str]:
    """Name classes that seem to be blanks, by their depth or by their label."""
    notes = []
    for k in np.unique(study.y) if study.classes else []:
        label = (study.classes or [])[k]
        ratio = np.median(reads[study.y == k]) / np.median(reads[study.y != k])
        if ratio < _SHALLOW:
            percent = f"{ratio:.0%}" if ratio >= 0.01 else "under 1%"
            sign = f"has {percent} of the other samples' read depth"
        elif _BLANK.fullmatch(" ".join(words_of(label))):
            sign = "is named like a technical control"
        else:
            continue
        notes.append(
            f"The class {examples([label])} {sign}. If it holds blanks or failed "
            "samples, its features are contaminants, and telling it from the rest "
            "flatters the accuracy. List it in missing_values, or filter it out."
        )
    return notes
