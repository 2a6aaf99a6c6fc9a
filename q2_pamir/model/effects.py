"""A model's effects as a table, with the names and signs that a reader expects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..effects.records import Effects
from ..errors import PAMIRError
from ..numerics.arrays import Array
from ..study.metadata.labels import choose_positive, find_class
from ..study.tables.features import FeatureMap
from .record import Model

COLUMNS = ("log2-fold-change", "lower", "upper", "q-value")


class NoEffectsError(PAMIRError, AttributeError):
    """An old model has no effects; `hasattr` takes this for a no."""


@dataclass(frozen=True)
class Contrast:
    """What one column of a model's stored effects compares."""

    subject: str  # a class, or the name of a numeric trait
    baseline: str | None  # another class; None for their average, or for a number
    suffix: str  # of its columns' names
    sign: int = 1  # that turns the stored changes the right way round


def positive_class(model: Model) -> tuple[str | None, str]:
    """Return the positive one of two classes, and a clause that says why."""
    options = model.options
    asked, reference = options.get("positive_class"), options.get("reference_class")
    # The release that brought reference_class also began to put labels in order.
    sizes, by_order = list(model.fit.support.counts), "reference_class" in options
    return choose_positive(model.classes, sizes, asked, reference, by_order=by_order)


def contrasts_of(model: Model) -> list[Contrast]:
    classes, reference = model.classes, model.options.get("reference_class")
    if classes is None:
        return [Contrast(model.trait_name, None, "")]
    if len(classes) == 2:
        k = classes.index(positive_class(model)[0] or "")
        return [Contrast(classes[k], classes[1 - k], "", 2 * k - 1)]
    baseline = None if reference is None else find_class(reference, classes)
    return [Contrast(c, baseline, f"-{c}") for c in classes if c != baseline]


def feature_places(features: FeatureMap) -> Array:
    """Return `Effects.features` for the columns that `features` makes."""
    return np.r_[np.flatnonzero(features.modelled), -1][: features.width]


def effect_names(model: Model) -> list[str]:
    """Name the rows of a model's effects and abundances."""
    own = np.isin(np.arange(len(model.features.modelled)), _effects(model).features)
    return FeatureMap(model.features.ids, model.features.prevalence, own).names()


def effects_table(model: Model) -> pd.DataFrame:
    """Return the effects by feature ID; with over two classes, `<column>-<class>`.

    What the design cannot give is NaN. `COLUMNS` come first, for every contrast.
    """
    effects, evidence = _effects(model), model.fit.evidence
    contrasts = contrasts_of(model)
    signs = np.array([contrast.sign for contrast in contrasts])

    def known(flags: Array) -> Array:
        return np.where(flags > 0, 1, np.nan)

    def by_contrast(parts: dict[str, Array], shown: Array) -> dict[str, Array]:
        return {
            name + contrasts[k].suffix: part[:, k]
            for k in np.flatnonzero(shown)
            for name, part in parts.items()
        }

    tested = known(effects.freedom)
    given = 1 if evidence is None else known(evidence.errors.any(axis=0))
    ends = np.sort([signs * effects.lower, signs * effects.upper], axis=0) * tested
    first = [signs * effects.changes * given, *ends, effects.q_values * tested]
    columns = by_contrast(dict(zip(COLUMNS, first, strict=True)), signs)
    if evidence is not None:
        beside = {
            "standard-error": evidence.errors * tested,
            "p-value": evidence.p_values * tested,
            "share-log2-fold-change": signs * evidence.share_changes * given,
            "share-q-value": evidence.share_q_values * tested,
        }
        across = {
            "between-log2-fold-change": signs * evidence.between_changes,
            "between-q-value": evidence.between_q_values,
        }
        columns |= by_contrast(beside, signs)
        columns |= by_contrast(across, evidence.between_freedom)
        if len(contrasts) > 1:
            columns["any-q-value"] = evidence.any_q_values * known(
                effects.freedom.max()
            )
    return pd.DataFrame(columns, pd.Index(effect_names(model), name="feature-id"))


def named_changes(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Repeat the fold changes in `table` under names that say what they compare.

    A file of QIIME 2's differentials can hold no other text.
    """
    columns = {}
    for contrast in contrasts_of(model):
        name = f"{contrast.subject}-vs-{contrast.baseline or 'average'}"
        name = name if model.classes else f"per-sd-of-{contrast.subject}"
        columns[" ".join(name.split())] = table[COLUMNS[0] + contrast.suffix]
    return pd.DataFrame(columns)


def effect_notes(model: Model) -> list[str]:
    """Return what a reader must know before trusting the effects."""
    evidence, notes = model.fit.evidence, []
    if evidence is None:
        return []
    if count := int(evidence.disagreements.max()):
        notes.append(
            f"The change within groups of {model.groups_name!r} disagrees with the "
            f"difference across them for {count:,} feature{'s' * (count > 1)}. The "
            "effects are the change within groups. The difference across them may "
            "reflect who is in the study, or who dropped out."
        )
    if evidence.one_sided.any():
        notes.append(
            "So many features move together that none is typical, so a change "
            "against the typical feature can have the wrong sign. Read the changes in "
            "share of the reads. For absolute changes, give total_load or "
            "reference_features."
        )
    return notes


def _effects(model: Model) -> Effects:
    if model.fit.effects is None:
        raise NoEffectsError(
            "This model was saved by a release that did not estimate effects. "
            "Fit it again to get them."
        )
    return model.fit.effects
