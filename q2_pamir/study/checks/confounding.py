"""Designs in which the trait cannot be told from a group, a batch or a covariate."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import Note, PAMIRError, Scope, examples
from ..design import Design
from ..limits import FEW_BATCHES, MOST_BATCHES
from ..metadata.columns import check_levels
from ..trait import Classes, Trait

_THIN_CONTRAST = 0.1  # the share within batches under which a user is told
_MOST_ROWS = 12


def check_design(trait: Trait, design: Design) -> None:
    """Refuse a whole study. A fold of a sound one is fitted as well as it can be."""
    if design.group_labels is not None and trait.follows_groups(design.groups):
        raise PAMIRError(
            f"The trait {trait.name!r} and the groups {design.groups_name!r} cannot be "
            "told apart: whatever sets one group off from the rest would pass for the "
            f"trait.\n\n{_crossed(trait, design.group_labels)}\n\n"
            "Each class, or part of the range, needs samples from two groups or more, "
            "or from a group that has the others too.",
            code="trait-follows-groups",
        )
    if design.batch_labels is None:
        return
    check_levels(design.batch_names, design.batch_name)
    count = len(design.batch_names)
    if count > MOST_BATCHES or count == design.size:
        raise PAMIRError(
            f"{design.batch_name!r} has {count} batches for {design.size} samples. The "
            f"limit is {MOST_BATCHES}, and a batch is shared by many samples. Merge "
            "batches, or give subjects as groups.",
            code="too-many-batches",
        )
    if trait.follows_batches(design.batches):
        raise PAMIRError(
            f"The trait {trait.name!r} and the batch {design.batch_name!r} cannot be "
            "told apart: a batch's bias would pass for the trait."
            f"\n\n{_crossed(trait, design.batch_labels)}\n\n"
            "The trait is learnt from contrasts within batches, so add batches that "
            "mix its classes or values, or leave out a class that shares no batch.",
            code="trait-follows-batch",
        )


def design_notes(trait: Trait, design: Design) -> list[Note]:
    """Return what a user should know of a design that can be fitted."""
    notes = _batch_notes(trait, design) if design.batched else []
    return notes + trait.scarcity_notes(
        design.groups if design.grouped else None,
        design.batches if design.batched else None,
    )


def aliased_class_notes(trait: Trait, known: pd.Series) -> list[Note]:
    """Name classes that share no value of a covariate, `known`, with the others."""
    most_values = 2 if is_numeric_dtype(known) else 99
    if not (isinstance(trait, Classes) and 2 <= known.nunique() <= most_values):
        return []
    trait = trait.take(known.index.to_numpy())
    sets = trait.linked_by(known.to_numpy())
    if not sets.any():
        return []
    apart = np.unique(trait.y)[sets != np.bincount(sets).argmax()]
    which = "classes" if len(apart) > 1 else "class"
    text = (
        f"Covariate {known.name!r} cannot be told from the {which} "
        f"{examples(trait.classes[k] for k in apart)}: no other class has "
        f"{examples(known[np.isin(trait.y, apart)].unique())}. A difference from the "
        "other classes cannot be adjusted for it, and predictions can read the class "
        "off it. Contrasts among the other classes stand. Leave out the covariate, or "
        "those samples."
    )
    return [Note("covariate-marks-class", text)]


def _batch_notes(trait: Trait, design: Design) -> list[Note]:
    notes, name, sizes = [], design.batch_name, np.bincount(design.batches)
    if len(sizes) <= FEW_BATCHES:
        count = "1 batch" if len(sizes) == 1 else f"{len(sizes)} batches"
        text = (
            f"{name!r} has only {count}, too few to show how batches differ. "
            "Predictions for a new batch are made cautiously, and may still be too "
            "confident."
        )
        notes.append(Note("few-batches", text, Scope.NEW_BATCH))
    share = trait.share_within(design.batches).min()
    if share < _THIN_CONTRAST:
        text = (
            f"{trait.name!r} nearly follows {name!r}: only {share:.0%} of its "
            "variation is within batches, and the model learns from that alone."
        )
        notes.append(Note("trait-nearly-follows-batch", text))
    alone = int(np.sum(sizes == 1))
    if alone > _THIN_CONTRAST * design.size:
        text = (
            f"{alone} of {design.size} samples are alone in their batch, and teach the "
            "model nothing. Merge batches that were handled alike."
        )
        notes.append(Note("alone-in-batch", text))
    return notes


def _crossed(trait: Trait, units: pd.Series) -> str:
    table = trait.tabulate(units.astype(str))
    return table.to_string(max_rows=_MOST_ROWS, max_cols=_MOST_ROWS)
