"""Views of how well a numeric trait was predicted."""

import numpy as np
import pandas as pd

from ...validation.scores import covered
from ..common.page import Page
from ..common.style import BLUE, GREY, VERMILION, diagonal, dots, label

_MOST_INTERVALS = 150


def add_numeric_views(page: Page, frame: pd.DataFrame, trait: str) -> None:
    """Add every view of `frame`, which is indexed by sample ID."""
    own = frame[frame["method"] == "pamir"]
    once = own[~own.index.duplicated()]
    note = " Each sample is shown once, from its first test." * (len(once) < len(own))
    columns = ["observed", "prediction", "lower", "upper"]
    once = once[columns].assign(residual=once["observed"] - once["prediction"])
    name = label(trait, 30)

    page.add("heading", "Predictions and residuals")
    caption = "Perfect predictions lie on the dotted lines." + note
    with page.figure("predicted-observed", caption, once.reset_index()) as figure:
        left, right = figure.subplots(1, 2)
        style = dots(len(once)) | {"color": BLUE}
        left.scatter(once["observed"], once["prediction"], **style)
        diagonal(left, once["observed"].mean())
        left.set(xlabel=f"Observed {name}", ylabel=f"Predicted {name}")
        right.scatter(once["prediction"], once["residual"], **style)
        right.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        right.set(xlabel=f"Predicted {name}", ylabel="Observed minus predicted")

    page.add("heading", "Interval coverage")
    ranked = once.sort_values("prediction", kind="stable")
    shown = ranked.iloc[:: -(-len(ranked) // _MOST_INTERVALS)]
    inside = covered(shown).to_numpy()
    caption = (
        f"PAMIR's 90% intervals held the observed value {covered(own).mean():.0%} of "
        "the time. Bars are intervals, dots are values inside them and crosses are "
        f"values outside; {len(shown)} of {len(once)} samples are drawn."
    )
    with page.figure("intervals", caption, ranked.reset_index()) as figure:
        axes, places = figure.subplots(), np.arange(len(shown)) + 1
        axes.vlines(
            places, shown["lower"], shown["upper"], color="#B9D7EA", linewidth=2.5
        )
        observed = shown["observed"].to_numpy()
        axes.plot(places[inside], observed[inside], ".", color=BLUE)
        axes.plot(places[~inside], observed[~inside], "x", color=VERMILION)
        axes.set(xlabel="Samples, in order of prediction", ylabel=name, xticks=[])

    rows = []
    for column, what in [("prediction", "predictions"), ("reads", "read depths")]:
        order = np.argsort(own[column].to_numpy(), kind="stable")
        thirds = np.array_split(order, 3)
        for third, members in zip(("Lowest", "Middle", "Highest"), thirds, strict=True):
            if len(part := own.iloc[members]):
                width = (part["upper"] - part["lower"]).mean()
                rows.append((f"{third} third of {what}", covered(part).mean(), width))
    table = pd.DataFrame(rows, columns=["Samples", "Coverage", "Mean width"])
    rounded = table.assign(
        **{
            "Coverage": table["Coverage"].map("{:.0%}".format),
            "Mean width": table["Mean width"].map("{:.3g}".format),
        }
    )
    page.table("coverage", "Coverage should be near 90% in every row.", table, rounded)
