"""The leading effects batch by batch, as in a meta-analysis."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from ...effects.records import NO_LIMIT, SIGNIFICANT
from ...model.effects import COLUMNS
from ...model.record import Model
from ...numerics.arrays import Array
from ..common.names import listed
from ..common.page import Page
from ..common.style import BLUE, GREY, VERMILION, label
from .course_views import TITLE
from .drawing import Panels, round_ticks
from .effect_views import interval_text
from .findings import Findings, reference_of

_MOST_DRAWN = 10  # batches


def heterogeneity(changes: Array, errors: Array) -> tuple[float, float]:
    """Return I² (Higgins and Thompson 2002), and the p-value of Cochran's Q."""
    if (freedom := len(changes) - 1) < 1:
        return np.nan, np.nan
    weights = errors**-2
    q = weights @ (changes - np.average(changes, weights=weights)) ** 2
    return 1 - freedom / max(q, freedom), chdtrc(freedom, q)


def sole_support(changes: Array, errors: Array) -> int | None:
    """Return the batch without which no rise shows, in the others or in one of them."""
    others = 1 - np.eye(len(changes))
    weights = others / errors**2
    together = weights @ changes / np.sqrt(weights.sum(axis=1) + 1e-300)
    z = np.maximum(together, (others * changes / errors).max(axis=1))
    return int(z.argmin()) if z.min() < ndtri(1 - SIGNIFICANT / 2) else None


def batch_estimates(model: Model, findings: Findings) -> pd.DataFrame:
    """List each leading feature in each batch that gives an estimate of it."""
    stored = model.fit.leaders
    if stored is None or stored.batch_errors.any(axis=0).sum() < 2:
        return pd.DataFrame()
    cells = leader, batch = np.nonzero(stored.batch_errors)
    changes = findings.contrasts[0].sign * stored.batch_changes[cells]
    margins = stored.batch_margins[cells]
    table = findings.features.loc[stored.rows.astype(int)[leader]]
    return table.filter(["name", "feature ID", "class"]).assign(
        batch=np.array(model.batches, object)[batch],
        **dict(
            zip(COLUMNS, (changes, changes - margins, changes + margins), strict=False)
        ),
        **{"standard-error": stored.batch_errors[cells]},
    )


def agreement(findings: Findings, estimates: pd.DataFrame) -> pd.DataFrame:
    """Say how far the batches agree on each leading feature."""
    if estimates.empty:
        return estimates
    rows = {}
    for row, own in estimates.groupby(level=0, sort=False):
        pooled = findings.features.loc[row]
        changes = own[COLUMNS[0]].to_numpy() * np.sign(pooled[COLUMNS[0]])
        errors = own["standard-error"].to_numpy()
        significant = pooled["q-value"] < SIGNIFICANT
        sole = sole_support(changes, errors) if significant else None
        rows[row] = [
            len(own),
            int((changes > 0).sum()),
            *heterogeneity(changes, errors),
            "" if sole is None else own["batch"].iloc[sole],
        ]
    names = ["batches", "same direction", "I2", "heterogeneity p-value", "rests on"]
    pooled = findings.features.filter(["name", "feature ID", "class", *COLUMNS])
    return pooled.loc[list(rows)].join(pd.DataFrame(rows.values(), list(rows), names))


def one_batch_warning(model: Model, summary: pd.DataFrame) -> str:
    if summary.empty or (resting := summary[summary["rests on"] != ""]).empty:
        return ""
    pairs = zip(resting["name"], resting["rests on"], strict=True)
    return (
        f"For {len(resting)} of the leading features the evidence rests on one "
        f"“{model.batch_name}”, and the others do not confirm it: "
        f"{listed([f'{label(name, 60)} on {batch}' for name, batch in pairs], 4)}."
    )


def add_batches(
    page: Page, model: Model, estimates: pd.DataFrame, summary: pd.DataFrame
) -> None:
    if estimates.empty:
        if model.fit.leaders is not None and len(model.batches) > 1:
            why = "too few of them are large and varied enough to give an estimate"
            why = "an adapted model does not keep them" if model.adaptation else why
            page.note(f"Effects are not shown batch by batch, since {why}.")
        return
    page.add("heading", f"Do the batches of “{model.batch_name}” agree?")
    _add_forests(page, model, estimates, summary)
    shown = summary.filter(["name", "class"]).set_axis(
        ["Feature", "Class"][: 1 + ("class" in summary)], axis=1
    )
    shown["Pooled"] = [interval_text(*row) for row in summary[list(COLUMNS[:3])].values]
    counts = summary[["same direction", "batches"]].to_numpy()
    shown["Same direction"] = [f"{same} of {total}" for same, total in counts]
    shown["I²"] = [_percent(share) for share in summary["I2"]]
    unflagged = np.where(summary["q-value"] < SIGNIFICANT, "no single batch", "")
    shown["Rests on"] = summary["rests on"].where(summary["rests on"] != "", unflagged)
    caption = (
        "I² is the share of the spread among batches that is beyond chance. Over 50% "
        "is substantial, though a few batches measure it only roughly. A significant "
        "effect rests on a batch if the others, singly and together, do not show it "
        f"at p < {SIGNIFICANT}."
    )
    page.table("batch-agreement", caption, summary, shown)


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"


def _add_forests(
    page: Page, model: Model, estimates: pd.DataFrame, summary: pd.DataFrame
) -> None:
    weights = (
        (estimates["standard-error"] ** -2).groupby(estimates["batch"].values).sum()
    )
    batches = sorted(weights.nlargest(_MOST_DRAWN).index)
    caption = (
        "Each leading feature's effect in each batch alone, with its 95% interval, and "
        "the pooled effect as a diamond. An orange batch is one that the effect rests "
        "on. Long bars are cut at the edge. A row is empty where the batch has no read "
        "of the feature, or cannot make the comparison."
    )
    if len(batches) < len(weights):
        caption += (
            f" The {len(batches)} most precise batches of {len(weights)} are drawn."
        )
    titles = []
    for _, feature in summary.iterrows():
        where = f"in {label(feature['class'], 14)}" if "class" in feature else ""
        spread = _percent(feature["I2"]) and f"I² {_percent(feature['I2'])}"
        below = ", ".join(filter(None, [where, spread]))
        titles.append(f"{label(feature['name'], TITLE)}\n{below}")

    own = estimates[estimates["batch"].isin(batches)]
    drawn = pd.concat([own, summary])
    panel = summary.index.get_indexer(drawn.index)
    y = np.r_[
        [batches.index(name) for name in own["batch"]], [len(batches)] * len(summary)
    ]
    change, lower, upper = drawn[list(COLUMNS[:3])].to_numpy(float).T
    resting = drawn["batch"].to_numpy() == summary["rests on"].to_numpy()[panel]
    colours = np.select([y == len(batches), resting], ["black", VERMILION], BLUE)
    ends = np.r_[lower, upper]
    ends = np.quantile(ends[np.abs(ends) < NO_LIMIT], [0.05, 0.95])
    low, high = np.quantile([*ends, *change, -0.5, 0.5], [0, 1]) * 1.08
    rows = {float(k): label(name, 14) for k, name in enumerate([*batches, "pooled"])}
    height = Panels.height(len(summary), 0.14 * len(rows))
    with page.figure("batch-effects", caption, estimates, height) as figure:
        scale = f"log2 fold change, {label(reference_of(model), 44)}"
        down = len(rows) - 0.5, -0.5, rows, ""
        panels = Panels(
            figure, titles, (low, high, round_ticks(low, high), scale), down
        )
        zero = [(0, down[0]), (0, down[1])]
        panels.lines([(k, zero) for k in range(len(titles))], GREY, 0.8)
        bars = np.stack([np.clip([lower, upper], low, high).T, np.c_[y, y]], axis=2)
        panels.lines(list(zip(panel, bars, strict=True)), colours, 1.2)
        for colour, marker in (BLUE, "s"), (VERMILION, "s"), ("black", "D"):
            alike = colours == colour
            panels.marks(panel[alike], np.c_[change, y][alike], colour, marker)
