"""The leading features by batch, by group, over time, and along a number."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from ...effects.results import LEADERS, NO_LIMIT, SIGNIFICANT
from ...errors import Note, Scope
from ...numerics.arrays import Array
from ...study.metadata.columns import is_plain_number
from ..common.names import listed
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, label, line_style
from .drawing import (
    MOST_COLOURS,
    Axis,
    Panels,
    add_key,
    direction_colours,
    key_height,
)
from .findings import Findings, trait_values
from .wording import floor_name, interval_text, reference_of, share_name

_PANEL = 0.95  # inches high
_TITLE = 26  # characters
_MOST_BATCHES, _MOST_CURVES, _MOST_TIMES = 10, 6, 3  # that are drawn, or named
_MOST_VISITS = 1500  # points in a panel
_SURELY_ALL = 30  # groups; a model that keeps a selection keeps more than this
_SIZES = ["log2-fold-change", "lower", "upper"]


def _titles(features: pd.DataFrame) -> list[str]:
    return [label(name, _TITLE) for name in features["name"]]


def _if_ranked_anew(findings: Findings, drawn: pd.DataFrame) -> str:
    """A model keeps details of its leaders alone, and old ones chose them by size."""
    if drawn.index.isin(findings.features.index[:LEADERS]).all():
        return ""
    return " This model kept its largest effects; a new fit would show the clearest."


def _repeated(features: pd.DataFrame, times: int) -> pd.DataFrame:
    return features.loc[features.index.repeat(times), ["name", "feature ID"]]


def batch_agreement(findings: Findings) -> pd.DataFrame:
    """Say how far the batches agree on each leading feature."""
    found = findings.effects.agreement()
    names = dict(enumerate(findings.model.batches))
    found["rests_on"] = [names.get(place, "") for place in found["rests_on"]]
    headings = {
        "same_direction": "same direction",
        "i2": "I2",
        "p": "heterogeneity p-value",
        "rests_on": "rests on",
    }
    pooled = findings.features.filter(
        ["name", "feature ID", "class", *_SIZES, "q-value"]
    )
    ranked = pooled[pooled.index.isin(found.index)]
    return ranked.join(found.rename(columns=headings))


def batch_warnings(findings: Findings, summary: pd.DataFrame) -> list[Note]:
    resting = summary[summary["rests on"] != ""]
    if resting.empty:
        return []
    pairs = zip(resting["name"], resting["rests on"], strict=True)
    text = (
        f"For {len(resting)} of the leading features the evidence rests on one "
        f"“{findings.model.batch_name}”, and the others do not confirm it: "
        f"{listed([f'{label(name, 60)} on {batch}' for name, batch in pairs], 4)}."
    )
    return [Note("rests-on-one-batch", text, Scope.EFFECTS)]


def add_batches(page: Page, findings: Findings, summary: pd.DataFrame) -> None:
    """Show the leading effects batch by batch, as a meta-analysis would."""
    model, stored = findings.model, findings.effects.batches
    if stored is None or summary.empty:
        if findings.effects.mixed_model and len(model.batches) > 1:
            why = "too few of them are large and varied enough to give an estimate"
            why = "an adapted model does not keep them" if model.adaptation else why
            page.note(f"Effects are not shown batch by batch, since {why}.")
        return
    cells = stored.table().set_index("row")
    estimates = findings.features.loc[cells.index].filter(
        ["name", "feature ID", "class"]
    )
    estimates["batch"] = np.array(model.batches, object)[cells["batch"]]
    values = cells[["estimate", "lower", "upper", "error"]].to_numpy()
    estimates[[*_SIZES, "standard-error"]] = values

    page.add("heading", f"Do the batches of “{model.batch_name}” agree?")
    _add_forests(page, findings, estimates, summary)
    shown = summary.filter(["name", "class"])
    shown = shown.rename(columns={"name": "Feature", "class": "Class"})
    shown["Pooled"] = [interval_text(*row) for row in summary[_SIZES].to_numpy()]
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
    with page.folded("How far the batches agree"):
        page.table("batch-agreement", caption, summary, shown)


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"


def _add_forests(
    page: Page, findings: Findings, estimates: pd.DataFrame, summary: pd.DataFrame
) -> None:
    precisions = estimates["standard-error"] ** -2
    weights = precisions.groupby(estimates["batch"].to_numpy()).sum()
    batches = sorted(weights.nlargest(_MOST_BATCHES).index)
    caption = (
        "Each leading feature's effect in each batch alone, with its 95% interval, and "
        "the pooled effect as a diamond. An orange batch is one that the effect rests "
        "on. Long bars are cut at the edge. A row is empty where the batch lacks "
        "the feature, or cannot make the comparison."
    )
    caption += _if_ranked_anew(findings, summary)
    if len(batches) < len(weights):
        caption += (
            f" The {len(batches)} most precise batches of {len(weights)} are drawn."
        )
    titles = []
    for _, feature in summary.iterrows():
        where = f"in {label(feature['class'], 14)}" if "class" in feature else ""
        spread = _percent(feature["I2"]) and f"I² {_percent(feature['I2'])}"
        below = ", ".join(filter(None, [where, spread]))
        titles.append(f"{label(feature['name'], _TITLE)}\n{below}")

    own = estimates[estimates["batch"].isin(batches)]
    drawn = pd.concat([own, summary])
    panel = summary.index.get_indexer(drawn.index)
    y = np.r_[own["batch"].map(batches.index), np.full(len(summary), len(batches))]
    change, lower, upper = drawn[_SIZES].to_numpy(float).T
    resting = drawn["batch"].to_numpy() == summary["rests on"].to_numpy()[panel]
    colours = np.select([y == len(batches), resting], ["black", VERMILION], BLUE)
    ends = np.r_[lower, upper]
    ends = np.quantile(ends[np.abs(ends) < NO_LIMIT], [0.05, 0.95])
    low, high = np.nanquantile([*ends, *change, -0.5, 0.5], [0, 1]) * 1.08
    across = Axis.plain(low, high, f"log2 fold change, {reference_of(findings.model)}")
    rows = {float(k): label(name, 14) for k, name in enumerate([*batches, "pooled"])}
    down = Axis(len(rows) - 0.5, -0.5, rows, "")
    height = Panels.height(len(summary), 0.14 * len(rows))
    with page.figure(
        "batch-effects", caption, estimates, height, Panels.WIDTH
    ) as figure:
        panels = Panels(figure, titles, across, down)
        zero = [(0, down.start), (0, down.end)]
        panels.lines([(k, zero) for k in range(len(titles))], GREY, 0.8)
        bars = np.stack([np.clip([lower, upper], low, high).T, np.c_[y, y]], axis=2)
        panels.lines(list(zip(panel, bars, strict=True)), colours, 1.2)
        for colour, marker in (BLUE, "s"), (VERMILION, "s"), ("black", "D"):
            alike = colours == colour
            panels.marks(panel[alike], np.c_[change, y][alike], colour, marker)


def add_courses(page: Page, findings: Findings) -> None:
    """Draw each arm's course over time."""
    model, effects, stored = findings.model, findings.effects, findings.effects.courses
    if stored is None or np.isnan(stored.means).all():
        return
    leaders = findings.features.loc[stored.rows]
    _, arm, time = np.indices(stored.means.shape).reshape(3, -1)
    numbers = _repeated(leaders, stored.sizes.size)
    numbers["arm"] = np.array(stored.arms, object)[arm]
    numbers["time"] = np.array(stored.times, object)[time]
    numbers["groups"] = stored.sizes[arm, time]
    numbers["mean log10 share"] = stored.means.ravel()
    numbers["standard error"] = stored.errors.ravel()

    arms = np.sort(np.argsort(-stored.sizes.sum(axis=1), kind="stable")[:MOST_COLOURS])
    colours = [line_style(k)["color"] for k in range(len(arms))]
    if findings.positive is not None:
        colours = [VERMILION if a == findings.positive else BLUE for a in stored.arms]
    caption = (
        "Each arm's geometric mean at each time, with one standard error each way. "
        f"These are plain shares, with {floor_name(model)} added, and are not "
        "adjusted. A change in who was sampled can move them."
    )
    if len(arms) < len(stored.arms):
        caption += f" The {len(arms)} largest arms are drawn."
    x, span = stored.positions, max(np.ptp(stored.positions), 1e-9)
    clock = label(effects.time_name or "")
    if findings.is_change and effects.first_time is None:
        clock += " since baseline"
    across = Axis.plain(x[0] - span / 8, x[-1] + span / 8, clock)
    if not is_plain_number(stored.times[0].partition(" to ")[0]):
        step, most = ceil(len(x) / _MOST_TIMES), _TITLE // min(len(x), _MOST_TIMES)
        ticks = {x[k]: label(stored.times[k], most) for k in range(0, len(x), step)}
        across = replace(across, ticks=ticks)
    ends = stored.means + np.multiply.outer([-1, 1], np.nan_to_num(stored.errors))
    down = Axis.of_shares(ends, share_name(model))
    key = key_height(len(arms))
    height = Panels.height(len(leaders), _PANEL) + key
    page.add("heading", f"The leading features over “{effects.time_name}”")
    with page.figure("courses", caption, numbers, height, Panels.WIDTH) as figure:
        panels = Panels(figure, _titles(leaders), across, down, key)
        for k, (own, colour) in enumerate(zip(arms, colours, strict=True)):
            at = x + (k - (len(arms) - 1) / 2) * span / 60  # bars must not hide bars
            _draw_course(panels, at, stored.means[:, own], ends[:, :, own], colour)
        add_key(
            figure, [(stored.arms[a], c, c) for a, c in zip(arms, colours, strict=True)]
        )


def _draw_course(
    panels: Panels, x: Array, means: Array, ends: Array, colour: str
) -> None:
    """Draw one arm. `means` is (panels, times), and `ends` is two of those."""
    known = np.isfinite(means)
    panel, time = np.nonzero(known)
    lines = [(k, np.c_[x, y][known[k]]) for k, y in enumerate(means)]
    for k, t in zip(panel, time, strict=True):
        lines.append((k, np.c_[[x[t], x[t]], ends[:, k, t]]))
    panels.lines(lines, colour, 1.2)
    panels.marks(panel, np.c_[x[time], means[known]], colour, ".")


def add_curves(page: Page, findings: Findings) -> None:
    """Draw fitted courses along a number."""
    model, stored = findings.model, findings.effects.curves
    leaders = findings.leaders
    if findings.effects.mixed_model:  # a straight line would only repeat its slope
        leaders = findings.features[findings.curved].head(_MOST_CURVES)
    if stored is None or leaders.empty:
        return
    points, curves = stored.points, stored.changes[leaders.index]
    numbers = _repeated(leaders, len(points))
    numbers["trait"] = np.tile(points, len(leaders))
    numbers["log2-fold-change"] = curves.ravel()
    caption = (
        f"Leading features over the middle 95% of {model.trait_name}, each against its "
        f"own average and {reference_of(model)}. A course is curved only if the data "
        f"show a curve at q < {SIGNIFICANT}. "
    )
    colours = direction_colours(findings)[leaders.index]
    if findings.by_share:
        colours[:] = "black"
        caption += "These are not shares, so they can run against the effects above."
    else:
        colours[findings.curved[leaders.index] & (colours == GREY)] = "black"
        caption += "Colour marks an overall rise or fall, as in the first figure."
    reach = max(1.05 * np.abs(curves).max(), 0.1)
    across = Axis.plain(points[0], points[-1], model.trait_name)
    down = Axis.plain(-reach, reach, "log2 fold change")
    page.add("heading", f"Fitted curves along {model.trait_name}")
    height = Panels.height(len(leaders), _PANEL)
    with page.figure("curves", caption, numbers, height, Panels.WIDTH) as figure:
        lines = [(k, np.c_[points, y]) for k, y in enumerate(curves)]
        Panels(figure, _titles(leaders), across, down).lines(lines, list(colours), 2)


def add_group_lines(page: Page, findings: Findings) -> None:
    """Draw a line for each group in which the trait changes."""
    model, stored = findings.model, findings.effects.lines
    if stored is None:
        return
    leaders = findings.features.loc[stored.rows]
    x, trait = stored.trait, trait_values(model, stored.trait)
    if model.classes:
        order = sorted(set(trait), key=lambda name: (name != findings.baseline, name))
        x = np.array([order.index(name) for name in trait])
        most = max(_TITLE // len(order), 2)
        ticks = {float(k): label(name, most) for k, name in enumerate(order)}
        across = Axis(-0.4, len(order) - 0.6, ticks, label(model.trait_name))
    else:
        across = Axis.plain(x.min(), x.max(), model.trait_name)
    along, step = pd.Series(x).sort_values(), ceil(len(x) / _MOST_VISITS)
    groups = [
        np.r_[own.index[:-1:step], own.index[-1]]
        for _, own in along.groupby(stored.groups[along.index])
    ]
    visits = np.concatenate(groups)
    numbers = _repeated(leaders, len(visits))
    numbers["group"] = np.tile(stored.groups[visits] + 1, len(leaders))
    numbers["trait"] = np.tile(trait[visits], len(leaders))
    numbers["mean log10 share"] = stored.shares[:, visits].ravel()

    first, last = np.transpose([group[[0, -1]] for group in groups])
    steps = stored.shares[:, last] - stored.shares[:, first]
    colours = np.select([steps > 0, steps < 0], [VERMILION, BLUE], GREY)
    titles = _titles(leaders)
    caption = (
        f"One line for each of {plural(len(groups), 'group')} of "
        f"“{model.groups_name}” in which {model.trait_name} changes. Samples that "
        "share a group and a value are averaged. These are plain shares, with "
        f"{floor_name(model)} added, so an absent feature lies just above zero."
    )
    caption += _if_ranked_anew(findings, leaders)
    if len(groups) > _SURELY_ALL:
        caption += " A study with many groups shows only a selection."
    if step > 1:
        caption += f" One value in {step} is drawn along each line."
    if "class" not in leaders:
        caption += " Orange lines end higher than they start, and blue ones lower."
        titles = [
            f"{title}\n{(step > 0).sum()} up, {(step < 0).sum()} down"
            for title, step in zip(titles, steps, strict=True)
        ]
    else:  # classes have no order to rise or fall in
        colours[:] = GREY
    down = Axis.of_shares(stored.shares, share_name(model))
    page.add("heading", f"The leading features within each “{model.groups_name}”")
    height = Panels.height(len(leaders), _PANEL)
    with page.figure("group-lines", caption, numbers, height, Panels.WIDTH) as figure:
        panels = Panels(figure, titles, across, down)
        lines = [
            (k, np.c_[x[group], shares[group]])
            for k, shares in enumerate(stored.shares)
            for group in groups
        ]
        panels.lines(lines, [f"{colour}99" for colour in colours.ravel()], 0.8)
