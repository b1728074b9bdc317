"""The reduced Newton direction against a dense solve of the unreduced system."""

import numpy as np
import pytest
import scipy.sparse as sp
from lpmodel.design.systems import DenseSystem, SparseSystem
from problems import INF, noisy

from lpmodel.design.prepared import Prepared
from lpmodel.normalise import normalise
from lpmodel.problem.checking import check_problem
from lpmodel.solvers.interior.point import Point, Step


def full_direction(point, form, mu, products):
    """Solve for (dz, du, dv, dz_u, dz_v, d_slack, d_lam, dt/t), one block row per optimality condition."""
    Q, G, (m, k), p = form.A, form.G, form.A.shape, form.p
    u, v, z_u, z_v, _ = point.state
    slack, lam, weight = (point.limits.slack, point.limits.lam, point.limits.weight) if len(G) else (form.h, form.h, 0)
    s, g, y, alpha = u + v, (z_u + z_v) / 2, (z_v - z_u) / 2, 1 / p
    beta, omega = 1 - alpha, point.ridge.omega if point.ridge else 0
    P = form.ridge_matrix
    H = 2 * omega * P.T @ P + (1e-2 * point.mu * np.eye(k) if len(G) else 0)
    pull, elasticity = 2 * omega * (P @ point.z + form.ridge_offset) @ P, point.ridge.elasticity if point.ridge else 0
    ridge_mass = point.ridge.mass if point.ridge else 0
    eye, D, one = np.eye(m), np.diag, np.ones((m, 1))
    if p > 2:
        gauge = [None, None, None, s[None] / 2, s[None] / 2, None, None, [[-elasticity * ridge_mass]]]
        drift = point._total * point.t - s @ g - ridge_mass
    else:
        gauge, drift = [None] * 7 + [[[1.0]]], 0.0
    rows = [
        ([-H, None, None, -Q.T / 2, Q.T / 2, None, -G.T, elasticity * pull[:, None]], pull + lam @ G - y @ Q),
        ([Q, eye, -eye, None, None, None, None, None], form.b - Q @ point.z - u + v),
        ([None, D(z_u), None, D(u), None, None, None, None], mu - u * z_u - products[0]),
        ([None, None, D(z_v), None, D(v), None, None, None], mu - v * z_v - products[1]),
        (
            [None, D(-beta / s), D(-beta / s), D(alpha / g / 2), D(alpha / g / 2), None, None, beta * one],
            beta * np.log(s / point.t) - alpha * np.log(g),
        ),
        ([G, None, None, None, None, np.eye(len(G)), None, None], form.h - G @ point.z - slack),
        ([None, None, None, None, None, D(lam), D(slack), None], weight * mu - slack * lam - products[2]),
        (gauge, [drift]),
    ]
    matrix = sp.block_array([[None if part is None else sp.coo_array(part) for part in row] for row, _ in rows])
    return np.linalg.solve(matrix.toarray(), np.concatenate([side for _, side in rows]))


@pytest.mark.parametrize("p", [1, 1.3, 2, 5, 1000, INF])
@pytest.mark.parametrize(
    "keywords", [{}, {"ridge": 2.0}, {"bounds": (0, 1)}, {"ridge": 2.0, "bounds": (0, 1)}], ids=str
)
def test_predictor_and_corrector_solve_the_full_system(p, keywords):
    with np.errstate(all="ignore"):
        problem = normalise(Prepared(check_problem(*noisy(15, 3), p, **keywords)))
        point, form = Point(problem, float(p)), problem.explicit()
        point.advance(Step(0.0, 0.0), None)
        first = point.direction(0.3 * point.mu)
        point.advance(Step(*[0.5 * min(1, first.longest_primal, first.longest_dual)] * 2), first)

        products = [0, 0, 0]
        for mu, second in ((0.0, 0.0), (0.1 * point.mu, 1.0)):
            expected = full_direction(point, form, mu, products)
            direction = point.direction(mu, second, correct=True)
            of_limits = (point.limits.d_slack, point.limits.d_lam) if point.limits else (form.h, form.h)
            found = np.concatenate([direction.dz, *point.move, *of_limits, [direction.dt]])
            np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
            du, dv, dz_u, dz_v = point.move
            products = [du * dz_u, dv * dz_v, of_limits[0] * of_limits[1]]


@pytest.mark.parametrize(("system", "form"), [(DenseSystem(), np.asarray), (SparseSystem(), sp.csr_array)])
def test_both_systems_solve_the_same_matrix(system, form):
    rng = np.random.default_rng(0)
    for _ in range(2):  # the second update reuses the sparse ordering
        A, rhs, weights = rng.normal(size=(100, 70)), rng.normal(size=70), rng.random(6)
        G = np.vstack([np.eye(70)[:5], np.ones(70)])
        x = system.update(form(A.T @ A), form(G), weights)(rhs)
        np.testing.assert_allclose((A.T @ A + G.T * weights @ G) @ x, rhs, atol=1e-10)
