"""Predictive weights under shrunken covariances, for every fold at once.

With S the covariance of the latent means, T a diagonal target and C their
covariance with h(y), the weights solve (S + λT) B = C. One Lanczos run serves
all λ, and only multiplies by the data, so no p × p matrix is ever built.
"""

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.lanczos import solve_shifted
from ..arithmetic.workers import Workers, blocks

TARGETS = ("uniform", "adaptive")
_BLOCK_CELLS = 2**20


def weight_paths(
    latent: Array, basis: Array, members: Array, penalties: Array, workers: Workers
) -> Array:
    """Return weights, (fits, targets × penalties, r, p).

    `latent` is (n, p) and centred. `members` (fits, n) marks each fit's samples.
    """
    width = len(TARGETS) * basis.shape[1] * latent.shape[1]
    return np.concatenate(
        [
            _solve_fits(latent, basis, members[fits], penalties, workers)
            for fits in blocks(len(members), width, 2**21)
        ]
    )


def _solve_fits(
    latent: Array, basis: Array, members: Array, penalties: Array, workers: Workers
) -> Array:
    (n, p), r, fits = latent.shape, basis.shape[1], len(members)
    rows = blocks(n, p, _BLOCK_CELLS)
    shares = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
    centred = basis.T - (shares @ basis)[:, :, None]
    weighted = (shares[:, None] * centred).reshape(-1, n).astype(np.float32)

    def moments(block: slice) -> tuple[Array, ...]:
        part, share = latent[block], shares[:, block]
        return share @ part, share @ part**2, weighted[:, block] @ part

    means, squares, cross = workers.sum(moments, rows)
    cross = cross.reshape(fits, r, p)
    targets = _targets(squares - means**2, cross, members.sum(axis=1))

    # One system for each fit, target and basis function, scaled so that T = I.
    scales = np.repeat(targets.reshape(-1, p) ** -0.5, r, axis=0).astype(np.float32)
    means = np.repeat(means, len(TARGETS) * r, axis=0)
    shares = np.repeat(shares, len(TARGETS) * r, axis=0)

    def multiply(vectors: Array) -> Array:
        vectors = vectors * scales
        centres = np.einsum("ij,ij->i", vectors, means)[:, None]

        def product(block: slice) -> tuple[Array]:
            scores = vectors @ latent[block].T - centres
            return ((scores * shares[:, block]) @ latent[block],)

        return workers.sum(product, rows)[0] * scales

    right = np.repeat(cross, len(TARGETS), axis=0).reshape(-1, p) * scales
    solved = solve_shifted(multiply, right, penalties) * scales[:, None]
    by_target = solved.reshape(fits, len(TARGETS), r, len(penalties), p)
    return by_target.transpose(0, 1, 3, 2, 4).reshape(fits, -1, r, p)


def _targets(variances: Array, cross: Array, samples: Array) -> Array:
    """Return the diagonals T, (fits, targets, p), on the scale of S.

    The uniform one suits a signal spread over many features. The adaptive one
    eases the penalty on features that follow the trait, and suits a sparse one.
    """
    variances = np.maximum(variances, 1e-3)  # well above float32's rounding
    typical = np.median(variances, axis=1, keepdims=True)
    evidence = samples[:, None] * np.mean(cross**2, axis=1)
    evidence /= 0.8 * variances + 0.2 * typical
    adaptive = (variances + typical) / (1 + evidence)
    targets = np.stack([np.ones_like(adaptive), adaptive], axis=1)
    return targets * np.mean(variances[:, None] / targets, axis=2, keepdims=True)
