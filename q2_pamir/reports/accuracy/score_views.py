"""Tables of scores with their intervals, and the warnings that scores call for."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from ...inputs.metadata.extremes import extreme_values_warning
from ...validation.added_value import AddedValue
from ...validation.intervals import FEWEST_GROUPS, Jackknife, ScoreInterval
from ...validation.scores import CHANCE
from ..common.page import Page
from .confounding import gain_note
from .summary import MEASURES, glossary, judging_measure, method_names, number, verdict

_OF_LITTLE_USE = {"AUC": 0.6, "R²": 0.05}


def class_sizes(own: pd.DataFrame, classes: list[str] | None) -> list[int]:
    observed = own.loc[~own.index.duplicated(), "observed"]
    return [int((observed == label).sum()) for label in classes or []]


def add_score_warnings(
    page: Page,
    scores: Jackknife,
    own: pd.DataFrame,
    trait: str,
    if_chance: str,
    units: str = "samples",
) -> None:
    """Warn of an extreme trait value, of scores near chance and of too few groups."""
    categorical = "lower" not in own
    values = own.loc[~own.index.duplicated(), "observed"].to_numpy()
    if not categorical and (extreme := extreme_values_warning(values, trait)):
        page.add("warning", extreme)
    measure = judging_measure(categorical)
    found = scores.estimate("pamir", measure)
    if found.value < _OF_LITTLE_USE[measure]:
        page.add("warning", f"This is little or no better than chance. {if_chance}")
    elif found.lower <= CHANCE[measure]:
        page.add("warning", "The interval includes chance, so this score may be luck.")
    if np.isnan(found.lower) and not np.isnan(found.value):
        reason = "this score rests on a single sample or group"
        if 1 < scores.groups < FEWEST_GROUPS:
            reason = f"{scores.groups} independent {units} are too few"
        page.add(
            "warning",
            f"The {measure} has no interval, since {reason}. Others may score very "
            "differently.",
        )


def add_scores(
    page: Page,
    scores: Jackknife,
    categorical: bool,
    units: str,
    by_split: pd.DataFrame | None = None,
) -> None:
    estimates = {
        method: {m: scores.estimate(method, m) for m in MEASURES[categorical]}
        for method in scores.scores
    }
    numbers = _numbers(estimates, categorical)
    # In the download the ends come last, since programs may read columns by position.
    plain = numbers[list(scores.scores["pamir"])]
    if by_split is not None:
        spreads = by_split.groupby("method", sort=False).std().add_suffix(" sd")
        plain = numbers[["method"]].join([plain, spreads.reset_index(drop=True)])
    brackets = ""
    if numbers.filter(regex=" lower$").notna().to_numpy().any():
        brackets = f"In brackets are 95% intervals, from resampling {units}. "
    page.table(
        "scores",
        brackets + glossary(categorical),
        plain.join(numbers.filter(regex=" (lower|upper)$")),
        _shown(estimates, categorical),
    )


def add_differences(
    page: Page,
    scores: Jackknife,
    categorical: bool,
    forest: str | None,
    gain: AddedValue | None,
) -> None:
    """Compare PAMIR with each baseline; `forest` says what that one was."""
    measures = [m for m in MEASURES[categorical] if m != "90% coverage"]
    gaps = {
        rival: {m: scores.difference("pamir", rival, m) for m in measures}
        for rival in list(scores.scores)[1:]
    }
    if not gaps:
        return
    judged = [
        gain.added if gain and rival == "background" else row[measures[0]]
        for rival, row in gaps.items()
    ]
    notes = [gain and gain_note(gain), forest and f"The forest is {forest}."]
    outcome = {
        f"by {measures[0]}": ["–" if np.isnan(g.lower) else verdict(g) for g in judged]
    }
    page.add("heading", "PAMIR minus each baseline")
    page.table(
        "differences",
        "Differences on the same samples, with 95% intervals. A tie means that the "
        "interval includes zero: this study cannot tell the two apart."
        + "".join(f" {note}" for note in notes if note),
        _numbers(gaps, categorical).assign(**outcome),
        _shown(gaps, categorical).assign(**outcome),
    )


def _numbers(
    rows: dict[str, dict[str, ScoreInterval]], categorical: bool
) -> pd.DataFrame:
    return pd.DataFrame(
        {"method": method_names(categorical)[method]}
        | {
            f"{measure} {part}".removesuffix(" value"): value
            for measure, estimate in row.items()
            for part, value in asdict(estimate).items()
        }
        for method, row in rows.items()
    )


def _shown(
    rows: dict[str, dict[str, ScoreInterval]], categorical: bool
) -> pd.DataFrame:
    def cells(column: pd.Series) -> pd.Series:
        scale = 0.5
        if column.name in ("RMSE", "MAE"):
            scale = max(abs(estimate.value) for estimate in column)
        return column.map(lambda estimate: _cell(estimate, scale))

    names = [method_names(categorical)[method] for method in rows]
    table = pd.DataFrame(list(rows.values()), names).apply(cells)
    return table.rename_axis("method").reset_index()


def _cell(estimate: ScoreInterval, scale: float) -> str:
    value, lower, upper = (number(x, scale) for x in asdict(estimate).values())
    if lower == upper:
        return value
    return f"{value}\n({lower} to {upper})"
