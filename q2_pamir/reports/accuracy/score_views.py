"""Views that serve any trait: scores by method, split, batch and subject."""

import textwrap
from dataclasses import astuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.colors import to_rgba

from ...numerics.arrays import Array
from ...validation.assessment import AddedValue, Assessment, subject_predictions
from ...validation.intervals import Jackknife, ScoreInterval
from ...validation.records import PermutationTest, Validation
from ...validation.scores import PAIRS, WITHIN_BATCHES, chance_level
from ..common.names import readable_names
from ..common.page import Page, amount, plural
from ..common.style import BLUE, GREY, METHOD_COLOURS, dots, frame, label
from .wording import cell, number, shuffling, verdict, words_for

_Scores = dict[str, dict[str, ScoreInterval]]  # by the name of a row, and by measure
_IN_UNITS = ("RMSE", "MAE")
_MOST_DRAWN, _MOST_ROWS = 12, 40


def add_split_errors(page: Page, assessed: Assessment) -> None:
    """Draw a box of each method's errors over the splits, as the paper does."""
    by_split, methods = assessed.by_split, assessed.scores.methods
    names = words_for(assessed).methods
    rows = ["\n".join(textwrap.wrap(names[method], 16)) for method in methods]
    caption = (
        "The cross-validation error in each split; lower is better. Each dot is one "
        "split. A box holds the middle half of them, and its line is their median."
    )
    numbers = by_split.rename(index=names, level="method").reset_index()
    with page.figure("errors", caption, numbers, 0.7 + 0.42 * len(methods)) as figure:
        frame(figure, "\n".join(rows).split("\n"), top=0.05, across=0.12)
        panels = figure.subplots(1, 2)
        for axes, measure in zip(panels, assessed.scoring.errors, strict=True):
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


def add_scores(page: Page, assessed: Assessment) -> None:
    words, overall = words_for(assessed), assessed.scoring.measures
    found = {
        words.methods[method]: {
            measure: assessed.score(measure, method)
            for measure in [*assessed.within, *overall]
        }
        for method in assessed.scores.methods
    }
    numbers = _numbers(found)
    # Every part is indexed by the method's name, and joined by it.
    table = numbers[list(words.downloaded)]
    if cross_validated := "fold" in assessed.frame:
        spreads = assessed.by_split.groupby("method").std()
        table = table.join(spreads.rename(index=words.methods).add_suffix(" sd"))
    ends = [f"{measure} {end}" for measure in overall for end in ("lower", "upper")]
    table = table.join(numbers[ends + _columns_of(assessed.within)])

    caption = words.glossary
    if PAIRS in assessed.within:
        caption += (
            f" A pair is two samples that share a “{assessed.groups}” and differ in "
            "the trait; chance puts half of them in order."
        )
    if np.isfinite(assessed.score(assessed.leading).lower):
        caption = f"In brackets are 95% intervals. {caption}"
        if numbers.loc["PAMIR", ends].isna().any():
            caption += (
                f" A score that a few {assessed.unit_name(assessed.overall)} decide "
                "has no interval."
            )
    page.add("heading", "Scores")
    table = table.reset_index(drop=not cross_validated)
    page.table("scores", caption, table, _shown(found))


def add_differences(
    page: Page, assessed: Assessment, forest: str | None, value: AddedValue | None
) -> None:
    """Compare PAMIR with each baseline; `forest` says what that one was."""
    names, scoring = words_for(assessed).methods, assessed.scoring
    overall = [measure for measure in scoring.measures if measure != "90% coverage"]
    leads = {
        names[rival]: {
            measure: assessed.lead_over(rival, measure)
            for measure in [*assessed.within, *overall]
        }
        for rival in assessed.scores.methods[1:]
    }

    def outcomes(*measures: str) -> pd.DataFrame:
        columns = {}
        for measure in measures:
            judged = {name: row[measure] for name, row in leads.items()}
            if value and measure == assessed.leading:
                judged[names["background"]] = value.added
            is_error = measure in scoring.errors
            columns[f"by {measure}"] = {
                name: "–" if np.isnan(lead.lower) else verdict(lead, is_error)
                for name, lead in judged.items()
            }
        return pd.DataFrame(columns)

    numbers, judged = (
        _numbers(leads),
        outcomes(assessed.leading, *scoring.also_judged_by),
    )
    table = numbers[_columns_of(overall)].join(outcomes(assessed.overall))
    table = table.join(numbers[_columns_of(assessed.within)]).assign(**judged)
    caption = (
        "Differences on the same samples, with 95% intervals. A tie means that the "
        "interval includes zero: this study cannot tell the two apart."
    )
    if value and value.measure == "log loss":
        caption += (
            " Batch and covariates alone are judged by log loss, since folds of one "
            "class leave their AUC too low."
        )
    elif value and value.over_chance:
        caption += (
            " Batch and covariates alone did not beat chance, so chance is the bar."
        )
    if forest:
        caption += f" The forest is {forest}."
    shown = _shown(leads).join(judged, on="method")
    page.table("differences", caption, table.reset_index(), shown)


def add_subjects(page: Page, assessed: Assessment, subjects: Assessment) -> None:
    """Score each group's samples together, beside the samples one by one."""
    measures = [*subjects.within, *assessed.scoring.measures]
    measures = [measure for measure in measures if measure != "90% coverage"]
    size, count = len(assessed.once), len(subjects.once)
    found = {
        f"{plural(size, 'sample')}, one by one": {
            m: assessed.score(m) for m in measures
        },
        f"{plural(count, 'group')}, one answer each": {
            m: subjects.score(m) for m in measures
        },
    }
    page.table(
        "subject-scores",
        f"PAMIR's answer for a “{assessed.groups}” is the mean of its samples' "
        "predictions. The second row holds only for as many samples each as here, "
        f"{size / count:.1f} on average.",
        _numbers(found, "scored").reset_index(),
        _shown(found, "scored"),
    )
    table = subject_predictions(assessed)
    caption = f"The answer for each “{assessed.groups}”"
    if len(assessed.own) > size:
        caption += ", averaged over repeats"
    caption += "."
    if "fold" in assessed.frame:
        caption += (
            " Scoring this table whole gives other figures than those above, which "
            "take each repeat alone and allow for what each split trained on."
        )
    if "samples-agree" in table:
        split = (table["samples-agree"] == "no").sum()
        caption += f" In {split:,} of {count:,}, single samples got different calls."
    page.table("subjects", caption, table.reset_index(), searchable=True, noun="group")


def _columns_of(measures: list[str]) -> list[str]:
    return [measure + end for measure in measures for end in ("", " lower", " upper")]


def _numbers(rows: _Scores, noun: str = "method") -> pd.DataFrame:
    """Return each score and its interval, in three columns."""
    numbers = {
        name: {
            column: value
            for measure, found in row.items()
            for column, value in zip(
                _columns_of([measure]), astuple(found), strict=True
            )
        }
        for name, row in rows.items()
    }
    return pd.DataFrame.from_dict(numbers, orient="index").rename_axis(noun)


def _shown(rows: _Scores, noun: str = "method") -> pd.DataFrame:
    def cells(column: pd.Series) -> pd.Series:
        scale = _scale(column.map(lambda found: found.value))
        return column.map(lambda found: cell(found, scale))

    table = pd.DataFrame(list(rows.values()), list(rows)).apply(cells)
    return table.rename_axis(noun).reset_index()


def _scale(column: pd.Series) -> float:
    return column.abs().max() if column.name in _IN_UNITS else 0.5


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
    low = 2 * chance_level(measure) - 1  # as far below chance as 1 is above it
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
    words, positive, by_batch = (
        words_for(assessed),
        assessed.positive,
        assessed.by_batch(),
    )
    observed = assessed.once.groupby("batch")["observed"]
    table = pd.DataFrame({"samples": observed.size()})
    if positive is not None:
        table[f"of them “{positive}”"] = observed.agg(lambda y: (y == positive).sum())
    elif assessed.classes:
        table["classes"] = observed.nunique()
    else:
        table["mean"] = observed.mean().map(amount)
    scores = by_batch.xs("pamir")[list(assessed.scoring.measures)].copy()
    if "background" in assessed.scores.methods:
        alone, measure = (
            assessed.score(assessed.leading, "background"),
            assessed.overall,
        )
        if alone.value > chance_level(assessed.leading) + 1e-9:  # there are covariates
            scores[f"covariates' {measure}"] = by_batch.xs("background")[measure]
    rounded = scores.apply(lambda column: column.apply(number, scale=_scale(column)))
    shown = table.join(rounded).sort_values("samples", ascending=False, kind="stable")
    numbers = by_batch.join(table["samples"], on="batch")
    numbers = numbers.rename(index=words.methods, level="method")

    caption = "PAMIR on each batch alone. A small batch's scores are noisy. "
    caption += words.in_one_batch
    if len(shown) > _MOST_ROWS:
        caption += f" These are the {_MOST_ROWS} largest; the download has all."
    shown = shown.head(_MOST_ROWS).rename_axis("batch").reset_index()
    page.table("batches", caption, numbers.reset_index(), shown)


def add_permutations(page: Page, results: Validation, test: PermutationTest) -> None:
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
