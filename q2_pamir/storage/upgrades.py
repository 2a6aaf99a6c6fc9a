"""What older formats lack, supplied once, on load. Nothing else knows of versions.

A field that has a default needs nothing here.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Note, Scope, Severity
from ..model.effects import upgrade_effects
from ..model.record import Model
from ..paper.records import Support
from ..predictor.held_out import NORMAL
from ..predictor.records import SiteModel
from ..schema import PROBABILITY
from ..stored import Axes
from ..study.metadata.labels import choose_positive
from ..validation.records import Validation
from .fields import PARTS, Reader, to_json

# Notes were once plain text. The first phrase that one has says what it is: the
# arguments of `Note`, less its text.
_NOTES: dict[str, tuple[Any, ...]] = {
    "is one whole group of": ("class-is-one-group",),
    "are predicted as a new batch": ("new-batch", Scope.PREDICTIONS),
    "too few to show how batches differ": ("few-batches", Scope.NEW_BATCH),
    "of its variation is within batches": ("trait-nearly-follows-batch",),
    "are alone in their batch": ("alone-in-batch",),
    "cannot be told from the class": ("covariate-marks-class",),
    "can leave probabilities too sure": ("small-class", Scope.PREDICTIONS),
    "too narrow for a new batch": ("narrow-intervals", Scope.NEW_BATCH),
    "too narrow for a new group": ("narrow-intervals", Scope.PREDICTIONS),
    "They are predicted without it": ("covariate-gaps", Scope.PREDICTIONS),
    "has no value": ("covariate-gaps", Scope.STUDY, Severity.INFO),
    "but are not adjusted for it": ("covariate-lacking-in-batch", Scope.EFFECTS),
    "disagrees with the difference across": ("within-between-disagree", Scope.EFFECTS),
    "move together that none is typical": ("features-move-together", Scope.EFFECTS),
    "Too few samples or groups for": ("fewer-folds", Scope.PREDICTIONS, Severity.INFO),
    "were not trained on": ("groups-span-batches", Scope.PREDICTIONS, Severity.INFO),
    "had no training sample of": ("class-not-in-training", Scope.PREDICTIONS),
    "could not tell the trait from": ("confounded-splits", Scope.PREDICTIONS),
    "known-fraction": ("unknown-reads", Scope.PREDICTIONS),
    "No sample has a read of": ("absent-features", Scope.PREDICTIONS),
    "matched the model's": ("features-matched", Scope.PREDICTIONS, Severity.INFO),
    "not used, since the model": ("not-used", Scope.PREDICTIONS),
    "outside its range in training": ("covariate-units", Scope.PREDICTIONS),
    "levels that the model did not learn": ("covariate-gaps", Scope.PREDICTIONS),
    "was left out: it": ("covariate-left-out",),
    "seem to come from one subject": ("covariate-may-be-id",),
    "consecutive numbers, and is read as": ("covariate-may-be-id",),
    "One such value can dominate": ("extreme-values",),
    "Remove metadata from the table": ("metadata-in-table",),
    "as logarithms and qPCR cycles do": ("load-like-logarithm", Scope.EFFECTS),
    "come in near-identical sets": ("replicates",),
    "If it holds blanks or failed samples": ("blanks",),
}
# The effects of versions 2 and 3: by part, the arrays that have each set of axes.
_EFFECTS = {
    "effects": {
        "e": "features bend-q-values",
        "e c": "changes lower upper q-values",
        "c": "freedom",
        "1": "kept unit",
        "2": "left-out",
        "g": "points",
        "e g": "curves",
    },
    "evidence": {
        "e": "any-q-values",
        "e c": "errors p-values share-changes share-margins share-q-values "
        "between-changes between-q-values",
        "c": "within between-freedom disagreements one-sided",
    },
    "leaders": {
        "l": "rows contrasts",
        "l K": "batch-changes batch-errors batch-margins",
        "m": "groups trait",
        "l m": "shares",
    },
    "abundance": {
        "b": "trait sizes",
        "1": "floor",
        "e b": "prevalence means deviations",
    },
}


def classified(notes: Any) -> Any:
    """Return a header's notes, with a code for each that is only text."""
    if not isinstance(notes, list):  # damage, which the reader will name
        return notes
    return [to_json(_note(note)) if type(note) is str else note for note in notes]


def _note(text: str) -> Note:
    for phrase, (code, *rest) in _NOTES.items():
        if phrase in text:
            return Note(code, text, *rest)
    return Note("other", text)


def before_reading_model(reader: Reader) -> None:
    """Give `reader` the entries and arrays that its files are too old to have."""
    header = reader.header
    if header["format_version"] == 1:
        header[PARTS] = ["calibration"] if header.get("calibrated") else []
        header |= {"integrated": False, "notes": []}
    header["notes"] = classified(header.get("notes"))
    if isinstance(site := header.get("adaptation"), dict):
        site["notes"] = classified(site.get("notes"))
    if header["format_version"] < 4:
        reader.ready["effects"] = None  # their old form is read afterwards
    if header["format_version"] >= 3:
        return
    levels = 0
    if header.get("calibrated"):
        levels = len(reader.array("calibration-depths", Axes("levels")))
    # The rule had no heavy tails.
    reader.ready["calibration-reliabilities"] = np.tile(NORMAL, (levels, 1))
    if header["format_version"] == 1:
        support = reader.record(Support, "support")
        means = support.log_odds if header.get("classes") else np.zeros(1)
        p, d = reader.array("weights", Axes("p d")).shape
        reader.ready["context"] = SiteModel.plain(means, p, levels, d)


def after_reading_model(model: Model, reader: Reader) -> Model:
    """Return a model with what is worked out from an older one's other fields."""
    version = reader.header["format_version"]
    if version >= 4:
        return model
    positive, reason = choose_positive(
        model.classes,
        list(model.fit.support.counts),
        model.options.get("positive_class"),
        model.options.get("reference_class"),
        by_order=version == 3,
    )
    model = replace(model, positive=positive, positive_reason=reason)
    arrays = {
        f"{part}-{name}": reader.array(f"{part}-{name}", Axes(axes))
        for part, files in _EFFECTS.items()
        if part in reader.header[PARTS]
        for axes, names in files.items()
        for name in names.split()
    }
    return upgrade_effects(model, arrays)


def upgraded_validation(results: Validation, header: dict[str, Any]) -> Validation:
    if header["format_version"] >= 4:
        return results
    observed = results.predictions.drop_duplicates("sample-id")["observed"]
    tested = [(observed == label).sum() for label in results.classes or []]
    positive, reason = choose_positive(
        results.classes,
        results.means or tested,
        results.positive_class,
        results.options.get("reference_class"),
        by_order=bool(header.get("positive_by_order")),
    )
    return replace(
        results,
        positive=positive,
        positive_reason=reason,
        fell_back=_splits_that_fell_back(results),
    )


def _splits_that_fell_back(results: Validation) -> list[list[int]]:
    """Find the splits that a note only counted: PAMIR told no samples apart there."""
    if not any(note.code == "confounded-splits" for note in results.notes):
        return []
    own = results.predictions[results.predictions["method"] == "pamir"]
    stated = PROBABILITY + results.classes[0] if results.classes else "prediction"
    splits = own.groupby(["repeat", "fold"])[stated]
    flat = (splits.max() - splits.min() < 1e-9) & (splits.size() > 1)
    return [[int(repeat), int(fold)] for repeat, fold in flat.index[flat]]


def upgrade_predictions(header: dict[str, Any]) -> None:
    header["notes"] = classified(header.get("notes", []))


def upgrade_trait(header: dict[str, Any]) -> None:
    if header["format_version"] == 1:
        header["columns"] = 1
