"""Features that vanish or appear."""

import numpy as np
import pandas as pd

from ...effects.records import NO_LIMIT, SIGNIFICANT
from ...model.effects import Contrast, effects_table
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.page import Page
from .findings import Findings

_COMMON, _SCARCE = 0.5, 0.15  # shares of the samples that have a feature
_SHARE = ["share-log2-fold-change", "share-q-value"]


def find_turnover(model: Model, findings: Findings) -> pd.DataFrame:
    """List the features that vanish or appear in each contrast, clearest first."""
    if model.fit.evidence is None:
        return pd.DataFrame()
    rows, parts = findings.features.index, []
    table = effects_table(model).iloc[rows].set_axis(rows)
    for contrast in findings.contrasts:
        change, q, lower, upper = (
            table[name + contrast.suffix] for name in (*_SHARE, "lower", "upper")
        )
        before, after = (side[rows] for side in _prevalences(model, contrast))
        vanishes = (before >= _COMMON) & (after <= _SCARCE) | (lower <= -NO_LIMIT)
        appears = (after >= _COMMON) & (before <= _SCARCE)
        # Against an average, an open end means only that some class has no read.
        appears = appears | (upper >= NO_LIMIT) & (contrast.baseline is not None)
        part = findings.features[["name", "feature ID"]].assign(
            change=np.where(change < 0, "vanishes", "appears"),
            **({"class": contrast.subject} if contrast.suffix else {}),
            **{"baseline prevalence": before, "prevalence": after},
            **dict(zip(_SHARE, (change, q), strict=True)),
        )
        parts.append(part[np.where(change < 0, vanishes, appears) & (q < SIGNIFICANT)])
    ranks = pd.Series(range(len(rows)), rows)
    return pd.concat(parts).sort_index(key=lambda own: own.map(ranks), kind="stable")


def _prevalences(model: Model, contrast: Contrast) -> tuple[Array, Array]:
    """Return each feature's prevalence in the baseline, and in what is set against it.

    It is NaN in a class that is too small to be summarised.
    """
    abundance, classes = model.fit.abundance, model.classes
    assert abundance is not None
    known = pd.DataFrame(abundance.prevalence)
    if classes is None:
        sides = known.iloc[:, :1], known.iloc[:, -1:]
    else:
        names = np.array(classes, object)[abundance.trait.astype(int)]
        own = names == contrast.subject
        others = ~own if contrast.baseline is None else names == contrast.baseline
        sides = known.loc[:, others], known.loc[:, own]
    return sides[0].mean(axis=1).to_numpy(), sides[1].mean(axis=1).to_numpy()


def add_turnover(
    page: Page, model: Model, findings: Findings, turnover: pd.DataFrame
) -> None:
    if turnover.empty:
        return
    baseline, positive = findings.contrasts[0].baseline, findings.positive
    before = f"in “{baseline}”" if baseline else "in the others"
    after = f"in “{positive}”" if positive else "in that class"
    if not model.classes:
        before, after = (f"at {end} {model.trait_name}" for end in ("low", "high"))
    names = {
        "baseline prevalence": f"prevalence {before}",
        "prevalence": f"prevalence {after}",
    }
    counts = turnover["change"].value_counts()
    caption = (
        f"Vanishing: {counts.get('vanishes', 0):,}. Appearing: "
        f"{counts.get('appears', 0):,}. Each changes its share of the reads (q < "
        f"{SIGNIFICANT}), and either has no read on one side, or is in at most "
        f"{_SCARCE:.0%} of the samples there and at least {_COMMON:.0%} on the other. "
        "Prevalence is the share of samples with a read. A feature with none may "
        "still be there, below the limit of detection."
    )
    shown = turnover.drop(columns="feature ID").rename(columns=names)
    page.add("heading", "Features that vanish or appear")
    page.table("vanish-or-appear", caption, turnover, shown, searchable=True)
