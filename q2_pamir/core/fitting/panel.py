"""A short list of features, chosen anew for each inner fit.

The panel imitates the whole model's scores, which are less noisy than the trait.
The method page has the formulas, under "A panel of features".
"""

import numpy as np

from ..arithmetic.arrays import Array
from .fold_fits import FoldFits

# In typical variances. Without it, a feature would be passed over for a chance
# likeness to those already chosen.
_PENALTY = 2.0


def narrow_to_panels(fits: FoldFits, choosable: int) -> FoldFits:
    """Give each fit its panel, from the first `choosable` columns."""
    whole, training, matrices, weights = fits.matrices[-1], fits.training, [], []
    for rows, own in zip(training.blocking.members, fits.weights, strict=True):
        terms = _centred(whole.terms, rows)
        panel = _choose(
            terms, own, training.settings.max_features or choosable, choosable
        )
        matrix = training.narrowed(panel).terms_for(fits.trait)
        weights.append(_imitate(_centred(matrix.terms, rows), terms @ own.T))
        matrices.append(matrix)
    return FoldFits(fits.trait, matrices, np.array(weights))


def _centred(terms: Array, rows: Array) -> Array:
    """Return some rows, scaled so that their cross products are a covariance."""
    part, count = terms[rows], np.float32(max(rows.sum(), 1))
    part -= part.sum(axis=0) / count
    part /= np.sqrt(count)
    return part


def _choose(terms: Array, weights: Array, size: int, choosable: int) -> Array:
    """Add, one at a time, the feature that most lowers (b − w)'(S + λI)(b − w).

    This is a Cholesky factorisation of S + λI, pivoted on that gain.
    """
    variances = np.einsum("ij,ij->j", terms, terms)
    sizes = variances * np.sum(weights**2, axis=0) + 1e-30
    penalty = _PENALTY * np.average(variances, weights=sizes) + 1e-6
    pulls = (terms @ weights.T).T @ terms + penalty * weights
    left, factors = variances + penalty, np.zeros((size, len(variances)))
    free = np.arange(len(variances)) < choosable
    for k in range(size):
        gains = np.sum(pulls**2, axis=0) / np.maximum(left, penalty)
        j = np.argmax(np.where(free, gains, -1))
        free[j], root = False, np.sqrt(left[j])
        factors[k] = (terms[:, j] @ terms - factors[:, j] @ factors) / root
        pulls = pulls - np.outer(pulls[:, j] / root, factors[k])
        left = left - factors[k] ** 2
    return np.flatnonzero(~free[:choosable])


def _imitate(terms: Array, scores: Array) -> Array:
    """Regress `scores` on the panel's terms, with the mean variance as a penalty."""
    terms = terms.astype(float)
    covariance = terms.T @ terms
    penalty = np.trace(covariance) / len(covariance) + 1e-6
    covariance += penalty * np.eye(len(covariance))
    return np.linalg.solve(covariance, terms.T @ scores).T
