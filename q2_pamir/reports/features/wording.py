"""What the report says in words: the answer, what was compared, and the methods."""

import numpy as np
import pandas as pd

from ... import __version__
from ...effects.results import CHANGE, JOINT, NO_LIMIT, SIGNIFICANT, WITHIN
from ...errors import Note, Scope
from ...model.effects import what_was_compared
from ...model.record import Model
from ..common.names import listed
from ..common.page import left_out_sentence, plural
from ..common.style import label
from .findings import Findings

_NAMED = 3  # features in a sentence


def share_name(model: Model) -> str:
    """A profile has no reads to speak of."""
    return "relative abundance" if model.features.is_profile else "share of the reads"


def floor_name(model: Model) -> str:
    return "half the detection limit" if model.features.is_profile else "half a read"


def reference_of(model: Model) -> str:
    """Say what every change is measured against."""
    if load := model.options.get("total_load"):
        return f"in absolute amount, by “{load}”"
    if steady := model.options.get("reference_features"):
        noun = "features" if len(steady) > 1 else "feature"
        return f"relative to the reference {noun}"
    return "relative to the typical feature"


def scale_of(findings: Findings) -> str:
    """Say what the changes that the page leads with are measured against."""
    if findings.by_share:
        return f"in {share_name(findings.model)}"
    return reference_of(findings.model)


def adjustment(model: Model) -> str:
    terms = [f"“{name}”" for name in model.covariate_names]
    if model.batch_name is not None:
        terms.insert(0, f"batch (“{model.batch_name}”)")
    if not terms:
        return "not adjusted for batch or covariates"
    return f"adjusted for {listed(terms)}"


def samples_text(model: Model) -> str:
    """Count the samples, and their groups if that number was kept."""
    text = plural(len(model.fit.placements.trait), "sample")
    effects = model.effects
    if effects is None or not effects.groups:
        return text
    groups = f"{plural(effects.groups, 'group')} of “{model.groups_name}”"
    if effects.contrasts[0].stratum == CHANGE:
        return f"{text} ({groups} have both a baseline and a later sample)"
    if effects.incomplete or effects.far:
        return f"{text} (those tested are from {groups})"
    return f"{text} from {groups}"


def two_decimals(value: float) -> str:
    return f"{value:.2f}".replace("-0.00", "0.00")


def interval_text(change: float, lower: float, upper: float) -> str:
    middle, low, high = map(two_decimals, (change, lower, upper))
    if np.isnan(lower):
        return "" if np.isnan(change) else middle
    if lower <= -NO_LIMIT and upper >= NO_LIMIT:
        return "too rare to tell"
    if lower <= -NO_LIMIT:
        return f"at most {high}"
    if upper >= NO_LIMIT:
        return f"at least {low}"
    return f"{middle} ({low}\xa0to\xa0{high})"  # wraps in one place


def headline(findings: Findings) -> str:
    """Give the answer in a few sentences."""
    features = findings.features
    if findings.changes.isna().all():
        return "This study's design gives no estimate of the effects."
    if not findings.tested:
        return f"These are estimates only. {_directions(findings, features)}"
    significant = features[findings.significant]
    parts = [_count(findings)]
    if len(significant):
        parts += [_turnover(findings), _directions(findings, significant)]
    if count := int(findings.curved.sum()):
        curved = _names(features["name"][findings.curved])
        parts.append(
            f"The shape is not straight for {plural(count, 'feature')}: {curved}."
        )
    elif not len(significant):
        parts.append("Effects too small for this study to detect are not ruled out.")
    effects = findings.effects
    if (effects.get(effects.lead, "q")[effects.features < 0] < SIGNIFICANT).any():
        parts.append("The row of pooled rare features is significant, but not counted.")
    return " ".join(filter(None, parts))


def _count(findings: Findings) -> str:
    model, effects, features = findings.model, findings.effects, findings.features
    count, classes = int(findings.significant.sum()), model.classes
    s = "s" if count <= 1 else ""
    share = f" in {share_name(model)}" if findings.by_share else ""
    verb = f"differ{s}{share}"
    if findings.is_change:
        verb = f"differ{s} in the change{share} over “{effects.time_name}”"
    elif not classes:
        verb = f"rise{s} or fall{s}{share}"
    if not classes:
        verb += f" with {model.trait_name}"
    elif len(classes) == 2:
        verb += f" between “{classes[0]}” and “{classes[1]}”"
    else:
        other = f"“{findings.baseline}”" if findings.baseline else "the average"
        verb += f" from {other} in at least one class"

    total = plural(len(features), "feature")
    text = f"{count:,} of {total}" if count else f"None of {total} clearly"
    text += f" {verb} ({findings.threshold})."
    # Each class's q-values are its own, so their union can hold more false ones.
    if "any-q-value" in features and findings.q_name == "q-value":
        overall = int((features["any-q-value"] < SIGNIFICANT).sum())
        if overall < count:
            text += " The stricter test for any difference among the classes finds "
            text += f"{overall:,}." if overall else "none, so this may be chance."
    return text


def _turnover(findings: Findings) -> str:
    turnover = findings.turnover
    if findings.positive is None or turnover.empty:
        return ""
    parts = []
    for way, verb, how in (
        ("vanishes", "vanish", "or nearly so"),
        ("appears", "appear", "from almost nothing"),
    ):
        names = turnover["name"][turnover["change"] == way]
        if count := len(names):
            who = _names(names) if count < _NAMED else f"{count:,} features"
            parts.append(f"{who} {way if count == 1 else verb} {how}")
    return f"In {findings.positive}, {', and '.join(parts)}."


def _directions(findings: Findings, features: pd.DataFrame) -> str:
    """Name the first of `features` that go each way."""
    model, rises = findings.model, findings.rises[features.index]
    if "class" in features:
        up, down = "is higher", "is lower"
        if findings.is_change:
            up, down = "gains", "loses"
        parts = [
            f"{label(feature['name'], 60)} {up if rises[row] else down} in "
            f"{feature['class']}"
            for row, feature in features.head(_NAMED).iterrows()
        ]
        return f"{'; '.join(parts)}."
    where = f"in {findings.positive}"
    if findings.is_change:
        where = where if model.classes else f"with higher {model.trait_name}"
        up = f"Rising more, or falling less, {where}"
        down = f"Falling more, or rising less, {where}"
    elif model.classes:
        up, down = f"Higher {where}", f"Lower {where}"
    else:
        up, down = f"Rising with {model.trait_name}", "Falling"
    sides = [(up, features["name"][rises]), (down, features["name"][~rises])]
    if rises.mean() < 0.5:
        sides.reverse()
    return " ".join(
        f"{start}: {_names(names if findings.tested else names.head(_NAMED))}."
        for start, names in sides
        if len(names)
    )


def _names(names: pd.Series) -> str:
    # A name is no longer than "1 more".
    most = len(names) if len(names) == _NAMED + 1 else _NAMED
    return listed([label(name, 60) for name in names], most)


def contrast_text(findings: Findings) -> str:
    """Name the contrast briefly, since every row of every download repeats it."""
    model, effects = findings.model, findings.effects
    if model.classes:
        subject = findings.positive or "each class"
        text = f"{subject} against {findings.baseline or 'the average of the classes'}"
    else:
        text = f"one SD ({effects.unit:.3g}) more {model.trait_name}"
    if findings.is_change:
        start = f"{effects.time_name} {effects.first_time}"
        text += f", in the change since {start if effects.first_time else 'baseline'}"
    elif all(contrast.stratum == WITHIN for contrast in effects.contrasts):
        text += f" within each “{model.groups_name}”"
    text += f", {scale_of(findings)}"
    if findings.by_share:
        text += f" (changes not marked as shares are {reference_of(model)})"
    return text


def meaning(findings: Findings) -> str:
    """Say what an effect compares, and what it is adjusted for."""
    model = findings.model
    sentences = [
        f"An effect is a log2 fold change {_compared(findings)}, {scale_of(findings)}: "
        "1 is twice as much, and −1 is half.",
        what_was_compared(model),
        f"Effects are {adjustment(model)}, and do not show cause.",
        f"The study has {samples_text(model)}.",
    ]
    if findings.tested:
        each = ", one for each class" if "class" in findings.features else ""
        sentences.insert(
            0, f"The count above is by the column {findings.q_name}{each}."
        )
    if rare := len(model.features.prevalence) - len(findings.features):
        sentences.append(f"It has {plural(rare, 'more feature')}, too rare to test.")
    return " ".join(filter(None, sentences))


def _compared(findings: Findings) -> str:
    model, unit = findings.model, findings.effects.unit
    if not model.classes:
        return f"per standard deviation of {model.trait_name} ({unit:.3g})"
    subject = f"“{findings.positive}”" if findings.positive else "one class"
    if findings.baseline is None:
        return f"in {subject} against the average of the classes"
    return f"in {subject} against “{findings.baseline}”"


def methods(model: Model, findings: Findings | None) -> str:
    """Describe the analysis as a paper's methods would."""
    values = "relative abundances" if model.features.is_profile else "counts"
    rank = model.options.get("rank")
    summed = f", summed to rank {rank}," if rank else ""
    sentences = [
        f"We related “{model.trait_name}” to the {values} of "
        f"{plural(len(model.features.prevalence), 'feature')}{summed} in "
        f"{samples_text(model)}, with q2-pamir.",
        left_out_sentence(model.left_out) if model.left_out else "",
        f"Features found in under {model.options['min_prevalence']:.0%} of the samples "
        "were pooled.",
        *(_testing(findings) if findings else []),
        "Loadings (Γ) are those of PAMIR's inverse regression (Wang, Yang and Zhao "
        f"2019), fitted by Monte Carlo EM with seed {model.fit.seed}.",
        f"This report was made by version {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def _testing(findings: Findings) -> list[str]:
    model, effects = findings.model, findings.effects
    source = "PAMIR's own fit"
    if effects.mixed_model:
        source = "a linear model of its log abundance at equal depth"
    if effects.mixed_model and model.groups_name:
        source += f", with a random intercept for each “{model.groups_name}”"
    sentences = [
        f"For each of {plural(len(findings.features), 'feature')} we estimated a log2 "
        f"fold change {_compared(findings)}, {scale_of(findings)}, from {source}.",
        what_was_compared(model),
        f"Estimates were {adjustment(model)}.",
        *_left_out(findings),
    ]
    if not findings.tested:
        return [*sentences, "The design gave no intervals or q-values."]
    if effects.mixed_model:
        sentences.append("Variances were moderated across features (Smyth 2004).")
    if effects.lead == JOINT:
        sentences.append(
            "That test was joined with tests of presence, and of abundance among the "
            "samples that had the feature, by a harmonic mean of the p-values (Wilson "
            "2019) whose weights were learnt from the other features."
        )
    each = ""
    if "class" in findings.features:
        each = " over all contrasts" if effects.lead == JOINT else " in each contrast"
    sentences.append(
        f"P-values were adjusted{each} by the method of Benjamini and Hochberg (1995), "
        f"and {findings.threshold} held for "
        f"{plural(int(findings.significant.sum()), 'feature')}."
    )
    return sentences


def _left_out(findings: Findings) -> list[str]:
    effects, parts = findings.effects, []
    if effects.incomplete:
        parts.append(
            f"{plural(effects.incomplete, 'sample')} without {_needed(findings)}"
        )
    if effects.far:
        parts.append(f"{plural(effects.far, 'sample')} with an outlying trait value")
    return [f"They leave out {listed(parts)}."] if parts else []


def design_warnings(findings: Findings) -> list[Note]:
    """Say which effects are missing or untested, and which samples they leave out."""
    model, effects, notes = findings.model, findings.effects, []
    contrasts = effects.contrasts

    def where(classes: list[str]) -> str:
        if len(classes) == len(contrasts):
            return ""
        return f" in {listed([f'“{name}”' for name in classes])}"

    if aliased := [c.subject for c in contrasts if not c.estimable]:
        text = (
            f"No effect can be estimated{where(aliased)}, because a covariate or a "
            "batch stands in for the trait there."
        )
        notes.append(Note("effects-untested", text, Scope.EFFECTS))
    if untested := [c.subject for c in contrasts if c.estimable and not c.tested]:
        side = where(untested) or (", in one class at least" if model.classes else "")
        notes.append(Note("effects-untested", _too_few(findings, side), Scope.EFFECTS))
    if effects.incomplete:
        text = (
            f"Effects are tested only on samples that have {_needed(findings)}, and "
            f"{effects.incomplete:,} of {len(model.fit.placements.trait):,} do not. To "
            "use them, fill the gaps, or leave out those columns."
        )
        notes.append(Note("effects-leave-out", text, Scope.EFFECTS))
    if effects.far:
        text = (
            f"Effects leave out {plural(effects.far, 'sample')} whose "
            f"“{model.trait_name}” is far from the rest, and would set every slope. If "
            "such values are right, fit their logarithm."
        )
        notes.append(Note("effects-leave-out", text, Scope.EFFECTS))
    return notes


def _needed(findings: Findings) -> str:
    if findings.effects.time_name is None:
        return "every covariate"
    return "a time and every covariate" if findings.model.covariates else "a time"


def _too_few(findings: Findings, where: str) -> str:
    groups, units = findings.model.groups_name, "The independent samples"
    if groups is not None:
        units = (
            f"Each group of “{groups}” counts as one independent observation, and the "
            "groups"
        )
    if findings.effects.incomplete:
        units += f" that have {_needed(findings)}"
    text = (
        f"{units} are too few for intervals or q-values{where}. Those effects are "
        "estimates only, and may not hold in another study."
    )
    if groups is not None and findings.effects.mixed_model:
        text += (
            " If the groups are blocks of separate hosts, such as litters that were "
            "split between treatments, give them as the batch instead."
        )
    return text
