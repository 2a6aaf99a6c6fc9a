"""Every check of a whole study. They run once, and not for each fold."""

from collections.abc import Collection
from dataclasses import replace

from ...errors import settle
from ..study import Study, check_study
from .confounding import check_design, design_notes
from .covariates import covariate_notes
from .features import copied_column_notes, stray_column_notes, total_notes
from .references import load_notes
from .samples import blank_notes, replicate_notes

_ABUNDANT = 400  # features that show totals and replicates


def review(study: Study, ignore_checks: Collection[str] | None = None) -> Study:
    """Refuse a study that would give a wrong answer, or else add its `notes`.

    Guesses whose codes are in `ignore_checks` only warn.
    """
    table, ignored = study.table, ignore_checks or ()
    check_study(study)
    check_design(study.trait, study.design)
    abundant = table.most_abundant(_ABUNDANT)
    counts = table.dense(slice(None), abundant)
    names = [table.feature_ids[j] if table.feature_ids else str(j) for j in abundant]

    notes = [*study.notes, *table.notes]
    if study.design.total_load is not None:  # which is what that note asks for
        notes = [note for note in notes if note.code != "absolute-abundances"]
    notes += covariate_notes(study, ignored)
    notes += settle(copied_column_notes(study), ignored)
    notes += stray_column_notes(table)
    notes += total_notes(counts, table.reads, names)
    notes += load_notes(study)
    notes += replicate_notes(study, counts)
    notes += blank_notes(study)
    notes += design_notes(study.trait, study.design)
    return replace(
        study, table=replace(table, source=None), notes=list(dict.fromkeys(notes))
    )
