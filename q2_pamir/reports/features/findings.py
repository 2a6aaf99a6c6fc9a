"""Which effects lead, and how to say them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.effect_records import NO_LIMIT, SIGNIFICANT, Effects
from ...model.effects import COLUMNS, contrasts_of, effects_table, positive_class
from ...model.record import Model
from ..common.names import listed
from ..common.page import plural
from ..common.style import label

FOUND = 0.05  # the q-value under which an effect is a finding
_LEADERS, _NAMED = 12, 3


@dataclass(frozen=True)
class Findings:
    """A model's effects, with each feature standing for its clearest contrast."""

    effects: Effects
    # Clearest first, indexed by row of `effects`: name, feature ID, class, `COLUMNS`,
    # and whether it is `found` and `bent`. The remainder is no feature, so is absent.
    features: pd.DataFrame
    positive: str | None
    why_positive: str

    @property
    def tested(self) -> bool:
        return bool(self.effects.freedom.any())

    @property
    def leaders(self) -> pd.DataFrame:
        """Return the clearest features, with room for some that only bend."""
        features = self.features
        bends = features[features["bent"] & ~features["found"]]
        room = max(_NAMED, _LEADERS - features["found"].sum())
        bends = bends.head(room)
        rest = features.drop(bends.index).head(_LEADERS - len(bends))
        return pd.concat([rest[rest["found"]], bends, rest[~rest["found"]]])


def find(model: Model, names: dict[str, str]) -> Findings | None:
    """Rank the effects, if the model has any. `names` are by feature ID."""
    effects = model.fit.effects
    if effects is None:
        return None
    table = effects_table(model)
    values = table.to_numpy()[:, : effects.freedom.size * len(COLUMNS)]
    values = values.reshape(len(table), -1, len(COLUMNS))
    change, lower, upper, q = values.transpose(2, 0, 1)
    # Findings rank by the least size that their interval allows, since the largest
    # estimates belong to the features with the fewest reads.
    least = np.nan_to_num(np.maximum(lower, -upper), nan=-np.inf)
    keys = np.abs(change), least, -np.where(q < FOUND, 0, np.nan_to_num(q, nan=2))
    rows, best = np.arange(len(table)), np.lexsort(keys)[:, -1]

    features = pd.DataFrame(values[rows, best], columns=COLUMNS)
    features.insert(0, "name", [names[feature] for feature in table.index])
    features.insert(1, "feature ID", table.index)
    if model.classes and len(model.classes) > 2:
        features.insert(2, "class", [contrasts_of(model)[k].subject for k in best])
    features["found"] = features["q-value"] < FOUND
    features["bent"] = effects.bend_q_values < SIGNIFICANT
    order = np.lexsort([-key[rows, best] for key in keys])
    positive = positive_class(model)
    real = order[effects.features[order] >= 0]
    return Findings(effects, features.iloc[real], *positive)


def headline(model: Model, findings: Findings) -> str:
    features, classes = findings.features, model.classes
    if not findings.tested:
        return f"These are estimates only. {_directions(model, findings, features)}"
    found = features[features["found"]]
    ending = "s" * (len(found) <= 1)
    if not classes:
        verb = f"rise{ending} or fall{ending} with {model.trait_name}"
    elif len(classes) == 2:
        verb = f"differ{ending} between {classes[0]} and {classes[1]}"
    else:
        verb = f"differ{ending} among the {len(classes)} classes"
    total = plural(len(features), "feature")
    if len(found):
        text = f"{len(found):,} of {total} {verb} (q < {FOUND}). "
        text += _directions(model, findings, found)
    else:
        text = f"None of {total} clearly {verb} (q < {FOUND}). Effects too small for "
        text += "this study to detect are not ruled out."
    bent = findings.leaders.query("bent")["name"]
    if count := int(features["bent"].sum()):
        example = f", such as {listed(list(bent.head(_NAMED)))}" if len(bent) else ""
        example = example.replace(", such as", ":") if count <= _NAMED else example
        text += f" The shape is not straight for {plural(count, 'feature')}{example}."
    return text


def meaning(model: Model, findings: Findings) -> str:
    """Say what an effect compares, and what it is adjusted for."""
    if findings.positive is not None:
        (other,) = set(model.classes or []) - {findings.positive}
        contrast = f"in “{findings.positive}” against “{other}”"
    elif model.classes:
        contrast = "in one class against the average of the classes"
    else:
        spread = findings.effects.unit[0]
        contrast = f"per standard deviation of {model.trait_name} ({spread:.3g})"
    text = f"An effect is a log2 fold change {contrast}, relative to the typical "
    text += "feature: 1 is twice as much. "
    if findings.positive is not None:
        text += f"“{findings.positive}” is positive because {findings.why_positive}. "
    return f"{text}Effects are {adjustment(model)}, and do not show cause."


def adjustment(model: Model) -> str:
    terms = [f"“{name}”" for name in model.covariate_names]
    if model.batch_name is not None:
        terms.insert(0, f"batch (“{model.batch_name}”)")
    if not terms:
        return "not adjusted for batch or covariates"
    return f"adjusted for {listed(terms)}"


def left_out_warning(model: Model, findings: Findings) -> str:
    """Say which of the training samples the effects do not rest on."""
    incomplete, far = map(int, findings.effects.left_out)
    total, parts = len(model.fit.placements.trait), []
    if incomplete:
        parts.append(
            f"Effects rest on samples that have every covariate, and {incomplete:,} of "
            f"{total:,} do not. To use them, leave out the covariates with gaps."
        )
    if far:
        parts.append(
            f"Effects leave out {plural(far, 'sample')} whose “{model.trait_name}” is "
            "far from the rest, and would set every slope. If such values are right, "
            "fit their logarithm."
        )
    return " ".join(parts)


def untested_warning(model: Model, findings: Findings) -> str | None:
    """Say why some or all effects have no interval."""
    missing = findings.effects.freedom == 0
    if not missing.any():
        return None
    units, counted = "samples", "The independent samples"
    if model.groups_name is not None:
        units = "groups"
        counted = (
            f"Each group of “{model.groups_name}” counts as one independent "
            "observation, and the groups"
        )
    if missing.all():
        return (
            f"{counted} are too few for intervals or q-values. The features above are "
            f"the largest estimates, and may not hold in other {units}."
        )
    classes = [f"“{name}”" for name in np.array(model.classes, object)[missing]]
    return (
        f"{counted} are too few for intervals or q-values in {listed(classes)}. Those "
        "effects are estimates only."
    )


def in_words(leaders: pd.DataFrame) -> pd.DataFrame:
    """Return the leading effects as a paper would print them."""
    shown = pd.DataFrame({"Feature": leaders["name"]})
    if "class" in leaders:
        shown["Class"] = leaders["class"]
    shown["log2 fold change"] = [
        _effect(*row) for row in leaders[list(COLUMNS[:3])].to_numpy()
    ]
    if leaders["q-value"].notna().any():
        shown["q-value"] = [_q_value(q) for q in leaders["q-value"]]
    if leaders["bent"].any():
        shown["Shape"] = np.where(leaders["bent"], "not straight", "")
    return shown


def _effect(change: float, lower: float, upper: float) -> str:
    if np.isnan(lower):
        return f"{change:.2f}"
    if lower <= -NO_LIMIT and upper >= NO_LIMIT:
        return "too few reads to tell"
    if lower <= -NO_LIMIT:
        return f"at most {upper:.2f}"
    if upper >= NO_LIMIT:
        return f"at least {lower:.2f}"
    return f"{change:.2f} ({lower:.2f} to {upper:.2f})"


def _q_value(q: float) -> str:
    if np.isnan(q):
        return ""
    text = "<0.0001" if q < 1e-4 else f"{q:.2g}"
    return f"{q:.4f}" if text == str(FOUND) else text  # show which side it is on


def _directions(model: Model, findings: Findings, features: pd.DataFrame) -> str:
    changes = features["log2-fold-change"]
    if "class" in features:
        parts = [
            f"{label(name, 60)} is {'higher' if change > 0 else 'lower'} in {where}"
            for name, where, change in zip(
                features["name"].head(_NAMED), features["class"], changes, strict=False
            )
        ]
        return f"{'; '.join(parts)}."
    starts = f"Higher in {findings.positive}", f"Lower in {findings.positive}"
    if not model.classes:
        starts = f"Rising with {model.trait_name}", "Falling"
    sides = features["name"][changes > 0], features["name"][changes < 0]
    return " ".join(
        f"{start}: {', '.join(label(name, 60) for name in side.head(_NAMED))}"
        f"{' and others' * (len(side) > _NAMED and findings.tested)}."
        for start, side in zip(starts, sides, strict=True)
        if len(side)
    )
