"""Sums of terms through the third-party backends, against closed forms and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, least_squares, linprog, minimize_scalar

import lpmodel
from lpmodel import huber, linear, loss, norm

RNG = np.random.default_rng(0)
A = np.c_[np.ones(30), RNG.normal(size=(30, 2))]
B = A @ [1.0, 2.0, -1.0] + RNG.standard_t(2, 30)
POINT = np.array([3.0, -0.2, 0.5, -4.0])


@pytest.fixture(params=["clarabel", "ipopt"])
def solve(request):
    if request.param not in lpmodel.available_backends():
        pytest.skip("IPOPT is not installed")

    def solved(objective, **limits):
        solution = lpmodel.minimize(objective, request.param, **limits)
        assert (solution.status, solution.backend) == ("optimal", request.param)
        assert max(solution.kkt) < 1e-5 or solution.objective == 0  # which needs no multipliers
        return solution

    return solved


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("identity", [None, np.eye(4)])
def test_a_lasso_shrinks_each_entry(solve, size, identity):
    solution = solve(loss(identity, size * POINT, p=2) + 2 * size * norm(p=1))
    assert solution.x / size == pytest.approx([2, 0, 0, -3], abs=1e-6)
    assert solution.history[-1].norm == pytest.approx(solution.objective, rel=1e-6)


@pytest.mark.parametrize("factor", [1, 20])
def test_a_group_penalty_shrinks_the_whole_vector(solve, factor):
    expected = POINT * max(1 - factor / 2 / np.linalg.norm(POINT), 0)
    assert solve(loss(None, POINT, p=2) + factor * norm(p=2)).x == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("quantile", [0, 0.2, 1])
def test_a_quantile_lasso_is_a_linear_programme(solve, convert, quantile):
    costs = np.r_[np.full(6, 1.5), np.full(30, 2 * quantile), np.full(30, 2 - 2 * quantile)]
    expected = linprog(costs, A_eq=np.c_[A, -A, np.eye(30), -np.eye(30)], b_eq=B).fun
    objective = loss(convert(A), B, p=1, quantile=quantile) + 1.5 * norm(p=1)
    assert solve(objective).objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("p", [1.5, 2, 4, np.inf])
@pytest.mark.parametrize("quantile", [0.1, 1])
@pytest.mark.parametrize("kind", [loss, norm])
def test_a_tilted_term_of_one_coefficient(solve, p, quantile, kind):
    def value(x):
        tilt, size = np.where(x < B, 2 * quantile, 2 - 2 * quantile), np.abs(B - x)
        total = (tilt * size).max() if p == np.inf else (tilt @ size**p) ** (1 if kind is loss else 1 / p)
        return total + 0.3 * x**2

    expected = minimize_scalar(value, bracket=(-9, 9), tol=1e-12).fun
    objective = kind(np.ones((30, 1)), B, p=p, quantile=quantile) + 0.3 * loss(p=2)
    assert solve(objective).objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("delta", [0.05, 1, 1e3])
def test_hubers_loss_with_a_knee_for_each_row(solve, delta):
    weights, sigma = np.arange(30) % 3, np.linspace(0.5, 2, 30)
    rows = np.repeat(np.arange(30), weights)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    found = least_squares(lambda x: ((B - A @ x) / sigma)[rows], np.zeros(3), loss="huber", f_scale=delta, **tight)
    assert solve(huber(A, B, delta, weights=weights, sigma=sigma)).objective == pytest.approx(2 * found.cost, rel=1e-7)


@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (1.5, 3), (2, 2), (np.inf, 1)])
def test_a_cost_over_a_ball_gives_the_dual_norm(solve, p, q):
    solution = solve(linear(POINT), constraints=[norm(p=p) <= 2])
    assert solution.objective == pytest.approx(-2 * np.linalg.norm(POINT, q), rel=1e-7)
    assert solution.constraint_multipliers[0] == pytest.approx(-np.linalg.norm(POINT, q), rel=1e-4)


def test_a_limit_on_a_sum_with_a_cost(solve):
    """‖x‖² − 2·POINT·x ≤ 9 − ‖POINT‖² is the ball of radius 3 around POINT."""
    ball = loss(p=2) + linear(-2 * POINT) <= 9 - POINT @ POINT
    assert solve(norm(p=2), constraints=[ball]).objective == pytest.approx(np.linalg.norm(POINT) - 3, rel=1e-7)


def test_no_terms_at_all(solve):
    solution = solve(linear(POINT), bounds=(0, 1), constraints=LinearConstraint(np.ones(4), 1.5, 1.5))
    assert solution.x == pytest.approx([0, 0.5, 0, 1], abs=1e-6)


def test_nothing_to_choose(solve):
    fixed = {"bounds": (POINT, POINT)}
    assert solve(loss(p=2) + norm(p=1), **fixed).objective == pytest.approx(POINT @ POINT + 7.7)
    assert solve(linear(POINT), **fixed).objective == pytest.approx(POINT @ POINT)
    assert solve(linear(POINT), constraints=[norm(p=1) <= 9], **fixed).objective == pytest.approx(POINT @ POINT)


def test_nothing_to_minimise(solve):
    assert solve(linear(np.zeros(4))).objective == 0
    assert solve(linear(np.zeros(4)), bounds=(1, 2)).objective == 0
    assert solve(linear(np.zeros(4)), constraints=[norm(None, POINT, p=2) <= 1]).objective == 0


def test_contradictions_and_rays_are_raised(solve):
    with pytest.raises(lpmodel.InfeasibleError):
        solve(norm(None, POINT, p=1), bounds=(1, 2), constraints=[norm(p=2) <= 1])
    with pytest.raises(lpmodel.UnboundedError):
        solve(linear(POINT) + norm(p=1))


@pytest.mark.parametrize("solver", ["SCS", "HIGHS"])
def test_another_solver_takes_a_sum(solver):
    objective = loss(None, POINT, p=1, quantile=0.75) + 0.6 * norm(p=1)
    solution = lpmodel.minimize(objective, "cvxpy", solver=solver)
    assert solution.success
    assert solution.x == pytest.approx(np.maximum(POINT, 0), abs=1e-6)
