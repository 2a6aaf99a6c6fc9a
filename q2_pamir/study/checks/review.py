"""Every check of a whole study. They run once, and not for each fold."""

import re
from dataclasses import replace

import numpy as np

from ...errors import Note, examples, warn
from ...numerics.arrays import Array
from ..metadata.covariates import learn_codings
from ..metadata.labels import words_of
from ..study import Study, check_study
from ..tables.nesting import refuse_totals
from .confounding import aliased_class_notes, check_design, design_notes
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
    check_study(study)
    check_design(study.trait, study.design)
    notes = _covariate_notes(study)
    refuse_copied_columns(study)

    abundant = table.most_abundant(_ABUNDANT)
    counts = table.dense(slice(None), abundant)
    names = [table.feature_ids[j] if table.feature_ids else str(j) for j in abundant]
    few = slice(None, None, -(-len(study) // _INSPECTED_ROWS))
    refuse_totals(counts[few], table.reads[few], names)

    notes += stray_column_notes(study) + load_notes(study)
    notes += _replicate_notes(study, counts)
    notes += _blank_notes(study)
    notes += design_notes(study.trait, study.design)
    if study.design.covariate_values is not None:
        notes += learn_codings(study.design.covariate_values)[1]
    return replace(study, notes=study.notes + notes)


def _covariate_notes(study: Study) -> list[Note]:
    if study.design.covariate_values is None:
        return []
    notes = []
    for _, column in study.design.covariate_values.items():
        known = column.dropna()
        check_role(study, known)
        notes += check_identifier(study, known)
        check_covariate(study, known)
        notes += aliased_class_notes(study.trait, known)
    check_covariate_count(study.design.covariate_values)
    return notes


def _replicate_notes(study: Study, counts: Array) -> list[Note]:
    peers = np.bincount(study.trait.y).max() if study.trait.classes else len(study)
    pairs, share = find_replicates(counts, study.design.groups, peers)
    if not len(pairs):
        return []
    ids = study.table.sample_ids
    named = [[ids[i] if ids else int(i) for i in pair] for pair in pairs[:10]]
    # A model keeps its notes, and may be shared, so they name no sample.
    warn(
        Note(
            "replicates",
            "These samples are near-identical, and in no common group: "
            + "; ".join(f"{a!r} and {b!r}" for a, b in named)
            + ("; and more." if len(pairs) > len(named) else "."),
        )
    )
    where = (
        ""
        if not study.design.grouped
        else f" that span groups of {study.design.groups_name!r}"
    )
    text = (
        f"About {share * len(study):,.0f} of {len(study):,} samples come in "
        f"near-identical sets{where}, as technical replicates or duplicates do. "
        "Counted as independent, they overstate accuracy and significance. Give each "
        "sample's specimen or subject as groups, or sum its replicates."
    )
    return [Note("replicates", text)]


def _blank_notes(study: Study) -> list[Note]:
    """Name classes that seem to be blanks, by their depth or by their label."""
    notes, reads = [], study.table.reads
    for k in np.unique(study.trait.y) if study.trait.classes else []:
        label = (study.trait.classes or [])[k]
        ratio = np.median(reads[study.trait.y == k]) / np.median(
            reads[study.trait.y != k]
        )
        if ratio < _SHALLOW:
            percent = f"{ratio:.0%}" if ratio >= 0.01 else "under 1%"
            sign = f"has {percent} of the other samples' read depth"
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
