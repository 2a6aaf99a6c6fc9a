"""The columns of a table of predictions, which has one row for each sample."""

import pandas as pd

INTERVAL_LEVEL = 0.9
PROBABILITY = "probability-"
ATYPICAL = 0.05  # a typicality under this marks a sample as unlike those in training
SITE_TYPICALITY = "site-typicality"  # among the samples of a site unlike training's


def classes_of(frame: pd.DataFrame) -> list[str] | None:
    """Return the classes that `frame` has probabilities for, or None if numeric."""
    names = [name for name in frame.columns if name.startswith(PROBABILITY)]
    return [name.removeprefix(PROBABILITY) for name in names] or None


def own_typicality(frame: pd.DataFrame) -> pd.Series:
    """Return the typicality that singles a sample out: at its site, if it has one."""
    usual = frame.get("typicality", pd.Series(1.0, frame.index))
    return frame.get(SITE_TYPICALITY, usual)


def probabilities_of(frame: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    return frame[[PROBABILITY + label for label in classes]]
