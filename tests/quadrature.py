"""The posterior of the paper's W at p = 3, by summing over a fine grid."""

import numpy as np
from scipy.stats import multivariate_normal

COUNTS = [
    (3, 2, 5),
    (0, 4, 6),
    (10, 0, 0),
    (200_000, 300_000, 500_000),
    (0, 400_000, 600_000),
    (1_000_000, 0, 0),
]


def grid(counts):
    """Return points (m, 2), and the multinomial log likelihood at each."""
    axes = []
    for count in counts[:2]:
        if min(count, counts[2]) > 1000:
            sd = np.sqrt(1 / count + 1 / counts[2])
            axes.append(np.log(count / counts[2]) + sd * np.linspace(-8, 8, 301))
        else:
            axes.append(np.linspace(-25, 25, 801))
    w = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    total = np.logaddexp(np.logaddexp(w[:, 0], w[:, 1]), 0)
    return w, w @ np.array(counts[:2]) - sum(counts) * total


def moments(counts, mean, covariance):
    w, log_likelihood = grid(counts)
    log_density = log_likelihood + multivariate_normal(mean, covariance).logpdf(w)
    weights = np.exp(log_density - log_density.max())
    return np.average(w, axis=0, weights=weights), np.cov(w.T, aweights=weights, ddof=0)
