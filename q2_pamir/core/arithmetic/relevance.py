"""Ridge penalties that learn which columns of a regression matter."""

import numpy as np

from .arrays import Array

STEPS = 25
# The t² that a covariate must pass. At 1, which is plain empirical Bayes, a few
# that carry nothing cost a small study some of its accuracy.
DEMAND = 2.0
_MOST_PENALTY = 1e8


def relevant_penalties(
    gram: Array, moment: Array, penalties: Array, blocks: Array, demands: Array
) -> Array:
    """Take one of MacKay's steps towards each block's best penalty.

    For columns Z and a response t with unit noise, `gram` is Z'Z and `moment` is
    Z'tt'Z. Columns in one of `blocks` share a penalty. A lone column ends up
    dropped unless its squared t statistic exceeds its entry in `demands`, and is
    otherwise shrunk by the factor 1 − demand / t². A demand of 0 leaves it free.
    """
    covariance = np.linalg.inv(gram + np.diag(penalties))
    squares = np.einsum("ij,ji->i", covariance @ moment, covariance)
    determined = np.einsum("ij,ji->i", covariance, gram)
    totals = [
        np.bincount(blocks, part)[blocks] + 1e-12 for part in (determined, squares)
    ]
    return np.clip(demands * totals[0] / totals[1], 1e-6, _MOST_PENALTY)


def settle_penalties(gram: Array, moment: Array) -> Array:
    """Return a penalty for each column."""
    demands = np.full(len(gram), DEMAND)
    penalties, blocks = np.ones(len(gram)), np.arange(len(gram))
    for _ in range(STEPS if len(gram) else 0):
        penalties = relevant_penalties(gram, moment, penalties, blocks, demands)
    return penalties
