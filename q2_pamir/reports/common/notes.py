"""What the reports say of how a model was made, and of which samples to doubt."""

import pandas as pd
from scipy.special import bdtrc

from ...errors import Note, Scope, Severity, examples
from ...model.record import Model
from ...schema import ATYPICAL, SITE_TYPICALITY, own_typicality
from .page import Page, plural

LOW_KNOWN_FRACTION = 0.7


def adaptation_sentence(model: Model) -> str:
    """Say that a model is for one site, and what that rests on."""
    if (site := model.adaptation) is None:
        return ""
    text = f"This model was adapted to one site by {plural(site['samples'], 'sample')}"
    if not site["labelled"]:
        return (
            f"{text}, and is for it alone. None had a known trait, so it may mistake "
            "an unusual mix of hosts for the site's bias. A few known traits would "
            "show which."
        )
    text += (
        f", {site['labelled']:,} with a known trait, and is for it alone. If those "
        "traits vary, it expects the same mix of the site's other samples."
    )
    if model.fit.update is None:
        return f"{text} Its weights all come from the training study."
    share = model.fit.update.share
    amount = f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{share:.1%}"
    return (
        f"{text} Of the variation in its scores there, {amount} comes from weights "
        "learnt at the site, and the rest from the training study."
    )


def all_notes(model: Model, in_training: str = "") -> list[Note]:
    """Return the notes from fitting a model, and then those from adapting it.

    Each of the first starts with the words `in_training`.
    """
    notes = [note.reworded(in_training + note) for note in model.notes]
    at_site = model.adaptation["notes"] if model.adaptation else []
    return notes + [
        note.reworded(f"At the site adapted to: {note}") for note in at_site
    ]


def add_typicality_warning(page: Page, frame: pd.DataFrame) -> None:
    """Name atypical samples: in a warning, if more or stranger than by chance.

    At a site unlike training's, these are the samples that are odd for that site.
    """
    shares, n = own_typicality(frame), len(frame)
    low = shares[shares < ATYPICAL].sort_values(kind="stable")
    if not len(low):
        return
    what = "Atypical, with a typicality"
    if SITE_TYPICALITY in frame:
        what = f"Atypical for this site, with a {SITE_TYPICALITY}"
    text = (
        f"{what} under {ATYPICAL}: {len(low):,} of {plural(n, 'sample')} (strangest "
        f"first: {examples(low.index, 3)}). "
    )
    many = bdtrc(len(low) - 1, n, ATYPICAL) < ATYPICAL  # a binomial test
    if many or low.iloc[0] < ATYPICAL / n:
        severity = Severity.WARNING
        text += (
            f"Chance marks about {ATYPICAL:.0%} of ordinary samples. For a sample from "
            "elsewhere, a prediction may be wrong however sure it looks. Check the "
            "host, body site and protocol."
        )
    else:
        severity = Severity.INFO
        text += "That is no more than chance would give."
    note = Note("atypical-samples", text, Scope.PREDICTIONS, severity)
    page.show_notes([note], Scope.PREDICTIONS)
