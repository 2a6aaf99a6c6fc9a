"""Views of predictions within each group, and within each batch."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from ...schema import PROBABILITY
from ...validation.assessment import Assessment, chance_level
from ...validation.intervals import Jackknife
from ...validation.prior_shift import TRAINING_MEAN
from ...validation.scores import score_by
from ...validation.within import WITHIN_BATCHES
from ..common.frames import frame
from ..common.page import Page, plural
from ..common.style import BLUE, GREY, VERMILION, dots, label
from .wording import MEASURES, method_names, number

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
