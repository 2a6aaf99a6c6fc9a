"""How often stated probabilities come true: the numbers of a calibration plot."""

import numpy as np
import pandas as pd

from ..schema import probabilities_of
from .intervals import FEWEST_GROUPS, groups_of, wilson

_FEWEST_IN_BIN, _MOST_BINS = 10, 10


def reliability(
    own: pd.DataFrame, classes: list[str], positive: str | None
) -> pd.DataFrame:
    """Bin one method's samples by their mean probability, in bins of equal size.

    The probability is that of `positive` or, without one, of the likeliest class.
    """
    once = own[~own.index.duplicated()]
    chances = probabilities_of(own, classes).groupby(level=0).mean().loc[once.index]
    asked = chances.to_numpy().argmax(axis=1)
    if positive is not None:
        asked[:] = classes.index(positive)
    n = len(once)
    samples = pd.DataFrame(
        {
            "stated": chances.to_numpy()[np.arange(n), asked],
            "happened": once["observed"].to_numpy() == np.array(classes, object)[asked],
            "group": groups_of(once),
        }
    )
    count = max(min(n // _FEWEST_IN_BIN, max(int(np.sqrt(n) / 2), 3), _MOST_BINS), 1)
    bins = (samples["stated"].round(9).rank() - 0.5) * count // n
    rows = []
    for _, part in samples.groupby(bins):
        share = part["happened"].mean()
        found = wilson(share, 1.96**2 / _effective_size(part))
        rows.append((part["stated"].mean(), share, len(part), found.lower, found.upper))
    columns = ["stated probability", "observed share", "predictions", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def _effective_size(part: pd.DataFrame) -> float:
    """Count independent samples, from how alike the outcomes are within groups."""
    share, by_group = part["happened"].mean(), part.groupby("group")["happened"]
    sizes, n = by_group.size(), len(part)
    least = n**2 / (sizes**2).sum()  # if each group has one outcome (Kish)
    squares = ((by_group.sum() - share * sizes) ** 2).sum()
    if len(sizes) < FEWEST_GROUPS or squares == 0:
        return least
    variance = squares / n**2 * len(sizes) / (len(sizes) - 1)
    return float(np.clip(share * (1 - share) / variance, least, n))
