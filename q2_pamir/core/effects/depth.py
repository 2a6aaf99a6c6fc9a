"""Read depth that follows the trait, and would pass for its effect."""

import numpy as np
import pandas as pd

from ..arithmetic.arrays import Array
from .strata import Stratum


def shares_kept(
    depths: Array, sides: Array, plain: Stratum, regressors: Array
) -> Array:
    """Return the thinning that unties log `depths` from the trait, (n,).

    A rare feature then shows as often on one of the `sides`, which are classes or
    the halves of a number, as on another. `plain` is the unweighted regression.
    """

    def trend(values: Array) -> Array:
        return regressors @ plain.slopes(values[:, None])[:, 0]

    depths = depths - plain.nuisance @ (plain.nuisance.T @ (depths - trend(depths)))
    # Equal means are not enough where one taxon takes over some of a class's hosts.
    # So each sample goes down to the least depth that its quantile has on any side.
    by_side = pd.Series(depths).groupby(sides)
    places = ((by_side.rank() - 0.5) / by_side.transform("size")).to_numpy()
    quantiles = [
        np.interp(places, np.sort(places[rows]), np.sort(depths[rows]))
        for rows in by_side.indices.values()
    ]
    thinned = np.min(quantiles, axis=0)
    left = trend(thinned)
    return np.exp(thinned - depths + np.minimum(np.quantile(left, 0.05) - left, 0))
