"""The answer in a few sentences."""

import pandas as pd

from ...effects.records import SIGNIFICANT
from ...model.record import Model
from ..common.names import listed
from ..common.page import plural
from ..common.style import label
from .findings import NAMED, Findings


def headline(model: Model, findings: Findings, turnover: pd.DataFrame) -> str:
    """`turnover` lists the features that vanish or appear."""
    features = findings.features
    if findings.changes.isna().all():
        return "This study's design gives no estimate of the effects."
    if not findings.tested:
        return f"These are estimates only. {_directions(model, findings, features)}"
    significant = features[findings.significant]
    parts = [
        _count(model, findings),
        _turnover(findings, turnover) if len(significant) else "",
        _directions(model, findings, significant),
    ]
    if count := int(findings.curved.sum()):
        curved = _names(features["name"][findings.curved])
        parts.append(
            f"The shape is not straight for {plural(count, 'feature')}: {curved}."
        )
    elif not len(significant):
        parts.append("Effects too small for this study to detect are not ruled out.")
    return " ".join(filter(None, parts))


def _count(model: Model, findings: Findings) -> str:
    features, count = findings.features, int(findings.significant.sum())
    classes, s = model.classes, "s" * (count <= 1)
    share = " in share of the reads" * findings.by_share
    if not classes:
        verb = f"rise{s} or fall{s}{share} with {model.trait_name}"
    elif len(classes) == 2:
        verb = f"differ{s}{share} between “{classes[0]}” and “{classes[1]}”"
    else:
        baseline = findings.contrasts[0].baseline
        other = f"“{baseline}”" if baseline else "the average"
        verb = f"differ{s}{share} from {other} in at least one class"
    total = plural(len(features), "feature")
    if not count:
        return f"None of {total} clearly {verb} (q < {SIGNIFICANT})."
    text = f"{count:,} of {total} {verb} (q < {SIGNIFICANT})"
    if "any-q-value" in features and not findings.by_share:
        overall = int((features["any-q-value"] < SIGNIFICANT).sum())
        text += ". The test for any difference among the classes finds "
        text += plural(overall, "feature") if overall else "none, so this may be chance"
    return f"{text}."


def _turnover(findings: Findings, turnover: pd.DataFrame) -> str:
    if findings.positive is None or turnover.empty:
        return ""
    parts = []
    for way, verb, how in (
        ("vanishes", "vanish", "or nearly so"),
        ("appears", "appear", "from almost nothing"),
    ):
        if count := len(names := turnover["name"][turnover["change"] == way]):
            who = _names(names) if count < NAMED else f"{count:,} features"
            parts.append(f"{who} {way if count == 1 else verb} {how}")
    return f"In {findings.positive}, {', and '.join(parts)}."


def _directions(model: Model, findings: Findings, features: pd.DataFrame) -> str:
    changes = findings.changes[features.index]
    if "class" in features:
        parts = [
            f"{label(name, 60)} is {'higher' if change > 0 else 'lower'} in {where}"
            for name, where, change in zip(
                features["name"].head(NAMED), features["class"], changes, strict=False
            )
        ]
        return "; ".join(parts) + "." * bool(parts)
    starts = f"Higher in {findings.positive}", f"Lower in {findings.positive}"
    if not model.classes:
        starts = f"Rising with {model.trait_name}", "Falling"
    sides = features["name"][changes > 0], features["name"][changes < 0]
    return " ".join(
        f"{start}: {_names(side if findings.tested else side.head(NAMED))}."
        for start, side in sorted(
            zip(starts, sides, strict=True), key=lambda s: -len(s[1])
        )
        if len(side)
    )


def _names(names: pd.Series) -> str:
    most = NAMED + (len(names) == NAMED + 1)  # a name is no longer than "1 more"
    return listed([label(name, 60) for name in names], most)
