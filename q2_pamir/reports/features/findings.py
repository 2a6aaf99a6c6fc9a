"""The tables that the report is drawn from: ranked effects, and every feature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...effects.results import (
    ANY,
    CHANGE,
    CURVE,
    JOINT,
    LEADERS,
    NO_LIMIT,
    SHARE,
    SIGNIFICANT,
    Contrast,
    Effects,
)
from ...model.effects import WIDE, effect_names, effects_table
from ...model.record import Model, column_names, passed_over
from ...numerics.arrays import Array
from ..common.names import readable_names

# The shares of the samples that have a feature, on either side of its vanishing.
COMMON, SCARCE = 0.5, 0.15


@dataclass(frozen=True)
class Findings:
    """A model's effects, with each feature standing for its clearest contrast."""

    model: Model
    effects: Effects
    # Strongest evidence first, indexed by row of `effects`: name, feature ID, any
    # class, and the columns of a download. The remainder is no feature, so is absent.
    features: pd.DataFrame
    clearest: Array  # the contrast of each

    def of_clearest(self, values: Array) -> pd.Series:
        """Pick each feature's value from `values`, (features, contrasts)."""
        rows = self.features.index
        return pd.Series(values[rows, self.clearest], rows)

    @property
    def tested(self) -> bool:
        return any(contrast.tested for contrast in self.effects.contrasts)

    @property
    def by_share(self) -> bool:
        """Tell whether the page leads with shares, since no feature is typical."""
        return self.effects.lead == SHARE

    @property
    def is_change(self) -> bool:
        return self.effects.contrasts[0].stratum == CHANGE

    @property
    def baseline(self) -> str | None:
        return self.effects.contrasts[0].baseline

    @property
    def positive(self) -> str | None:
        """Return the class that a positive effect is higher in, if there is one."""
        first, *others = self.effects.contrasts
        return None if others or first.baseline is None else first.subject

    @property
    def sizes(self) -> list[str]:
        """Name the columns of the change that the page leads with, and its ends."""
        prefix = "share-" if self.by_share else ""
        return [prefix + name for name in ("log2-fold-change", "lower", "upper")]

    @property
    def q_name(self) -> str:
        names = {SHARE: "share-q-value", JOINT: "joint-q-value"}
        return names.get(self.effects.lead, "q-value")

    @property
    def threshold(self) -> str:
        """Say what makes a feature significant."""
        q = "joint q" if self.effects.lead == JOINT else "q"
        return f"{q} < {SIGNIFICANT}"

    @property
    def changes(self) -> pd.Series:
        return self.features[self.sizes[0]]

    @cached_property
    def rises(self) -> pd.Series:
        return self.of_clearest(self.effects.directions()) > 0

    @cached_property
    def significant(self) -> pd.Series:
        return self.features[self.q_name] < SIGNIFICANT

    @cached_property
    def curved(self) -> pd.Series:
        rows = self.features.index
        return pd.Series(self.effects.get(CURVE, "q")[rows, 0] < SIGNIFICANT, rows)

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """Return the significant features, then those that only curve, then others."""
        tiers = np.select([self.significant, self.curved], [0, 1], 2)
        return self.features.iloc[np.argsort(tiers, kind="stable")[:LEADERS]]

    @cached_property
    def turnover(self) -> pd.DataFrame:
        """List the features that vanish or appear in each contrast, clearest first."""
        effects, rows = self.effects, self.features.index
        if not effects.mixed_model or effects.abundance is None or self.is_change:
            return pd.DataFrame()
        changes, q = effects.get(SHARE, "estimate"), effects.get(SHARE, "q")
        lower, upper = effects.get(SHARE, "lower"), effects.get(SHARE, "upper")
        parts = []
        for k, contrast in enumerate(effects.contrasts):
            before, after = (side[rows] for side in self._prevalences(contrast))
            vanishes = (before >= COMMON) & (after <= SCARCE)
            vanishes |= lower[rows, k] <= -NO_LIMIT
            appears = (after >= COMMON) & (before <= SCARCE)
            # Against an average, an open end means only that some class lacks it.
            if contrast.baseline is not None:
                appears |= upper[rows, k] >= NO_LIMIT
            falls = changes[rows, k] < 0
            part = self.features[["name", "feature ID"]].copy()
            part["change"] = np.where(falls, "vanishes", "appears")
            if "class" in self.features:
                part["class"] = contrast.subject
            part["baseline prevalence"], part["prevalence"] = before, after
            part["share-log2-fold-change"] = changes[rows, k]
            part["share-q-value"] = q[rows, k]
            turns = np.where(falls, vanishes, appears)
            parts.append(part[turns & (q[rows, k] < SIGNIFICANT)])
        turnover = pd.concat(parts)
        return turnover.iloc[rows.get_indexer(turnover.index).argsort(kind="stable")]

    def _prevalences(self, contrast: Contrast) -> tuple[Array, Array]:
        """Return each feature's prevalence in the baseline, and in the subject.

        It is NaN in a class that is too small to be summarised.
        """
        abundance = self.effects.abundance
        assert abundance is not None
        known = pd.DataFrame(abundance.prevalence)
        before, after = known.iloc[:, :1], known.iloc[:, -1:]
        if self.model.classes:
            names = trait_values(self.model, abundance.trait)
            own = names == contrast.subject
            others = ~own if contrast.baseline is None else names == contrast.baseline
            before, after = known.loc[:, others], known.loc[:, own]
        return before.mean(axis=1).to_numpy(), after.mean(axis=1).to_numpy()


def find(model: Model, table: pd.DataFrame) -> Findings | None:
    """Rank the effects, if the model has any. `table` is from `feature_table`."""
    if (effects := model.effects) is None:
        return None
    rows, clearest = effects.ranking()
    ids = np.array(effect_names(model), object)[rows]
    names = table.set_index("feature ID")["name"][ids].to_numpy()
    features = pd.DataFrame({"name": names, "feature ID": ids}, rows)
    if len(effects.contrasts) > 1:
        features["class"] = [effects.contrasts[k].subject for k in clearest]
    headings = dict(WIDE)
    if effects.lead == SHARE:
        headings |= {f"share-{end}": (SHARE, end) for end in ("lower", "upper")}
    for name, (scale, statistic, *beside) in headings.items():
        if beside == [effects.contrasts[0].stratum]:
            continue  # it would repeat the first columns
        values = effects.get(scale, statistic, *beside)
        values = values[rows, 0 if scale == ANY else clearest]
        needed = scale in (effects.lead, effects.size_scale) and not beside
        if needed or not np.isnan(values).all():
            features[name] = values
    return Findings(model, effects, features, clearest)


def feature_table(model: Model, lineages: dict[str, str] | None) -> pd.DataFrame:
    """List the model's columns, largest loading first, then the features left out."""
    features, fit, effects = model.features, model.fit, model.effects
    labels, others = features.labels(), np.flatnonzero(~features.modelled)
    unused = np.select(
        [passed_over(model), features.pooled],
        ["pooled: not in the panel", "pooled: rare"],
        "left out: no reads",
    )
    ids, prevalence = column_names(model), list(features.prevalence[features.modelled])
    use = ["modelled"] * len(prevalence)
    if features.pooled.any():
        prevalence.append(np.nan)
        use.append("remainder")
    ids = ids + [labels[j] for j in others]
    prevalence += list(features.prevalence[others])
    use += unused[others].tolist()
    # With a panel, the effects have a remainder of their own: the rare features.
    if effects is not None and (last := effect_names(model)[-1]) not in ids:
        ids.append(last)
        prevalence.append(np.nan)
        use.append("remainder of the effects")

    margins = fit.loading_margins
    if effects is not None and not any(c.tested for c in effects.contrasts):
        margins = np.full(margins.shape, np.nan)
    columns = {"name": pd.Series(readable_names(ids, lineages))}
    for k in range(margins.shape[1]):
        columns[f"gamma-{k + 1}"] = pd.Series(fit.parameters.loadings[:, k])
        columns[f"margin-{k + 1}"] = pd.Series(margins[:, k])
        columns[f"weight-{k + 1}"] = pd.Series(fit.weights[:, k])
    columns |= {"prevalence": prevalence, "use": use, "feature ID": ids}
    table = pd.DataFrame(columns, range(len(ids)))
    if lineages is not None:
        table["lineage"] = [lineages.get(feature) for feature in ids]
    if effects is not None:
        wide = effects_table(model)
        if not model.classes:
            wide["bend-q-value"] = effects.get(CURVE, "q")[:, 0]
        table = table.join(wide, on="feature ID")
    return table.sort_values("gamma-1", key=lambda gamma: -gamma.abs(), kind="stable")


def trait_values(model: Model, stored: Array) -> Array:
    """Turn the positions of classes into their names; numbers stay as they are."""
    if model.classes is None:
        return stored
    return np.array(model.classes, object)[stored.astype(int)]


def four_digits(column: pd.Series) -> pd.Series:
    if column.dtype != float:
        return column
    powers = np.floor(np.log10(column.abs().clip(lower=1e-300)))
    scale = 10.0 ** (3 - powers.clip(upper=3))
    return (column * scale).round() / scale
