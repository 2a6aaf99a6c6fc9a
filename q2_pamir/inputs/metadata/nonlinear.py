"""A further column for a covariate along which the trait rises and falls again."""

import numpy as np
import pandas as pd
from scipy.stats import f as f_distribution
from scipy.stats import rankdata

from ...core.arithmetic.arrays import Array
from .covariates import KNOTS, CovariateCoding, code

_CORNERS = (5, 10, 15)  # the quartiles' places among KNOTS
_LEVEL = 1e-3  # a needless column would cost the effects a degree of freedom


def with_hinges(
    codings: list[CovariateCoding],
    frame: pd.DataFrame,
    y: Array,
    categorical: bool,
    units: int,
) -> list[CovariateCoding]:
    """Add |z − a quartile| wherever `units` independent samples clearly show it."""
    targets = (
        1.0 * (y[:, None] == np.unique(y)) if categorical else rankdata(y)[:, None]
    )
    found = list(codings)
    # A covariate's last coding is its ranks, if it is skewed.
    for name, line in {c.name: c for c in codings if c.numeric}.items():
        knots = np.quantile(frame[name].dropna().to_numpy(float), KNOTS)
        points, freedom = np.unique(knots), units - len(found) - 2
        values, corners = (
            line.apply(pd.Series(x)) for x in (points, knots[[*_CORNERS]])
        )
        hinges = [
            CovariateCoding(name, points.tolist(), np.abs(values - corner).tolist())
            for corner in corners
        ]
        design = np.c_[np.ones(len(y)), np.nan_to_num(code(frame, found))]
        columns = code(frame, hinges)
        means, spreads = np.nanmean(columns, axis=0), np.nanstd(columns, axis=0)
        both = np.c_[np.nan_to_num(columns - means), targets]
        both -= design @ np.linalg.lstsq(design, both, rcond=None)[0]
        both /= np.linalg.norm(both, axis=0) + 1e-3  # which leaves nothing as nothing
        shares = ((both[:, : len(hinges)].T @ both[:, len(hinges) :]) ** 2).max(axis=1)
        k = shares.argmax()
        ratio = freedom * shares[k] / (1 - shares[k])
        if freedom > 0 and f_distribution.sf(ratio, 1, freedom) < _LEVEL:
            scaled = (np.array(hinges[k].values) - means[k]) / spreads[k]
            found.append(CovariateCoding(name, hinges[k].points, scaled.tolist()))
    return found
