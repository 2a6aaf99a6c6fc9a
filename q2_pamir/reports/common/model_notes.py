"""What the reports on a model say of how it was made."""

from ...errors import Note, Scope, Severity
from ...model.record import Model
from .page import plural


def adaptation_sentence(model: Model) -> str:
    """Say that a model is for one site, and what that rests on."""
    if (site := model.adaptation) is None:
        return ""
    text = f"This model was adapted to one site by {plural(site['samples'], 'sample')}"
    if site["labelled"]:
        return (
            f"{text}, {site['labelled']:,} with a known trait, and is for it alone. If "
            "those traits vary, it expects the same mix of the site's other samples."
        )
    return (
        f"{text}, and is for it alone. None had a known trait, so it may mistake an "
        "unusual mix of hosts for the site's bias. A few known traits would show which."
    )


def all_notes(model: Model) -> list[Note]:
    """Return the notes from fitting a model, and then those from adapting it."""
    notes = [_as_note(note) for note in model.notes]
    for note in map(_as_note, (model.adaptation or {}).get("notes", [])):
        notes.append(note.reworded(f"At the site adapted to: {note}"))
    return notes


def warnings_of(model: Model, *scopes: Scope) -> list[Note]:
    """Return a model's warnings: those of these `scopes`, if any are given."""
    return [
        note
        for note in all_notes(model)
        if note.is_warning and (note.scope in scopes or not scopes)
    ]


def _as_note(note: str) -> Note:
    if isinstance(note, Note):
        return note
    severity = Severity.INFO if is_routine(note) else Severity.WARNING
    return Note("uncoded", note, severity=severity)


def is_routine(note: str) -> bool:
    """Tell a note on gaps in a covariate, which nearly every study has."""
    return "has no value" in note
