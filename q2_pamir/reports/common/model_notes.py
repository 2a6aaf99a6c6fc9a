"""What both reports on a model say of how it was made."""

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


def all_notes(model: Model) -> list[str]:
    at_site = (model.adaptation or {}).get("notes", [])
    return model.notes + [f"At the site adapted to: {note}" for note in at_site]


def warnings_of(model: Model) -> list[str]:
    return [note for note in all_notes(model) if not is_routine(note)]


def is_routine(note: str) -> bool:
    """Tell a note on gaps in a covariate, which nearly every study has."""
    return "has no value" in note
