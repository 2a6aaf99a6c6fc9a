"""A model's effects, with the names and words that a reader expects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..effects.released import from_released
from ..effects.results import (
    ABUNDANCE,
    ANY,
    BETWEEN,
    CARRIERS,
    CHANGE,
    JOINT,
    POOLED,
    PRESENCE,
    SHARE,
    WITHIN,
    Effects,
)
from ..errors import Note, PAMIRError, Scope
from ..numerics.arrays import Array
from ..study.metadata.labels import find_class
from ..study.tables.features import FeatureMap
from .record import Model

# The wide table: each column's scale and statistic, and its stratum if that is not the
# contrast's own. A block's columns are given for one contrast, and then for the next.
_BLOCKS: list[dict[str, tuple[str, ...]]] = [
    {
        "log2-fold-change": (ABUNDANCE, "estimate"),
        "lower": (ABUNDANCE, "lower"),
        "upper": (ABUNDANCE, "upper"),
        "q-value": (ABUNDANCE, "q"),
    },
    {
        "standard-error": (ABUNDANCE, "error"),
        "p-value": (ABUNDANCE, "p"),
        "share-log2-fold-change": (SHARE, "estimate"),
        "share-q-value": (SHARE, "q"),
    },
    {
        "between-log2-fold-change": (ABUNDANCE, "estimate", BETWEEN),
        "between-q-value": (ABUNDANCE, "q", BETWEEN),
    },
    {"any-q-value": (ANY, "q")},
    {
        "presence-difference": (PRESENCE, "estimate"),
        "presence-q-value": (PRESENCE, "q"),
        "carriers-log2-fold-change": (CARRIERS, "estimate"),
        "carriers-q-value": (CARRIERS, "q"),
        "joint-q-value": (JOINT, "q"),
    },
]
WIDE = {name: place for block in _BLOCKS for name, place in block.items()}
COLUMNS = tuple(_BLOCKS[0])
LATER_COLUMNS = tuple(_BLOCKS[-1])  # which follow all that earlier releases gave


class NoEffectsError(PAMIRError, AttributeError):
    """An old model has no effects; `hasattr` takes this for a no."""


def contrast_names(model: Model) -> list[tuple[str, str | None]]:
    """Return the subject and the baseline of each contrast."""
    if model.classes is None:
        return [(model.trait_name, None)]
    baseline = baseline_class(model)
    return [(name, baseline) for name in model.classes if name != baseline]


def baseline_class(model: Model) -> str | None:
    """Return the class that the others are compared with, if there is one."""
    classes, reference = model.classes or [], model.options.get("reference_class")
    if len(classes) == 2:
        return classes[classes[0] == model.positive]
    return None if reference is None or not classes else find_class(reference, classes)


def feature_places(features: FeatureMap) -> Array:
    """Return `Effects.features` for the columns that `features` makes."""
    return np.r_[np.flatnonzero(features.modelled), -1][: features.width]


def effect_names(model: Model) -> list[str]:
    """Name the rows of a model's effects and abundances."""
    own = np.isin(np.arange(len(model.features.modelled)), effects_of(model).features)
    return replace(model.features, modelled=own).names()


def effects_table(model: Model) -> pd.DataFrame:
    """Return the effects by feature ID; with over two classes, `<column>-<class>`.

    What the design cannot give is NaN. `COLUMNS` come first, for every contrast.
    """
    effects, columns = effects_of(model), {}
    for block in _BLOCKS if effects.mixed_model else _BLOCKS[:1]:
        for k, contrast in enumerate(effects.contrasts):
            for name, (scale, statistic, *beside) in block.items():
                if beside == [contrast.stratum]:
                    continue  # it would repeat the first columns
                values = effects.column(k, scale, statistic, *beside)
                if values is not None:
                    columns[name if scale == ANY else name + effects.suffix(k)] = values
    return pd.DataFrame(columns, pd.Index(effect_names(model), name="feature-id"))


def named_changes(model: Model) -> pd.DataFrame:
    """Return the fold changes under names that say what they compare.

    A file of QIIME 2's differentials can hold no other text.
    """
    effects, names = effects_of(model), []
    for contrast in effects.contrasts:
        name = f"per-sd-of-{contrast.subject}"
        if model.classes:
            name = f"{contrast.subject}-vs-{contrast.baseline or 'average'}"
        if contrast.stratum == CHANGE:
            name = f"change-{name}"
        names.append(" ".join(name.split()))
    index = pd.Index(effect_names(model), name="feature-id")
    return pd.DataFrame(effects.get(ABUNDANCE, "estimate"), index, names)


def what_was_compared(model: Model) -> str:
    """Say which differences between samples the effects draw on, if there is a choice.

    It follows a sentence that begins "An effect is".
    """
    effects = effects_of(model)
    sentences = []
    if effects.mixed_model and model.groups_name is not None:
        by_stratum: dict[str, list[str]] = {}
        for contrast in effects.contrasts:
            by_stratum.setdefault(contrast.stratum, []).append(f"“{contrast.subject}”")
        for stratum, subjects in by_stratum.items():
            start = "It" if len(by_stratum) == 1 else f"For {', '.join(subjects)} it"
            sentences.append(f"{start} {_stratum_text(model, effects, stratum)}.")
    if effects.time_name is not None:
        time = f"“{effects.time_name}”"
        sentences.append(f"Any course over {time} that all samples share is taken out.")
    return " ".join(sentences)


def _stratum_text(model: Model, effects: Effects, stratum: str) -> str:
    groups, trait = f"groups of “{model.groups_name}”", f"“{model.trait_name}”"
    if stratum == CHANGE:
        across = "between the classes of" if model.classes else "with"
        first = f"“{effects.time_name}” {effects.first_time}"
        if effects.first_time is None:
            first = f"each one's first “{effects.time_name}”"
        return (
            f"is a difference in change: how the change within {groups}, from {first} "
            f"to the average of the later times, differs {across} {trait}. A "
            "difference that was there from the start does not count"
        )
    if stratum == WITHIN:
        return f"is the change within {groups}, so each is its own control"
    if stratum == POOLED and effects.varies_within:
        return (
            f"uses all the information, within and between {groups}, because {trait} "
            "changes within too few of them"
        )
    return f"compares whole {groups}, each of which counts as one observation"


def effect_notes(model: Model, shift: Note | None = None) -> list[Note]:
    """Return what a reader must know before trusting the effects.

    `shift` names the cause, if one is known, of many features moving together.
    """
    contrasts, notes = effects_of(model).contrasts, []
    if count := max(contrast.disagreements for contrast in contrasts):
        features = "1 feature" if count == 1 else f"{count:,} features"
        text = (
            f"The change within groups of {model.groups_name!r} disagrees with the "
            f"difference across them for {features}. The effects are the change within "
            "groups. The difference across them may reflect who is in the study, or "
            "who dropped out."
        )
        notes.append(Note("within-between-disagree", text, Scope.EFFECTS))
    if shift is not None:
        notes.append(shift)
    elif any(contrast.one_sided for contrast in contrasts):
        shares = "share of the reads"
        if model.features.is_profile:
            shares = "relative abundance"
        text = (
            "So many features move together that none is typical, so a change "
            "against the typical feature can have the wrong sign. Read the changes in "
            f"{shares}. For absolute changes, give total_load or "
            "reference_features."
        )
        notes.append(Note("features-move-together", text, Scope.EFFECTS))
    return notes


def upgrade_effects(model: Model, arrays: Mapping[str, Array]) -> Model:
    """Give `model` the effects that the arrays of formats 2 and 3 hold, if any."""
    if "effects-changes" not in arrays:
        return model
    names = contrast_names(model)
    if len(names) != len(arrays["effects-freedom"]):
        raise PAMIRError(
            "The model's effects-changes.npy does not match the classes.",
            code="damaged-artifact",
        )
    reversed_order = model.classes is not None and model.positive == model.classes[0]
    effects = from_released(arrays, names, -1 if reversed_order else 1)
    return replace(model, effects=effects)


def check_effects(model: Model) -> str | None:
    """Say what is wrong with the effects of a model that was read from files."""
    if (effects := model.effects) is None:
        return None
    own = np.isin(np.arange(len(model.features.modelled)), effects.features)
    places = feature_places(replace(model.features, modelled=own))
    if not np.array_equal(places, effects.features):
        return "it does not match the features"
    count, classes = len(effects.contrasts), np.arange(len(model.classes or []))
    if count != len(contrast_names(model)):
        return "it does not match the classes"
    if len(effects.tests) != effects.q.shape[1] or not all(
        0 <= test.contrast < count for test in effects.tests
    ):
        return "its tests do not match its arrays"
    for part in effects.batches, effects.lines, effects.courses:
        if part is not None and not np.isin(part.rows, np.arange(len(places))).all():
            return "its leading features do not match the effects"
    if (batches := effects.batches) is not None and (
        batches.errors.shape[1] != len(model.batches)
        or not np.isin(batches.contrasts, np.arange(count)).all()
    ):
        return "its batches do not match the effects"
    for labelled in effects.abundance, effects.lines:
        if labelled and model.classes and not np.isin(labelled.trait, classes).all():
            return "it does not match the classes"
    return None


def effects_of(model: Model) -> Effects:
    """Return a model's effects, or say why it has none."""
    if model.effects is None:
        raise NoEffectsError(
            "This model was saved by a release that did not estimate effects. "
            "Fit it again to get them.",
            code="old-model",
        )
    return model.effects
