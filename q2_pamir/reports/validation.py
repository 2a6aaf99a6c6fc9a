"""The cross-validation report."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..storage.validation import Validation
from ..validation.scores import score_by
from .class_views import add_class_views
from .numeric_views import add_numeric_views
from .page import Page, left_out_sentence, plural
from .style import METHOD_COLOURS, dots
from .summary import glossary, headline, method_names, number


def validation_page(folder: Path, results: Validation) -> Page:
    frame, categorical = results.predictions, results.classes is not None
    by_split = score_by(frame, ["method", "repeat", "fold"])
    means = score_by(frame, ["method", "repeat"]).groupby("method").mean()
    means = means.loc[frame["method"].unique()]

    page = Page(folder, f"How well is “{results.trait}” predicted?")
    lead = headline(means.loc["pamir"].to_dict(), results.trait, "held-out samples")
    page.add("lead", f"{lead} {_comparison(means, categorical)}")
    _add_warnings(page, results, means.loc["pamir"])
    _add_scores(page, means, by_split, categorical)
    page.add("text", _design(results, len(by_split) // len(means)))
    _add_boxplots(page, by_split, categorical)

    frame = frame.set_index("sample-id")
    if results.classes:
        add_class_views(page, frame, results.classes)
    else:
        add_numeric_views(page, frame, results.trait)
    return page


def _comparison(means: pd.DataFrame, categorical: bool) -> str:
    names = method_names(categorical)
    parts = [
        f"{names[method].lower()} "
        + (f"{1 - row['error rate']:.0%}" if categorical else f"{row['MAE']:.3g}")
        for method, row in means.drop("pamir").iterrows()
    ]
    return f"On the same splits: {', '.join(parts)}." if parts else ""


def _add_warnings(page: Page, results: Validation, scores: pd.Series) -> None:
    if scores["AUC"] < 0.6 if results.classes else scores["R²"] < 0.05:
        page.add(
            "warning",
            "This is little or no better than chance. The features in the loadings "
            "report may be noise.",
        )
    if results.unconverged:
        page.add(
            "warning",
            f"EM did not converge in {plural(results.unconverged, 'split')}. Try the "
            "default sampler and covariance, or a higher min_prevalence.",
        )
    for note in results.notes:
        page.add("warning", note)


def _add_scores(
    page: Page, means: pd.DataFrame, by_split: pd.DataFrame, categorical: bool
) -> None:
    spreads = by_split.groupby("method").std().loc[means.index]

    def with_spread(column: pd.Series) -> list[str]:
        scale = column.abs().max()
        return [
            number(mean, scale) + ("" if np.isnan(sd) else f" ± {number(sd, scale)}")
            for mean, sd in zip(column, spreads[column.name], strict=True)
        ]

    shown = pd.DataFrame(
        {name: with_spread(means[name]) for name in means}, means.index
    )
    names = method_names(categorical)
    page.table(
        "scores",
        "Each score pools the held-out predictions of a repeat, and is averaged over "
        f"repeats; ± is its standard deviation between splits. {glossary(categorical)}",
        means.join(spreads, rsuffix=" sd").rename(index=names).reset_index(),
        shown.rename(index=names).reset_index(),
    )


def _design(results: Validation, splits: int) -> str:
    frame = results.predictions
    repeats = plural(frame["repeat"].nunique(), "repeat")
    tested = plural(frame["sample-id"].nunique(), "sample")
    scheme = {
        "k-fold": f"{frame['fold'].max()}-fold cross-validation, {repeats}",
        "two-thirds": f"{plural(splits, 'random split')}, training on two thirds",
        "leave-one-group-out": f"Each of {splits} groups was held out in turn",
    }[results.scheme]
    grouping = "No groups were given: if subjects repeat, these scores are too good."
    if results.groups:
        grouping = f"Samples that share a “{results.groups}” were never split."
    return (
        f"{scheme} (seed {results.seed}); {tested} tested. {grouping} "
        f"{left_out_sentence(results.left_out)}"
    )


def _add_boxplots(page: Page, by_split: pd.DataFrame, categorical: bool) -> None:
    methods = list(by_split.index.unique("method"))
    names = method_names(categorical)
    measures = ["error rate", "log loss"] if categorical else ["RMSE", "MAE"]
    page.add("heading", "Error in each split")
    caption = "Each dot is one split. Lower is better."
    numbers = by_split.rename(index=names, level="method").reset_index()
    with page.figure("errors", caption, numbers, 1.2 + 0.5 * len(methods)) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, measure in zip(panels, measures, strict=True):
            for place, method in enumerate(methods):
                values = by_split[measure].xs(method, level="method").to_numpy()
                low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
                colour = METHOD_COLOURS[method]
                axes.plot([values.min(), values.max()], [place] * 2, c=colour, lw=0.8)
                axes.barh(place, high - low, 0.6, low, fc=colour + "30", ec=colour)
                axes.vlines(middle, place - 0.3, place + 0.3, color=colour, lw=2.5)
                jitter = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                axes.scatter(values, place + jitter, c=colour, **dots(len(values)))
            axes.use_sticky_edges = False
            axes.set_xlabel(measure[0].upper() + measure[1:])
        panels[0].set_yticks(range(len(methods)), [names[method] for method in methods])
        panels[0].invert_yaxis()
