"""Which effects lead, what they compare, and what they rest on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...effects.records import NO_LIMIT, SIGNIFICANT, Effects
from ...effects.summaries import LEADERS, leading_estimates, ranking
from ...model.effects import COLUMNS, Contrast, contrasts_of, effects_table
from ...model.record import Model
from ..common.names import listed
from ..common.page import plural

NAMED = 3  # features in a sentence
_BESIDE = (
    "standard-error p-value share-log2-fold-change share-q-value "
    "between-log2-fold-change between-q-value"
).split()


@dataclass(frozen=True)
class Findings:
    """A model's effects, with each feature standing for its clearest contrast."""

    effects: Effects
    contrasts: list[Contrast]
    # Clearest first, indexed by row of `effects`: name, feature ID, any class, and the
    # columns of the effects' table. The remainder is no feature, so is absent.
    features: pd.DataFrame
    by_share: bool  # whether the page leads with shares, since no feature is typical

    @property
    def tested(self) -> bool:
        return bool(self.effects.freedom.any())

    @property
    def columns(self) -> list[str]:
        """Name the change that the page leads with, its interval and its q-value."""
        return ["share-" * self.by_share + name for name in COLUMNS]

    @property
    def changes(self) -> pd.Series:
        return self.features[self.columns[0]]

    @property
    def significant(self) -> pd.Series:
        return self.features[self.columns[3]] < SIGNIFICANT

    @property
    def curved(self) -> pd.Series:
        rows = self.features.index
        return pd.Series(self.effects.bend_q_values[rows] < SIGNIFICANT, rows)

    @property
    def leaders(self) -> pd.DataFrame:
        """Return the clearest features, with room for some that only curve."""
        rows, significant = self.features.index, self.significant
        room = max(NAMED, LEADERS - significant.sum())
        curved = rows[self.curved & ~significant][:room]
        rest = rows.drop(curved)[: LEADERS - len(curved)]
        clear = significant[rest].sum()
        return self.features.loc[[*rest[:clear], *curved, *rest[clear:]]]

    @property
    def positive(self) -> str | None:
        """Return the class that a positive effect is higher in, if there is one."""
        first, *others = self.contrasts
        return None if others or first.baseline is None else first.subject


def find(model: Model, names: dict[str, str]) -> Findings | None:
    """Rank the effects, if the model has any. `names` are by feature ID."""
    effects, evidence = model.fit.effects, model.fit.evidence
    if effects is None:
        return None
    table, contrasts = effects_table(model), contrasts_of(model)
    rows, best = ranking(effects, evidence)
    ids = table.index[rows]
    features = pd.DataFrame({"name": ids.map(names), "feature ID": ids}, rows)
    if len(contrasts) > 1:
        features["class"] = [contrasts[k].subject for k in best]
    for name in (*COLUMNS, *_BESIDE):
        own = [name + contrast.suffix for contrast in contrasts]
        if table.columns.isin(own).any():
            features[name] = table.reindex(columns=own).to_numpy()[rows, best]
    if "any-q-value" in table:
        features["any-q-value"] = table["any-q-value"].to_numpy()[rows]

    by_share = evidence is not None and bool(evidence.one_sided.any())
    if by_share:
        ends = np.array(leading_estimates(effects, evidence)[1:3])[:, rows, best]
        ends = np.sort(contrasts[0].sign * ends, axis=0)
        for name, end in zip(COLUMNS[1:3], ends, strict=True):
            # An end that no read sets is open for the share too.
            closed = features[name].abs() < NO_LIMIT
            features[f"share-{name}"] = features[name].mask(closed, end)
    return Findings(effects, contrasts, features, by_share)


def reference_of(model: Model) -> str:
    """Say what every change is measured against."""
    if load := model.options.get("total_load"):
        return f"in absolute amount, by “{load}”"
    if steady := model.options.get("reference_features"):
        return "relative to the reference feature" + "s" * (len(steady) > 1)
    return "relative to the typical feature"


def contrast_text(model: Model, findings: Findings) -> str:
    """Name the contrast briefly, since every row of every download repeats it."""
    first = findings.contrasts[0]
    if model.classes:
        subject = findings.positive or "each class"
        text = f"{subject} against {first.baseline or 'the average of the classes'}"
    else:
        text = f"one SD ({findings.effects.unit[0]:.3g}) more {model.trait_name}"
    if model.fit.evidence is not None and model.fit.evidence.within.all():
        text += f" within each “{model.groups_name}”"
    if findings.by_share:
        rest = f"changes not marked as shares are {reference_of(model)}"
        return f"{text}, in share of the reads ({rest})"
    return f"{text}, {reference_of(model)}"


def meaning(model: Model, findings: Findings) -> str:
    """Say what an effect compares, and what it is adjusted for."""
    baseline = findings.contrasts[0].baseline
    if model.classes:
        subject = f"“{findings.positive}”" if findings.positive else "one class"
        other = f"“{baseline}”" if baseline else "the average of the classes"
        contrast = f"in {subject} against {other}"
    else:
        spread = findings.effects.unit[0]
        contrast = f"per standard deviation of {model.trait_name} ({spread:.3g})"
    scale = reference_of(model)
    if findings.by_share:
        scale = "in the feature's share of the reads"
    text = (
        f"An effect is a log2 fold change {contrast}, {scale}: 1 is twice as much, and "
        f"−1 is half. {_stratum(model, findings)}Effects are {adjustment(model)}, and "
        "do not show cause."
    )
    if rare := len(model.features.prevalence) - len(findings.features):
        text += f" The table has {plural(rare, 'more feature')}, too rare to test."
    return text


def _stratum(model: Model, findings: Findings) -> str:
    evidence, groups = model.fit.evidence, f"groups of “{model.groups_name}”"
    if evidence is None or model.groups_name is None:
        return ""
    if model.fit.leaders is not None and not len(model.fit.leaders.groups):
        return f"It compares whole {groups}, each of which counts as one observation. "
    pooled = (
        f"uses all the information, within and between {groups}, because "
        f"“{model.trait_name}” changes within too few of them. "
    )
    if evidence.within.all():
        return f"It is the change within {groups}, so each is its own control. "
    if not evidence.within.any():
        return f"It {pooled}"
    within = _classes(findings, np.flatnonzero(evidence.within))
    return f"For {within} it is the change within groups. For the rest it {pooled}"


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
            "Effects are tested only on samples that have every covariate, and "
            f"{incomplete:,} of {total:,} do not. To use them, leave out the "
            "covariates with gaps."
        )
    if far:
        parts.append(
            f"Effects leave out {plural(far, 'sample')} whose “{model.trait_name}” is "
            "far from the rest, and would set every slope. If such values are right, "
            "fit their logarithm."
        )
    return " ".join(parts)


def untested_warning(model: Model, findings: Findings) -> str:
    """Say why some or all effects have no interval."""
    effects, evidence, parts = findings.effects, model.fit.evidence, []
    missing = effects.freedom == 0

    def where(flags: np.ndarray) -> str:
        return "" if flags.all() else f" in {_classes(findings, np.flatnonzero(flags))}"

    if evidence is not None and (aliased := ~evidence.errors.any(axis=0)).any():
        missing = missing & ~aliased
        parts.append(
            f"No effect can be estimated{where(aliased)}, because a covariate or a "
            "batch stands in for the trait there."
        )
    if missing.any():
        units = "The independent samples"
        if model.groups_name is not None:
            units = (
                f"Each group of “{model.groups_name}” counts as one independent "
                "observation, and the groups"
            )
        if effects.left_out[0]:
            units += " that have every covariate"
        side = ", in one class at least" * bool(model.classes and missing.all())
        parts.append(
            f"{units} are too few for intervals or q-values{side}{where(missing)}. "
            "Those effects are estimates only, and may not hold in another study."
        )
        if model.groups_name is not None and evidence is not None:
            parts.append(
                "If the groups are blocks of separate hosts, such as litters that "
                "were split between treatments, give them as the batch instead."
            )
    return " ".join(parts)


def _classes(findings: Findings, places: np.ndarray) -> str:
    return listed([f"“{findings.contrasts[k].subject}”" for k in places])
