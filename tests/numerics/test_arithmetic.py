"""The fast exp, log and random numbers, against numpy and scipy."""

import platform
import re

import numba
import numpy as np
import pytest
from scipy import stats

from q2_pamir.numerics import fastmath
from q2_pamir.numerics.fastmath import derive, gamma, normal, uniform
from q2_pamir.paper import samplers


def apply(function, x):
    @numba.njit
    def each(values):
        result = np.empty_like(values)
        for i in range(values.size):
            result[i] = function(values[i])
        return result

    return each(x)


TINY = np.geomspace(1e-7, 1, 5000)
WIDE = np.r_[np.linspace(-79, 79, 100_001), TINY, -TINY].astype(np.float32)
POSITIVE = np.geomspace(1e-30, 1e30, 100_001).astype(np.float32)


@pytest.mark.parametrize(
    ("function", "exact", "x", "rtol", "atol"),
    [
        (fastmath.exp, np.exp, WIDE, 3e-7, 0),
        (fastmath.expm1, np.expm1, WIDE, 5e-7, 0),
        (fastmath.exp_remainder, lambda x: np.expm1(x) - x, WIDE, 4e-6, 0),
        (fastmath.log, np.log, POSITIVE, 3e-7, 1e-7),
        (fastmath.rough_exp, np.exp, WIDE, 0.031, 0),
        (fastmath.rough_log, np.log, POSITIVE, 0, 0.0301),
    ],
)
def test_accuracy(function, exact, x, rtol, atol):
    np.testing.assert_allclose(apply(function, x), exact(x.astype(float)), rtol, atol)


@numba.njit
def uniforms(keys, positions):
    result = np.empty((keys, positions))
    for k in range(keys):
        for j in range(positions):
            result[k, j] = uniform(derive(7, k), j)
    return result


def test_uniforms_fill_the_square_along_positions_and_keys():
    u = uniforms(1000, 1000)
    assert 0 < u.min() and u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    pairs = [(u[:, ::2], u[:, 1::2]), (u[::2], u[1::2]), (u[:, :500], u[:, 500:])]
    for a, b in pairs:
        cells = np.histogram2d(a.ravel(), b.ravel(), 50, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1.0, 7.5, 3e7])
def test_gamma_and_normal_follow_their_laws(shape):
    z, g = _normals_and_gammas(50_000, shape)
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert stats.kstest(g, stats.gamma(shape).cdf).pvalue > 1e-3


@numba.njit
def _normals_and_gammas(count, shape):
    z, g = np.empty(count), np.empty(count)
    for i in range(count):
        z[i], g[i] = normal(3, i), gamma(derive(4, i), shape)
    return z, g


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_cell_loop_is_vectorised():
    @numba.njit
    def sweep(a, b, c, d, e, f):
        return samplers.update_cells(a, b, c, d, e, f, a.size, np.uint64(1))

    sweep(*np.ones((6, 32), np.float32))
    assembly = sweep.inspect_asm(sweep.signatures[0])
    assert len(re.findall(r"(mul|fmadd\d+)ps", assembly)) > 30
