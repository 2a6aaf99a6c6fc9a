"""The effects: all on a volcano, the leading ones in full, and the table to search."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter

from ...effects.results import CARRIERS, JOINT, NO_LIMIT, PRESENCE, SIGNIFICANT
from ...numerics.arrays import Array
from ..common.page import Page, plural
from ..common.style import GREY, STYLE, frame, label, text_width
from .drawing import (
    WIDTH,
    add_key,
    class_colours,
    direction_colours,
    dot_colours,
    draw_dots,
    key_height,
    label_changes,
    name_rows,
    rule_rows,
)
from .findings import Findings, four_digits
from .wording import interval_text, share_name, two_decimals

_VOLCANO_WIDTH = 4.6  # inches, so that a phone shows its names at 10 pixels
_FONT, _LINE, _CELL = 9, 0.16, 0.04  # a name's points and inches; the grid it goes on
_ALWAYS_NAMED, _MOST_NAMED = 3, 8  # and the clearest in each direction
_MOST_TRIED = 500  # places for a name
_BEHIND_A_NAME = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0}


def add_volcano(page: Page, findings: Findings) -> None:
    """Draw every feature's effect against its q-value, and name the leading ones."""
    change, q, turnover = findings.sizes[0], findings.q_name, findings.turnover
    features = findings.features.dropna(subset=[change, q])
    points = pd.DataFrame({"x": features[change], "y": -np.log10(features[q] + 1e-300)})
    colours = dot_colours(findings)[points.index]
    if "class" in turnover:  # a dot stands for one class only
        turnover = turnover[turnover["class"] == turnover.index.map(features["class"])]
    ringed = features.index.isin(turnover.index)
    clear = features[features[q] < SIGNIFICANT]
    rank, in_its_way = (
        np.arange(len(clear)),
        clear.groupby(clear[change] > 0).cumcount(),
    )
    always = (rank < _ALWAYS_NAMED) | (in_its_way == 0)
    named = pd.concat(
        [clear["name"][always], clear["name"][~always & (rank < _MOST_NAMED)]]
    )

    joint = "joint " if findings.effects.lead == JOINT else ""
    caption = f"A dot for each feature. Above the dotted line, {findings.threshold}"
    caption += ", and the clearest are named, as room allows." if len(named) else "."
    if "class" in features:
        caption += " Each is drawn in the class where it stands out most."
    marks = [(name, c, c) for name, c in class_colours(findings).items()]
    if (colours == "black").any():
        marks.append(("other classes", "black", "black"))
    if ringed.any():
        marks.append(("vanishes or appears", GREY, "white"))
    foot = 0.75 + key_height(len(marks))
    own_q = "share-q-value" if findings.by_share else "q-value"
    saved = dict.fromkeys(["feature ID", "class", change, own_q, "name", q])
    numbers = features.filter(saved).apply(four_digits)
    with page.figure("volcano", caption, numbers, 3.5 + foot, _VOLCANO_WIDTH) as figure:
        frame(figure, top=0.45, left=0.68, right=0.05, bottom=foot)
        axes = figure.subplots()
        for own, hollow in (~ringed, False), (ringed, True):
            draw_dots(axes, points["x"][own], points["y"][own], colours[own], hollow)
        axes.axhline(-np.log10(SIGNIFICANT), color=GREY, linewidth=0.8, linestyle=":")
        reach, top = max(points["x"].abs().max(), 0.1), max(points["y"].max(), 2)
        ends = np.quantile([*points["x"], -0.4 * reach, 0.4 * reach], [0, 1])
        axes.set_xlim(ends + [-0.2 * reach, 0.2 * reach])
        axes.set(ylim=(-0.02 * top, 1.2 * top), ylabel=f"−log10 {joint}q-value")
        axes.locator_params(axis="y", nbins=5)
        label_changes(axes, findings, coloured="class" not in features)
        _name_points(axes, points, named, always.sum())
        add_key(figure, marks)
        pointed = list(features.filter(["class", change, q]))
        page.link(axes, points.set_axis(features["feature ID"]), "features", pointed)


def _name_points(
    axes: Axes, points: pd.DataFrame, names: pd.Series, always: int
) -> None:
    """Put each name, in turn, at the nearest place that covers little else.

    After the first `always`, one that finds no such place is left out.
    """
    to_inches = axes.transData + axes.figure.dpi_scale_trans.inverted()
    places = pd.DataFrame(to_inches.transform(points), points.index)
    low, high = to_inches.transform(np.transpose([axes.get_xlim(), axes.get_ylim()]))
    edges = [np.arange(low[k], high[k], _CELL) for k in (0, 1)]
    crowd = np.histogram2d(places[0], places[1], edges)[0]
    grid = np.indices(crowd.shape).reshape(2, -1).T * _CELL + low + _CELL / 2
    boxes: list[tuple[Array, Array]] = []
    paths: list[Array] = []
    ties, steps = [], np.linspace(0.1, 0.9, 5)[:, None, None]
    for row, name in names.items():
        text, point = label(name, 24), places.loc[row].to_numpy()
        half = np.array([text_width([text]) * _FONT / STYLE["font.size"], _LINE]) / 2
        nearest = np.clip(point, grid - half, grid + half)
        cost = np.hypot(*(nearest - point).T) + 0.2 * np.abs(grid[:, 1] - point[1])
        cells = 2 * np.ceil(half / _CELL).astype(int) + 1
        covered = uniform_filter(crowd, cells, mode="constant").ravel() * cells.prod()
        cost += 2 * covered
        cost += 1e5 * ((grid - half < low) | (grid + half > high)).any(axis=1)
        for centre, size in boxes:
            cost += 1e4 * (np.abs(grid - centre) < half + size + (0.1, 0)).all(axis=1)
        near = np.argsort(cost)[:_MOST_TRIED]
        path = point + steps * (nearest[near] - point)
        for centre, size in boxes:  # a tie through another name would seem to be its
            cost[near] += (np.abs(path - centre) < size).all(axis=2).any(axis=0)
        for passed in paths:
            cost[near] += (np.abs(passed - grid[near]) < half).all(axis=2).any(axis=0)
        best = near[cost[near].argmin()]
        if cost[best] > 1 and len(boxes) >= always:
            continue
        paths.append(point + steps * (nearest[best] - point))
        boxes.append((grid[best], half))
        centre, *tie = to_inches.inverted().transform(
            [grid[best], nearest[best], point]
        )
        style = {"ha": "center", "va": "center", "bbox": _BEHIND_A_NAME}
        axes.text(*centre, text, fontsize=_FONT, **style)
        ties += [*tie, (np.nan, np.nan)]
    axes.plot(*np.reshape(ties, (-1, 2)).T, color=GREY, linewidth=0.5, zorder=0)


def add_effects_figure(page: Page, findings: Findings) -> None:
    """Draw the leading effects with their intervals."""
    leaders = findings.leaders
    names = [label(name, 28) for name in leaders["name"]]
    caption = "The leading effects, as estimates only."
    if findings.tested:
        caption = (
            "The leading effects with 95% intervals, grey unless "
            f"{findings.threshold}. An arrow marks an interval that is open or runs "
            "off the plot."
        )
    lines, row = names, 0.24
    if "class" in leaders:
        classes = [f"in {label(name, 25)}" for name in leaders["class"]]
        lines, row = names + classes, 0.38
        names = list(map("\n".join, zip(names, classes, strict=True)))
    height = 1.4 + row * len(leaders)
    with page.figure("effects", caption, leaders, height, WIDTH) as figure:
        frame(figure, lines, top=0.5, bottom=0.7)
        axes = figure.subplots()
        colours = direction_colours(findings)[leaders.index].to_numpy()
        change, lower, upper = leaders[findings.sizes].to_numpy().T
        _draw_intervals(axes, change, lower, upper, colours)
        name_rows(axes, names)
        label_changes(axes, findings)


def _draw_intervals(
    axes: Axes, change: Array, lower: Array, upper: Array, colours: Array
) -> None:
    places = np.arange(len(change))
    # Where an end is open, the data set no estimate either.
    closed = ~((lower <= -NO_LIMIT) | (upper >= NO_LIMIT))
    ends = np.abs(np.r_[lower, upper])
    needed = np.nanmax([*np.abs(change[closed]), *np.fmax(lower, -upper)[~closed], 0.5])
    reach = 1.08 * max(needed, min(ends[ends < NO_LIMIT].max(initial=0), 2 * needed))
    reach *= 1 if closed.all() else 1.2

    bars = np.clip(np.where(np.isnan(lower), change, [lower, upper]), -reach, reach)
    axes.hlines(places, *bars, colors=colours)
    for drawn, x, mark in (
        (closed, change, "o"),
        (lower < -reach, bars[0], "<"),
        (upper > reach, bars[1], ">"),
    ):
        axes.scatter(x[drawn], places[drawn], c=colours[drawn], s=26, marker=mark)
    rule_rows(axes, places)
    axes.set_xlim(-1.04 * reach, 1.04 * reach)


def add_leading_table(page: Page, findings: Findings) -> None:
    """Print the leading effects as a paper would."""
    model, leaders = findings.model, findings.leaders
    joint = findings.effects.lead == JOINT
    shown = leaders.filter(["name", "class"])
    shown = shown.rename(columns={"name": "Feature", "class": "Class"})
    estimates = leaders[findings.sizes].to_numpy()
    heading = "log2 fold change in share" if findings.by_share else "log2 fold change"
    shown[heading] = [interval_text(*row) for row in estimates]
    caption = _leading_caption(findings)
    if findings.tested:
        q_values = leaders[findings.q_name].map(_q_text)
        shown[findings.q_name] = q_values
    if any(ways := _ways(findings)):
        shown["How it differs"] = ways
        caption += " Points are percentage points of the samples."
        if findings.is_change:
            caption += " How it differs is a difference in change too."

    others = {"Between groups": "between-"}
    if findings.by_share:
        others = {"Against the typical feature": ""} | others
    elif not joint:
        others = {f"In {share_name(model)}": "share-"} | others
    for heading, prefix in others.items():
        pairs = leaders.filter([f"{prefix}log2-fold-change", f"{prefix}q-value"])
        if pairs.shape[1] == 2:
            shown[heading] = [_beside(*pair) for pair in pairs.to_numpy()]
    if "Between groups" in shown:
        caption += (
            f" “Between groups” compares whole groups of “{model.groups_name}”, so any "
            "other difference among them can confound it."
        )
        if findings.by_share:
            caption += " It is against the typical feature."
    if "any-q-value" in leaders and not joint:
        shown["Any class: q-value"] = leaders["any-q-value"].map(_q_text)
    if (curved := findings.curved[leaders.index]).any():
        shown["Shape"] = np.where(curved, "not straight", "")
        caption += " Where the shape is not straight, this is only the overall slope."
    page.table("leading", caption, leaders, shown)


def _leading_caption(findings: Findings) -> str:
    leaders = findings.leaders
    count = f"{plural(len(leaders), 'feature')}, of {len(findings.features):,}"
    if "class" in leaders:
        count += ", each in the class where it stands out most"
    if not findings.tested:
        return f"The largest estimates: {count}. There are no intervals."
    start = "The strongest evidence"
    if not (findings.significant | findings.curved).any():
        start = "The nearest to significance, which chance alone could give"
    caption = (
        f"{start}: {count}, with 95% intervals. Being picked as the clearest, these "
        "tend to be overstated."
    )
    if (leaders[findings.sizes].abs() >= NO_LIMIT).any(axis=None):
        caption += " A feature that some class lacks has a limit on one side."
    if findings.effects.lead == JOINT:
        caption += (
            " The joint q-value also tests presence, and abundance where found, so it "
            "can be small though an interval holds zero."
        )
    return caption


def _ways(findings: Findings) -> list[str]:
    """Say whether each leader is found more often, or is more abundant where found."""
    effects, phrases = findings.effects, []
    # Carriers are measured against the typical feature, which must then hold steady.
    if findings.by_share or PRESENCE not in {test.scale for test in effects.tests}:
        return []
    ways = findings.of_clearest(effects.ways())
    presence = findings.of_clearest(effects.get(PRESENCE, "estimate"))
    carriers = findings.of_clearest(effects.get(CARRIERS, "estimate"))

    def more(change: float) -> str:
        return "more" if change > 0 else "less"

    for row in findings.leaders.index:
        often = f"found {more(presence[row])} often ({100 * presence[row]:+.0f} points)"
        where = (
            f"{more(carriers[row])} abundant where found (log2 {carriers[row]:+.1f})"
        )
        overall = f"{more(findings.changes[row])} abundant overall"
        words = {PRESENCE: often, CARRIERS: where, "both": f"{often}\n{where}"}
        phrases.append(
            words.get(ways[row], overall) if findings.significant[row] else ""
        )
    return phrases


def _beside(change: float, q: float) -> str:
    if np.isnan(q):
        return interval_text(change, q, q)
    return f"{two_decimals(change)} (q\xa0{_q_text(q)})"


def _q_text(q: float) -> str:
    if np.isnan(q):
        return ""
    text = "<0.0001" if q < 1e-4 else f"{q:.2g}"
    return f"{q:.4f}" if text == str(SIGNIFICANT) else text  # show which side it is on
