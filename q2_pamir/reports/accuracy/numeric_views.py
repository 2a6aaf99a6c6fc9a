"""Views of how well a numeric trait was predicted."""

import numpy as np
import pandas as pd

from ...validation.assessment import Assessment
from ...validation.scores import covered
from ..common.frames import frame
from ..common.page import Page
from ..common.style import BLUE, GREY, VERMILION, diagonal, dots, label

_MOST_INTERVALS = 100


def _first_tests(assessed: Assessment) -> pd.DataFrame:
    once = assessed.once[["observed", "prediction", "lower", "upper"]]
    return once.assign(residual=once["observed"] - once["prediction"])


def add_predicted(page: Page, assessed: Assessment) -> None:
    once, name = _first_tests(assessed), label(assessed.trait, 20)
    caption = "Perfect predictions lie on the dotted lines."
    if len(once) < len(assessed.own):
        caption += " Each sample is shown once, from its first test."
    with page.figure("predicted-observed", caption, once.reset_index(), 3) as figure:
        frame(figure, top=0.2, across=0.42, right=0.1)
        left, right = figure.subplots(1, 2)
        for axes in left, right:
            axes.locator_params(nbins=4)
        style = dots(len(once)) | {"color": BLUE}
        left.scatter(once["observed"], once["prediction"], **style)
        diagonal(left, once["observed"].mean())
        left.set(xlabel=f"Observed {name}", ylabel=f"Predicted {name}")
        right.scatter(once["prediction"], once["residual"], **style)
        right.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        right.set(xlabel=f"Predicted {name}", ylabel="Observed minus predicted")


def add_coverage(page: Page, assessed: Assessment) -> None:
    own, once = assessed.own, _first_tests(assessed)
    name = label(assessed.trait, 30)
    ranked = once.sort_values("prediction", kind="stable")
    shown = ranked.iloc[:: -(-len(ranked) // _MOST_INTERVALS)]
    inside = covered(shown).to_numpy()
    caption = (
        f"PAMIR's 90% intervals held the observed value {covered(own).mean():.0%} of "
        "the time. Bars are intervals, dots are values inside them and crosses are "
        f"values outside; {len(shown)} of {len(once)} samples are drawn."
    )
    with page.figure("intervals", caption, ranked.reset_index(), 3) as figure:
        frame(figure, top=0.2, bottom=0.35)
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
