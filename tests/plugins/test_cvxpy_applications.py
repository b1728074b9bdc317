"""Well-known models, written as CVXPY's users write them, are proven optimal at Clarabel's value."""

import cvxpy as cp
import numpy as np
import pytest

import lpmodel.formulation.cvxpy  # noqa: F401

RANDOM = np.random.default_rng(0)
M, N = 200, 10
A = RANDOM.normal(size=(M, N))
b = A @ RANDOM.normal(size=N) + RANDOM.laplace(size=M)
LABELS, SIGNAL = np.sign(b), np.repeat(RANDOM.normal(size=5), 40) + 0.2 * RANDOM.normal(size=M)
RETURNS = 0.01 * A + 0.001 * np.arange(N)
MEAN, COVARIANCE = RETURNS.mean(axis=0), np.cov(RETURNS.T)
MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


@model
def support_vector_machine(x, t):
    return cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(LABELS, A @ x - t))) / M + 0.01 * cp.norm(x, 1)), []


@model
def support_vector_machine_with_slacks(x, t):
    slack = cp.Variable(M)
    margins = [cp.multiply(LABELS, A @ x + t) >= 1 - slack, slack >= 0]
    return cp.Minimize(0.5 * cp.sum_squares(x) + cp.sum(slack)), margins


@model
def support_vector_regression(x, t):
    return cp.Minimize(cp.sum(cp.pos(cp.abs(A @ x + t - b) - 0.5)) + cp.norm(x) ** 2), []


@model
def markowitz(x, t):
    return cp.Maximize(MEAN @ x - 5 * cp.quad_form(x, COVARIANCE)), [cp.sum(x) == 1, x >= 0]


@model
def leverage_and_risk_limits(x, t):
    return cp.Maximize(MEAN.T @ x), [cp.sum(x) == 1, cp.norm(x, 1) <= 1.6, cp.quad_form(x, COVARIANCE) <= 4e-5]


@model
def value_at_risk(x, t):
    return cp.Minimize(t + cp.sum(cp.pos(-RETURNS @ x - t)) / (0.05 * M)), [cp.sum(x) == 1, x >= 0]


@model
def value_at_risk_atom(x, t):
    return cp.Minimize(cp.cvar(-RETURNS @ x, 0.95)), [cp.sum(x) == 1, x >= 0]


@model
def worst_return(x, t):
    return cp.Maximize(cp.min(RETURNS @ x)), [cp.sum(x) == 1, x >= 0]


@model
def chebyshev_centre(x, t):
    return cp.Maximize(t), [A[i] @ x + t * np.linalg.norm(A[i]) <= 1 + abs(b[i]) for i in range(40)]


@model
def linear_program(x, t):
    return cp.Minimize(b[:N] @ x), [A @ x <= 1]


@model
def quadratic_program(x, t):
    return cp.Minimize(0.5 * cp.quad_form(x, A.T @ A) + b[:N].T @ x), [A[:5] @ x <= -0.1, A[5:7] @ x == 1]


@model
def cone_program(x, t):
    return cp.Minimize(b[:N] @ x), [cp.SOC(A[i] @ x + 5, A[10 * i : 10 * i + 8] @ x + 1) for i in range(1, 4)]


@model
def robust_linear_program(x, t):
    return cp.Minimize(b[:N] @ x), [A[i] @ x + 0.5 * cp.norm(x) <= 1 for i in range(30)]


@model
def feasibility(x, t):
    return cp.Minimize(0), [A[:5] @ x == 1, cp.norm(x) <= 10]


@model
def control(x, t):
    states, inputs, cost = cp.Variable((4, 21)), cp.Variable((2, 20)), 0
    rules = [states[:, 0] == b[:4], states[:, 20] == 0]
    for k in range(20):
        cost += cp.sum_squares(states[:, k + 1]) + cp.quad_form(inputs[:, k], np.diag([1.0, 2.0]))
        step = (np.eye(4) + 0.1 * A[:4, :4]) @ states[:, k] + A[4:8, :2] @ inputs[:, k]
        rules += [states[:, k + 1] == step, cp.norm(inputs[:, k], "inf") <= 1]
    return cp.Minimize(cost), rules


@model
def total_variation(x, t):
    clean = cp.Variable(M)
    return cp.Minimize(cp.tv(clean)), [cp.norm(clean - SIGNAL) <= 3]


@model
def small_image(x, t):
    image, known = cp.Variable((6, 6)), 1.0 * (A[:6, :6] > 0)
    return cp.Minimize(cp.tv(image)), [cp.multiply(known, image) == known * A[6:12, :6]]


@model
def multitask_lasso(x, t):
    X = cp.Variable((N, 3))
    fit = cp.norm(A @ X - np.c_[b, LABELS, SIGNAL], "fro") ** 2
    return cp.Minimize(fit + 50 * cp.sum(cp.norm(X, 2, axis=1))), []


@model
def facility_location(x, t):
    return cp.Minimize(sum(cp.norm(x[:2] - point) for point in A[:30, :2])), []


@model
def enclosing_ball(x, t):
    return cp.Minimize(t), [cp.norm(x[:2] - point) <= t for point in A[:30, :2]]


@model
def epigraph_of_a_norm(x, t):
    return cp.Minimize(t + cp.norm1(x)), [cp.norm(A @ x - b) <= t]


@model
def epigraph_of_squares(x, t):
    return cp.Minimize(t), [cp.sum_squares(A @ x - b) + cp.norm1(x) <= t]


@model
def epigraph_of_each_row(x, t):
    sizes = cp.Variable(M)
    return cp.Minimize(cp.sum(sizes)), [cp.abs(A @ x - b) <= sizes]


@model
def epigraph_of_each_huber(x, t):
    sizes = cp.Variable(M, nonneg=True)
    return cp.Minimize(cp.mean(sizes)), [cp.huber(A @ x - b) <= sizes]


@model
def minimax_by_inequalities(x, t):
    return cp.Minimize(t), [A @ x - b <= t, -t <= A @ x - b]


@model
def split_residual(x, t):
    u, v = cp.Variable(M, nonneg=True), cp.Variable(M, nonneg=True)
    return cp.Minimize(0.9 * cp.sum(u) + 0.1 * cp.sum(v)), [b - A @ x == u - v]


@model
def dead_zone_as_a_maximum(x, t):
    r = A @ x - b
    return cp.Minimize(cp.sum(cp.maximum(r - 0.5, -r - 0.5, 0))), []


@model
def largest_residuals(x, t):
    return cp.Minimize(cp.sum_largest(cp.abs(A @ x - b), 10)), []


@model
def composite_quantiles(x, t):
    levels = cp.Variable(3)
    residuals = [(q, b - A @ x - levels[j]) for j, q in enumerate((0.23, 0.5, 0.77))]
    return cp.Minimize(sum(cp.sum(0.5 * cp.abs(r) + (q - 0.5) * r) for q, r in residuals)), []


@model
def transport(x, t):
    plan = cp.Variable((N, N), nonneg=True)
    return cp.Minimize(cp.trace(np.abs(A[:N]).T @ plan)), [cp.sum(plan, axis=0) == 1, cp.sum(plan, axis=1) == 1]


@pytest.mark.parametrize("name", MODELS)
def test_application(name):
    problem = cp.Problem(*MODELS[name](cp.Variable(N), cp.Variable()))
    expected = problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, canon_backend="SCIPY")
    value = problem.solve(method="lpmodel")
    assert problem.status == "optimal"
    assert value == pytest.approx(expected, rel=1e-6)
    assert problem.objective.value == pytest.approx(value, rel=1e-7)
    assert all(np.max(constraint.residual) <= 1e-7 for constraint in problem.constraints)
