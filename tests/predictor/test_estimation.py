"""The M step, the solver, the stopping rule and the bases, each against an oracle."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import sqrtm

from q2_pamir.numerics.workers import Workers
from q2_pamir.paper.algorithm import reduced_rank_m_step
from q2_pamir.paper.em import has_settled
from q2_pamir.predictor.weights import Nuisance, weight_paths
from q2_pamir.study.basis import expand


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_m_step_is_the_limit_of_the_papers_alternation(d):
    generator = np.random.default_rng(d)
    n, draws, q = 40, 5, 6
    h = expand(generator.normal(size=n), "polynomial", 3)
    w = h @ generator.normal(size=(3, q)) + generator.normal(size=(draws, n, q))
    w -= w.mean(axis=(0, 1))
    means = w.mean(axis=0).T

    sigma, regression = np.eye(q), h @ np.linalg.inv(h.T @ h)
    for _ in range(300):
        root = sqrtm(sigma).real
        whitened = np.linalg.solve(root, means)
        v = np.linalg.eigh(whitened @ regression @ h.T @ whitened.T)[1][:, ::-1][:, :d]
        gamma, beta = root @ v, v.T @ whitened @ regression
        residual = (w - h @ (gamma @ beta).T).reshape(-1, q)
        sigma = residual.T @ residual / len(residual)

    effects = means @ regression
    rest = (w - h @ effects.T).reshape(-1, q)
    found = reduced_rank_m_step(effects, rest.T @ rest / len(rest), d, 0)
    np.testing.assert_allclose(np.abs(found[0]), np.abs(gamma), atol=1e-6)
    np.testing.assert_allclose(found[0] @ found[1], gamma @ beta, atol=1e-6)
    np.testing.assert_allclose(found[2], sigma, atol=1e-6)


@pytest.mark.parametrize("shape", [(30, 200), (300, 20)])
@pytest.mark.parametrize("batches", [1, 2])
def test_lanczos_matches_a_direct_solve_in_each_fold(shape, batches):
    generator = np.random.default_rng(0)
    n, p = shape
    terms = np.float32(generator.normal(size=shape) + generator.normal(size=(n, 1)))
    basis, penalties = generator.normal(size=(n, 2)), np.array([0.1, 3])
    members = np.arange(4)[:, None] != np.arange(n) % 3
    columns = np.c_[np.eye(batches)[np.arange(n) % batches], generator.normal(size=n)]
    nuisance = Nuisance(columns, np.full(batches + 1, 1e-9))
    paths = weight_paths(terms, basis, 1.0 * members, nuisance, penalties, Workers())
    for rows, path in zip(members, paths, strict=True):
        rest = np.eye(rows.sum()) - columns[rows] @ np.linalg.pinv(columns[rows])
        x, h = rest @ terms[rows], rest @ basis[rows]
        covariance, slopes = x.T @ x / len(x), np.linalg.lstsq(h, x, rcond=None)[0]
        for penalty, found in zip(penalties, path[:2], strict=True):
            target = penalty * terms[rows].var(axis=0).mean() * np.eye(p)
            exact = np.linalg.solve(covariance + target, slopes.T).T
            assert np.linalg.norm(found - exact) < 0.02 * np.linalg.norm(exact)


def test_the_stopping_rule_sees_drift_but_not_noise():
    def settled(drift, noise, slope=0.0):
        path = np.random.default_rng(0).normal(0, noise, (10, 200))
        path += drift * np.arange(10)[:, None]
        recent = np.stack([path, np.ones_like(path)], axis=1)
        return has_settled(recent, list(slope * np.arange(10)), 100)

    assert settled(drift=0, noise=1)
    assert not settled(drift=1, noise=1)
    assert not settled(drift=0.02, noise=0)
    assert not settled(drift=0, noise=1, slope=0.01)


@pytest.mark.parametrize("kind", ["polynomial", "spline", "slices"])
@pytest.mark.parametrize("tied", [False, True])
def test_bases_are_centred_and_orthonormal(kind, tied):
    y = np.random.default_rng(0).lognormal(size=500)
    basis = expand(np.floor(y) if tied else y, kind, 3)
    np.testing.assert_allclose(basis.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(basis.T @ basis / 500, np.eye(3), atol=1e-9)


def test_the_spline_spans_natural_splines_and_is_straight_outside():
    y = np.linspace(0, 1, 201)
    basis = np.column_stack([np.ones(201), expand(y, "spline", 3)])
    inside = slice(10, 191)
    curve = CubicSpline([0.05, 0.35, 0.65, 0.95], [1, -2, 3, 0], bc_type="natural")
    coefficients = np.linalg.lstsq(basis[inside], curve(y[inside]), rcond=None)[0]
    np.testing.assert_allclose(
        basis[inside] @ coefficients, curve(y[inside]), atol=1e-8
    )
    np.testing.assert_allclose(np.diff(basis[190:], 2, axis=0), 0, atol=1e-9)
