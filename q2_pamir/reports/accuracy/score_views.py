"""Tables of scores with their intervals, and each split's error."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from ...numerics.arrays import Array
from ...schema import PROBABILITY
from ...storage.validation import Validation
from ...validation.assessment import AddedValue, Assessment, chance_level
from ...validation.intervals import Jackknife, ScoreInterval
from ...validation.permutations import p_value
from ...validation.scores import TRAINING_MEAN, WITHIN_BATCHES, score_by
from ..common.frames import frame
from ..common.names import readable_names
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, METHOD_COLOURS, VERMILION, dots, label
from .answer import added_value_note, background_terms
from .wording import MEASURES, glossary, method_names, number, verdict

_ScoresByMethod = dict[str, dict[str, ScoreInterval]]
_DOWNLOADED = ["error rate", "balanced accuracy", "AUC", "log loss"]


def add_scores(
    page: Page, assessed: Assessment, by_split: pd.DataFrame | None = None
) -> None:
    categorical = bool(assessed.classes)
    overall = MEASURES[categorical]
    found = {
        method: {m: assessed.score(m, method) for m in [*assessed.within, *overall]}
        for method in assessed.scores.methods
    }
    # Programs may read the download's columns by position, so their order is fixed.
    numbers = _numbers(found, overall, categorical)
    parts = [numbers[_DOWNLOADED if categorical else overall]]
    if by_split is not None:
        spreads = by_split.groupby("method", sort=False).std().add_suffix(" sd")
        parts = [numbers[["method"]], *parts, spreads.reset_index(drop=True)]
    parts.append(numbers.filter(regex=" (lower|upper)$"))
    parts.append(_numbers(found, assessed.within, categorical).drop(columns="method"))

    caption = glossary(assessed)
    if np.isfinite(found["pamir"][assessed.leading].lower):
        caption = f"In brackets are 95% intervals. {caption}"
        if categorical and numbers["log loss lower"].isna().any():
            caption += " Log loss has no interval where a few mistakes decide it."
    page.add("heading", "Scores")
    page.table("scores", caption, pd.concat(parts, axis=1), _shown(found, categorical))


def add_differences(
    page: Page, assessed: Assessment, forest: str | None, value: AddedValue | None
) -> None:
    """Compare PAMIR with each baseline; `forest` says what that one was."""
    scores, categorical = assessed.scores, bool(assessed.classes)
    overall = [m for m in MEASURES[categorical] if m != "90% coverage"]
    gaps = {
        rival: {
            m: scores.difference("pamir", rival, m)
            for m in [*assessed.within, *overall]
        }
        for rival in scores.methods[1:]
    }
    if not gaps:
        return

    def outcome(measure: str) -> dict[str, list[str]]:
        judged = [row[measure] for row in gaps.values()]
        if value and measure == assessed.leading:
            judged[list(gaps).index("background")] = value.added
        return {
            f"by {measure}": ["–" if np.isnan(g.lower) else verdict(g) for g in judged]
        }

    within = _numbers(gaps, assessed.within, categorical).drop(columns="method")
    numbers = _numbers(gaps, overall, categorical).assign(**outcome(overall[0]))
    leading = outcome(assessed.leading)
    notes = [value and added_value_note(value), forest and f"The forest is {forest}."]
    with page.folded("PAMIR minus each baseline"):
        page.table(
            "differences",
            "Differences on the same samples, with 95% intervals. A tie means that the "
            "interval includes zero: this study cannot tell the two apart."
            + "".join(f" {note}" for note in notes if note),
            numbers.join(within).assign(**leading),
            _shown(gaps, categorical).assign(**leading),
        )


def _numbers(
    rows: _ScoresByMethod, measures: list[str], categorical: bool
) -> pd.DataFrame:
    return pd.DataFrame(
        {"method": method_names(categorical)[method]}
        | {
            f"{measure} {part}".removesuffix(" value"): value
            for measure in measures
            for part, value in asdict(row[measure]).items()
        }
        for method, row in rows.items()
    )


def _shown(rows: _ScoresByMethod, categorical: bool) -> pd.DataFrame:
    def cells(column: pd.Series) -> pd.Series:
        scale = 0.5
        if column.name in ("RMSE", "MAE"):
            scale = max(abs(found.value) for found in column)
        return column.map(lambda found: _cell(found, scale))

    names = [method_names(categorical)[method] for method in rows]
    table = pd.DataFrame(list(rows.values()), names).apply(cells)
    return table.rename_axis("method").reset_index()


def _cell(found: ScoreInterval, scale: float) -> str:
    value, lower, upper = (number(x, scale) for x in asdict(found).values())
    return value if lower == upper else f"{value}\n({lower} to {upper})"


def add_split_errors(page: Page, by_split: pd.DataFrame, categorical: bool) -> None:
    """Draw a box of each method's errors over the splits, as the paper does."""
    methods = list(by_split.index.unique("method"))
    names = method_names(categorical)
    rows = [names[method].replace(" ", "\n", 1) for method in methods]
    measures = ["error rate", "log loss"] if categorical else ["RMSE", "MAE"]
    caption = (
        "The cross-validation error in each split; lower is better. Each dot is one "
        "split. A box holds the middle half of them, and its line is their median."
    )
    numbers = by_split.rename(index=names, level="method").reset_index()
    with page.figure("errors", caption, numbers, 0.7 + 0.42 * len(methods)) as figure:
        frame(figure, "\n".join(rows).split("\n"), top=0.05, across=0.12)
        panels = figure.subplots(1, 2)
        for axes, measure in zip(panels, measures, strict=True):
            for place, method in enumerate(methods):
                values = by_split[measure].xs(method).to_numpy()
                _draw_box(axes, values, place, method, measure)
            axes.locator_params("x", nbins=4)
            axes.set(xlabel=measure[0].upper() + measure[1:], yticks=[])
            axes.set_ylim(len(methods) - 0.5, -0.5)
        panels[0].set_yticks(range(len(methods)), rows)


def _draw_box(axes: Axes, values: Array, place: int, method: str, measure: str) -> None:
    """Draw Tukey's box by hand: `boxplot` names its direction anew in each release."""
    (box,), colour = boxplot_stats(values), METHOD_COLOURS[method]
    name = f"{method}-{measure}".replace(" ", "-")
    axes.use_sticky_edges = False
    axes.barh(
        place,
        box["iqr"],
        height=0.64,
        left=box["q1"],
        facecolor=to_rgba(colour, 0.18),
        edgecolor=colour,
        gid=f"box-{name}",
    )
    starts, ends = [box["whislo"], box["q3"]], [box["q1"], box["whishi"]]
    axes.hlines([place, place], starts, ends, colour, linewidth=1)
    axes.vlines(box["med"], place - 0.32, place + 0.32, "black", zorder=3)
    # Steps of the golden ratio spread the dots evenly, and the same way each time.
    jitter = 0.5 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
    style = dots(len(values))
    axes.scatter(values, place + jitter, c=colour, gid=f"splits-{name}", **style)


# Views of predictions within each group, and within each batch.


_MOST_LINES, _MOST_DRAWN, _MOST_ROWS = 200, 12, 40


def add_group_lines(page: Page, assessed: Assessment) -> None:
    """Draw each group's predictions against its trait: a number, or two classes."""
    paired, positive, name = assessed.scores.paired, assessed.positive, assessed.groups
    column = PROBABILITY + positive if positive else "prediction"
    numbers = paired.groupby(["group", "observed"])[column].mean().reset_index()
    x = numbers["observed"] == positive if positive else numbers["observed"]
    points = pd.DataFrame({"x": x.astype(float), "y": numbers[column]}).sort_values("x")
    lines = [part.to_numpy() for _, part in points.groupby(numbers["group"])]
    drawn = lines[:: -(-len(lines) // _MOST_LINES)]
    rises = [(x - x.mean()) @ (y - y.mean()) > 0 for x, y in (a.T for a in drawn)]
    caption = (
        f"Each line is one “{name}”, and joins the mean predictions for its samples. "
        "A line that rises (blue) goes the right way, and an orange one does not."
    )
    if len(assessed.once) < len(assessed.own):
        caption += " The lines average over repeats, and the score counts each."
    if len(drawn) < len(lines):
        caption += f" {len(drawn)} of {plural(len(lines), 'group')} are drawn."
    with page.figure("within-groups", caption, numbers, 3.5, 4.8) as figure:
        frame(figure, top=0.15)
        axes, colours = figure.subplots(), np.where(rises, BLUE, VERMILION)
        alpha = 0.7 if len(drawn) < 50 else 0.35
        axes.add_collection(LineCollection(drawn, colors=colours, lw=1, alpha=alpha))
        ends = np.concatenate(drawn)
        each = colours.repeat([len(line) for line in drawn])
        axes.scatter(*ends.T, c=each, **dots(len(ends)))
        if positive:
            (other,) = set(assessed.classes or []) - {positive}
            axes.set_xticks([0, 1], [label(other, 20), label(positive, 20)])
            axes.set(xlim=(-0.3, 1.3), ylim=(-0.03, 1.03), xlabel="Observed")
            axes.set_ylabel(f"Probability of {label(positive, 22)}")
        else:
            trait = label(assessed.trait, 26)
            axes.set(xlabel=f"Observed {trait}", ylabel=f"Predicted {trait}")


def add_batch_intervals(page: Page, assessed: Assessment) -> None:
    """Draw the score within each of the largest batches, and over them all."""
    measure = assessed.overall + WITHIN_BATCHES
    by_batch = assessed.once.groupby("batch")["observed"]
    sizes = by_batch.size()[by_batch.nunique() > 1]
    largest = sizes.sort_values(ascending=False, kind="stable").head(_MOST_DRAWN)
    own = assessed.own
    found = [
        Jackknife(own[own["batch"] == name]).estimate("pamir", measure)
        for name in largest.index
    ]
    numbers = pd.DataFrame([*found, assessed.score(measure)])
    numbers.insert(0, "batch", [*largest.index, "Within all batches"])
    numbers["samples"] = [*largest, sizes.sum()]
    rows = [f"{label(b, 18)} ({n:,})" for b, n in numbers[["batch", "samples"]].values]
    caption = (
        f"The {assessed.overall} within each batch in which the trait varies, with its "
        "95% interval and, in brackets, its samples. The dotted line is chance."
    )
    if len(largest) < len(sizes):
        caption += f" These are the largest {len(largest)} of {len(sizes):,}."
    low = 0 if assessed.classes else -1
    if (numbers["value"] < low).any():
        caption += f" Scores under {low} are drawn there."
    ends = numbers[["value", "lower", "upper"]].clip(lower=low).to_numpy().T
    numbers = numbers.rename(columns={"value": measure})
    with page.figure(
        "within-batches", caption, numbers, 1 + 0.28 * len(rows)
    ) as figure:
        frame(figure, rows, top=0.1)
        axes, places = figure.subplots(), np.arange(len(rows))
        colours = [GREY] * len(found) + [BLUE]
        axes.axvline(chance_level(measure), color=GREY, linewidth=0.8, linestyle=":")
        axes.hlines(places, *np.where(np.isnan(ends[1:]), ends[0], ends[1:]), colours)
        axes.scatter(ends[0], places, [24] * len(found) + [60], colours, zorder=3)
        axes.set_yticks(places, rows)
        axes.set(xlabel=measure, xlim=(low - 0.03, 1.03), ylim=(len(rows) - 0.4, -0.6))


def add_batch_table(page: Page, assessed: Assessment) -> None:
    """Tabulate each batch alone; R² is against the batch's own mean."""
    categorical, positive = bool(assessed.classes), assessed.positive
    rows = assessed.frame.drop(columns=TRAINING_MEAN, errors="ignore")
    rows = rows.assign(repeat=rows.get("repeat", 1))
    by_batch = score_by(rows, "batch").groupby(["method", "batch"], sort=False).mean()
    observed = assessed.once.groupby("batch")["observed"]
    table = pd.DataFrame({"samples": observed.size()})
    if positive is not None:
        table[f"of them “{positive}”"] = observed.agg(lambda y: (y == positive).sum())
    elif categorical:
        table["classes"] = observed.nunique()
    else:
        table["mean"] = observed.mean().map("{:.3g}".format)
    scores, measure = by_batch.loc["pamir", MEASURES[categorical]], assessed.overall
    if "background" in assessed.scores.methods:
        alone = assessed.score(assessed.leading, "background").value
        if alone > chance_level(assessed.leading) + 1e-9:  # so there are covariates
            scores[f"covariates' {measure}"] = by_batch.loc["background", measure]
    shown = table.join(scores.apply(lambda c: c.map(lambda x: number(x, _scale(c)))))
    shown = shown.sort_values("samples", ascending=False, kind="stable")
    numbers = by_batch.join(table["samples"], on="batch")
    numbers = numbers.rename(index=method_names(categorical), level="method")

    caption = "PAMIR on each batch alone. A small batch's scores are noisy. " + (
        "A batch of one class has no AUC."
        if categorical
        else "Here R² also counts any error in the batch's mean."
    )
    if len(shown) > _MOST_ROWS:
        caption += f" These are the {_MOST_ROWS} largest; the download has all."
    shown = shown.head(_MOST_ROWS).rename_axis("batch").reset_index()
    page.table("batches", caption, numbers.reset_index(), shown)


def _scale(column: pd.Series) -> float:
    return column.max() if column.name in ("RMSE", "MAE") else 0.5


# What fitting again shows: to shuffled traits, and of each split's panel.


def permutation_sentence(results: Validation, test: dict[str, Any]) -> str:
    if not test["movable"]:
        return (
            "There is no p-value: no shuffle that respects the groups and batches can "
            "change the trait."
        )
    p, count = p_value(test), len(test["shuffled"])
    beyond = ""
    if results.batch or results.covariates:
        beyond = f" beyond {background_terms(results)}"
    least = ", the least that they allow" * (p == 1 / (count + 1))
    return (
        f"For a link between microbiome and trait{beyond}, p = {p:.3g} from "
        f"{plural(count, 'shuffle')}{least}."
    )


def shuffling(results: Validation) -> str:
    """Say how the trait was shuffled, as a clause that may be empty."""
    ways = [
        f"within “{results.batch}”" * bool(results.batch),
        f"keeping each “{results.groups}” whole, or within it where the trait varies"
        * bool(results.groups),
        "conditionally on the covariates" * bool(results.covariates),
    ]
    return f" ({'; '.join(filter(None, ways))})" if any(ways) else ""


def add_permutations(page: Page, results: Validation, test: dict[str, Any]) -> None:
    shuffled, observed = test["shuffled"], test["observed"]
    numbers = pd.DataFrame(
        {
            "trait": ["true"] + ["shuffled"] * len(shuffled),
            "correlation": [observed, *shuffled],
        }
    )
    caption = (
        f"The trait was shuffled{shuffling(results)}, and PAMIR tuned and fitted anew "
        f"in {test['folds']} folds. The p-value is the share of these correlations, "
        "the true one included, that reach the true one."
    )
    if results.samples and test["movable"] < results.samples:
        caption += (
            f" Shuffles could change {test['movable']:,} of the "
            f"{plural(results.samples, 'sample')}."
        )
    with page.figure("permutations", caption, numbers, 2.6, 5.6) as figure:
        frame(figure, top=0.4)
        axes = figure.subplots()
        span = min(*shuffled, observed) - 0.01, max(*shuffled, observed) + 0.01
        axes.hist(
            shuffled,
            40,
            range=span,
            color=GREY,
            histtype="stepfilled",
            label="Shuffled",
        )
        axes.axvline(observed, color=BLUE, linewidth=2.5, label="True trait")
        axes.set(xlabel="Held-out correlation with the trait", ylabel="Shuffles")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2)


def add_panels(page: Page, results: Validation) -> None:
    splits = results.predictions.groupby(["repeat", "fold"]).ngroups
    counts = pd.Series(results.chosen).sort_values(ascending=False, kind="stable")
    numbers = pd.DataFrame(
        {
            "name": readable_names(list(counts.index), None),
            "feature ID": counts.index,
            "splits": counts.to_numpy(),
            "share": counts.to_numpy() / splits,
        }
    )
    top = numbers.head(_MOST_ROWS)
    shown = pd.DataFrame(
        {
            "Feature": top["name"],
            "Chosen in": [f"{n} of {splits} ({n / splits:.0%})" for n in top["splits"]],
        }
    )
    page.add(
        "text",
        "Each split chose its own panel, from its training samples alone. "
        f"Of {plural(len(counts), 'feature')} ever "
        f"chosen, {(counts == splits).sum():,} were chosen every time and "
        f"{(counts < splits / 2).sum():,} in under half of the splits.",
    )
    caption = "Training sets overlap, so even noise can be chosen often: read this "
    caption += "beside the score."
    if len(top) < len(numbers):
        caption += f" These are the first {len(top)}."
    page.table("chosen-features", caption, numbers, shown)
