"""Held-out predictions beside another release's: accuracy, and false certainty."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import trials
from common import parser, show
from conditions import CONDITIONS
from scipy.stats import rankdata

from q2_pamir.numerics.arrays import Array

KEYS = ["condition", "study", "part"]


def _auc(members: Array, scores: Array) -> float:
    size = members.sum()
    return (rankdata(scores)[members].mean() - (size + 1) / 2) / (len(members) - size)


def _score(y: Array, found: Array) -> dict[str, float]:
    if y.dtype.kind == "f":
        mean, lower, upper = found.T
        covered = (lower <= y) & (y <= upper)
        return {
            "R²": 1 - np.mean((y - mean) ** 2) / y.var(),
            "coverage": covered.mean(),
        }
    own, sure = found[np.arange(len(y)), y], found.max(axis=1) > 0.99
    return {
        "AUC": np.mean([_auc(y == k, found[:, k]) for k in np.unique(y)]),
        "log loss": -np.log(np.maximum(own, 1e-300)).mean(),
        "clipped": -np.log(np.maximum(own, 1e-3)).mean(),
        "over 0.99": sure.sum(),
        "wrong": (sure & (own < 0.5)).sum(),
        "least": own.min(),
    }


def scores(results: list[dict[str, Any]]) -> pd.DataFrame:
    """Pool each repeat's predictions, or each cohort's, and score them."""
    rows = {
        key: _score(np.concatenate([*part["y"]]), np.vstack([*part["found"]]))
        for key, part in pd.DataFrame(results).groupby(KEYS, sort=False)
    }
    return pd.DataFrame(rows).T.rename_axis(KEYS)


def differences(new: pd.DataFrame, old: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Return each condition's mean change over studies, and its standard error."""
    measures = new.columns.intersection(
        ["AUC", "log loss", "clipped", "R²", "coverage"]
    )
    change = (
        (new - old.reindex(new.index))[measures].groupby(KEYS[:2], sort=False).mean()
    )
    by_condition = change.groupby("condition", sort=False)
    return by_condition.mean(), by_condition.sem()


def summary(table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(KEYS[:2], sort=False).mean().groupby("condition", sort=False)
    found, by_condition = means.mean(), table.groupby("condition", sort=False)
    found[["over 0.99", "wrong"]] = (
        by_condition[["over 0.99", "wrong"]].sum().astype(int)
    )
    return found.assign(least=by_condition["least"].min().map("{:.0e}".format))


def main() -> None:
    arguments = parser(__doc__, "the folder of studies")
    arguments.add_argument("release", type=Path, help="a checkout of the other release")
    arguments.add_argument("saved", type=Path, help="its results; made if missing")
    arguments.add_argument("--conditions", nargs="+", default=CONDITIONS)
    given = arguments.parse_args()
    if not given.saved.exists():
        command = [sys.executable, trials.__file__, given.folder, given.saved]
        subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(given.release)}, check=True
        )
    old = scores(pickle.loads(given.saved.read_bytes()))
    new = scores(trials.run_all(given.folder, given.conditions))
    show("The other release", summary(old.reindex(new.index)))
    show("This one", summary(new))
    for title, table in zip(
        ("Change", "Its standard error"), differences(new, old), strict=True
    ):
        show(title, table, 4)
    if "whole" in given.conditions:
        show(
            "Each study",
            new.loc["whole"]
            .groupby("study")
            .mean()
            .drop(columns=["over 0.99", "wrong", "least"]),
        )


if __name__ == "__main__":
    main()
