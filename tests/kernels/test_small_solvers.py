"""The solvers of small dense problems, against planted optima and SciPy's."""

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

import lpmodel
from lpmodel.kernels import solvers

NONE = np.zeros(0)
KINDS = np.array([(-np.inf, 0.0), (-1.0, 2.0), (-np.inf, np.inf)])  # an inequality, a kink and an equality


def no_pieces(k):
    return np.zeros((0, k)), NONE, NONE, NONE


def no_penalties(k):
    return solvers.Penalties(np.zeros((0, 0)), NONE, no_pieces(k))


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_optimum_with_constraints_kinks_and_repeated_pieces(seed):
    rng = np.random.default_rng(seed)
    k, count = rng.integers(1, 12), rng.integers(1, 40)
    M, root, best = rng.normal(size=(count, k)), rng.normal(size=(k + 2, k)), rng.normal(size=k)
    M[-1] = M[0]
    low, high = KINDS[rng.choice(3, count, p=[0.5, 0.45, 0.05])].T
    residuals = np.where(rng.random(count) < 0.4, 0, rng.normal(size=count))
    residuals = np.where(high == np.inf, 0, np.where(low == -np.inf, np.abs(residuals), residuals))
    y = np.where(residuals > 0, high, np.where(residuals < 0, low, -rng.random(count)))
    P, z = root.T @ root, np.zeros(k)
    q = P @ best - y @ M
    penalties = solvers.Penalties(P, q, (M, M @ best + residuals, low, high))
    assert solvers.minimise_pieces(no_pieces(k), penalties, 1e-14, bool, z, np.zeros(0))
    np.testing.assert_allclose(z, best, atol=1e-10)
    np.testing.assert_allclose(P @ best, q + penalties.multipliers @ M, atol=1e-9)


def test_contradictory_constraints_are_not_solved():
    pieces = np.array([[1.0], [-1.0]]), -np.ones(2), np.full(2, -np.inf), np.zeros(2)
    penalties = solvers.Penalties(np.eye(1), np.zeros(1), pieces)
    assert not solvers.minimise_pieces(no_pieces(1), penalties, 0.0, bool, np.zeros(1), np.zeros(0))


def table(seed):
    rng = np.random.default_rng(seed)
    k = rng.integers(1, 20)
    m = rng.integers(k + 1, 400)
    Q, b = rng.normal(size=(m, k)), rng.standard_t(2, m)
    return (Q.round(), b.round()) if seed % 2 else (Q, b)


@pytest.mark.parametrize("seed", range(20))
def test_pivoting_reaches_the_optimum_of_the_dual_program(seed):
    Q, b = table(seed)
    z, y, ones = np.zeros(Q.shape[1]), np.empty(len(b)), np.ones(len(b))
    assert solvers.minimise_pieces((Q, b, -ones, 3 * ones), no_penalties(len(z)), 1e-15, bool, z, y)
    best, r = -linprog(-b, A_eq=Q.T, b_eq=0 * z, bounds=(-1, 3)).fun, b - Q @ z
    assert (np.maximum(3 * r, -r).sum(), y @ b) == pytest.approx((best, best), rel=1e-9)
    np.testing.assert_allclose(y @ Q, 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_minimax_reaches_the_optimum_of_the_linear_program(seed):
    Q, b = table(seed)
    z, y, ones = np.zeros(Q.shape[1]), np.empty(len(b)), np.ones((len(b), 1))
    assert solvers.fit_minimax(Q, b, 0.5, no_penalties(len(z)), 1e-15, z, y)
    best = linprog(np.r_[0 * z, 1], np.block([[Q, -ones], [-Q, -ones]]), np.r_[b, -b], bounds=(None, None)).fun
    assert (abs(b - Q @ z).max(), y @ b) == pytest.approx((best, best), rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_bounded_least_squares(seed):
    A, b = table(2 * seed)
    n = A.shape[1]
    w, y = -b, np.zeros(n)
    assert solvers.bounded_least_squares((A.T, np.zeros(n), np.full(n, -0.05), np.full(n, 0.1)), w, y)
    np.testing.assert_allclose(y, lsq_linear(A, b, (-0.05, 0.1), method="bvls", tol=1e-14).x, atol=1e-10)
    np.testing.assert_allclose(w, A @ y - b, atol=1e-10)


@pytest.mark.parametrize("backend", ["auto", "specialized"])
@pytest.mark.parametrize("p", [1, 1.3, 2, 5, np.inf])
@pytest.mark.parametrize(("m", "n"), [(4, 1), (33, 3), (256, 9), (1300, 22), (16_001, 3)])
def test_whole_fits_find_a_planted_optimum(m, n, p, backend):
    """Each row comes twice, with opposite residuals, and n of them have none at p = 1."""
    rng = np.random.default_rng(m)
    A, r, best = rng.normal(size=(m, n)), rng.uniform(0.5, 1, m), rng.normal(size=n)
    r[: n + 1] = 0 if p == 1 else 1
    result = lpmodel.fit(np.r_[A, A], np.r_[A @ best + r, A @ best - r], p, backend)
    assert result.success
    assert result.norm == pytest.approx(np.linalg.norm(np.r_[r, r], p), rel=1e-8)
