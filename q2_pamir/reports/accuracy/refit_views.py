"""What fitting again shows: to shuffled traits, and of each split's panel."""

from typing import Any

import pandas as pd

from ...storage.validation import Validation
from ...validation.permutations import p_value
from ..common.frames import frame
from ..common.names import readable_names
from ..common.page import Page, plural
from ..common.style import BLUE, GREY
from .confounding import background_terms

_MOST_ROWS = 40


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
