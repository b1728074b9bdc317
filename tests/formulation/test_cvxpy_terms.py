"""lp_term and build_problem, solved by CVXPY's own solvers and judged by closed forms and SciPy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, minimize, minimize_scalar

from lpmodel import InfeasibleError, InputError
from lpmodel.formulation.cvxpy import build_problem, lp_term

POWERS = [1, 1.5, 2, 3, np.inf]
SETTINGS = {"solver": "CLARABEL", "max_step_fraction": 0.8, "min_switch_step_length": 1e-3}
POINTS = np.array([0.0, 1.0, 2.0, 4.0, 11.0])


def data(m=25, n=3, seed=0):
    random = np.random.default_rng(seed)
    A = random.normal(size=(m, n))
    return A, A @ np.resize([1.0, -2.0], n) + random.laplace(size=m)


def minimise(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(**SETTINGS)
    assert problem.status == "optimal"
    return problem.value


def least_norm(points, p):
    def norm(centre):
        return np.linalg.norm((points - centre) / 11, p) * 11

    return minimize_scalar(norm, bracket=(0, 11), tol=1e-13).fun


@pytest.mark.parametrize("p", [*POWERS, 1.0001, np.pi])
def test_norm_and_loss_reach_the_best_centre_at_the_exact_p(p):
    term, best = lp_term(POINTS - cp.Variable(), p), least_norm(POINTS, p)
    assert minimise(term.norm, term.constraints) == pytest.approx(best, rel=1e-7)
    assert minimise(term.loss, term.constraints) == pytest.approx(best if p == np.inf else best**p, rel=1e-6)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("scale", [1, 1e9])
def test_parts_are_in_the_users_shape_and_units(p, scale):
    target = scale * np.array([[1.0, -2.0, 0.5], [4.0, 3.0, -7.0]])
    weights = np.array([[1, 2, 0], [3, 1, 1]])
    centre = cp.Variable()
    residual = target - scale * centre
    term = lp_term(residual, p, weights=weights, sigma=[1, 2, 4], scale=scale)
    value = scale * minimise(term.norm / scale, term.constraints)
    sizes = np.abs(residual.value / [1, 2, 4])
    expected = sizes[weights > 0].max() if p == np.inf else np.sum(weights * sizes**p) ** (1 / p)
    assert value == pytest.approx(expected, rel=1e-6)
    assert term.residual_norm() == pytest.approx(expected, rel=1e-12)
    assert term.loss.value == pytest.approx(expected if p == np.inf else expected**p, rel=1e-5)
    np.testing.assert_allclose(term.u.value - term.v.value, residual.value, atol=1e-7 * scale)


@pytest.mark.parametrize("p", POWERS)
def test_a_parameter_keeps_the_problem_dpp_and_can_change(p):
    points = cp.Parameter(5)
    term = lp_term(points - cp.Variable(), p)
    problem = cp.Problem(cp.Minimize(term.norm), term.constraints)
    assert problem.is_dpp()
    assert cp.square(term.norm).is_convex()
    for points.value in (POINTS, POINTS**2 / 11):
        assert problem.solve(**SETTINGS) == pytest.approx(least_norm(points.value, p), rel=1e-6)


@pytest.mark.parametrize("p", POWERS)
def test_a_term_in_a_constraint_gives_the_dual_norm(p):
    x, c = cp.Variable(3), np.array([1.0, -2.0, 3.0])
    term = lp_term([x[0], x[1:]], p)
    q = np.inf if p == 1 else 1 if p == np.inf else p / (p - 1)
    assert minimise(c @ x, [term.norm <= 1, *term.constraints]) == pytest.approx(-np.linalg.norm(c, q), rel=1e-6)


@pytest.mark.parametrize("p", [1, np.inf])
def test_a_linear_solver_takes_it_again_and_again(p):
    problem = build_problem(np.ones(5), POINTS, p)
    for solver in ("CLARABEL", "HIGHS", "SCIPY", "HIGHS"):
        assert problem.solve(solver=solver) == pytest.approx(14 if p == 1 else 5.5, rel=1e-6)


@pytest.mark.parametrize("convert", [np.asarray, sp.coo_matrix, np.ndarray.tolist])
def test_weighted_ridge_matches_the_normal_equations(convert):
    A, b = data()
    weights, sigma, ridge = np.arange(25) % 3, np.linspace(1, 2, 25), np.array([0, 2.0, 5.0])
    problem = build_problem(convert(A), b, 2, weights=weights, sigma=sigma, ridge=ridge)
    problem.solve(**SETTINGS)
    D = weights / sigma**2
    x = np.linalg.solve(A.T @ (D[:, None] * A) + np.diag(ridge), A.T @ (D * b))
    np.testing.assert_allclose(problem.x.value, x, atol=1e-6)
    assert problem.value == pytest.approx(D @ (b - A @ x) ** 2 + ridge @ x**2, rel=1e-7)


def test_bounds_and_constraints_match_slsqp():
    A, b = data(n=4)
    bounds = [-np.inf, -1, 0.5, -np.inf], [0.8, np.inf, 0.5, np.inf]
    constraints = [LinearConstraint(np.ones((1, 4)), 0, 0), LinearConstraint([[1, 0, 0, -1]], -0.1, 0.1)]
    problem = build_problem(A, b, 3, bounds=bounds, constraints=constraints)
    reference = minimize(
        lambda x: np.linalg.norm(b - A @ x, 3),
        np.zeros(4),
        bounds=list(zip(*bounds, strict=True)),
        constraints=constraints,
        tol=1e-12,
    )
    assert problem.solve(**SETTINGS) == pytest.approx(reference.fun, rel=1e-6)


def test_build_problem_takes_parameters():
    A, b = cp.Parameter((25, 3)), cp.Parameter((25, 1))
    problem = build_problem(A, b, 2)
    assert problem.is_dpp()
    for seed in range(2):
        matrix, response = data(seed=seed)
        A.value, b.value = matrix, response[:, None]
        assert problem.solve(**SETTINGS) ** 2 == pytest.approx(np.linalg.lstsq(matrix, response)[1][0], rel=1e-6)


X = cp.Variable(3)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: lp_term(X, 0.5), InputError, "at least 1"),
        (lambda: lp_term(cp.exp(X), 2), InputError, "must be affine"),
        (lambda: lp_term(1j * X, 2), InputError, "complex"),
        (lambda: lp_term([], 2), InputError, "empty"),
        (lambda: lp_term("x", 2), InputError, "text"),
        (lambda: lp_term(X, 2, weights=[1, -1, 1]), InputError, "negative"),
        (lambda: lp_term(X, 2, weights=[1, 1]), InputError, "one value per row"),
        (lambda: lp_term(cp.Variable((2, 3)), 2, sigma=[1, 1]), InputError, "has shape"),
        (lambda: lp_term(X, 2, weights=cp.Parameter(3)), InputError, "multiply the residual"),
        (lambda: lp_term(X, 2, scale=0), InputError, "scale"),
        (lambda: lp_term(X, 2, scale=np.inf), InputError, "scale"),
        (lambda: lp_term(X, 2).residual_norm(), InputError, "solve the problem first"),
        (lambda: build_problem([[1], [np.nan]], [1, 2], 2), InputError, "row 1"),
        (lambda: build_problem([[1], [2]], [1, 2], 2, bounds=(1, 0)), InfeasibleError, "bounds"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("quantile", [0, 0.3, 1])
def test_a_quantile_tilts_the_norm(p, quantile):
    def tilted(x):
        tilt = np.where(x < POINTS, 2 * quantile, 2 - 2 * quantile)
        return np.linalg.norm(tilt ** (1 if p == np.inf else 1 / p) * (POINTS - x), p)

    x = cp.Variable()
    term = lp_term(POINTS - x, p, quantile=quantile, scale=3)
    assert minimise(term.norm, [*term.constraints, x == 3]) == pytest.approx(tilted(3), rel=1e-6)
    assert term.residual_norm() == pytest.approx(tilted(3), rel=1e-6)


def test_a_whole_problem_needs_both_sides():
    problem = build_problem(np.ones(5), POINTS, 1, quantile=0.7)
    problem.solve(**SETTINGS)
    assert problem.x.value == pytest.approx([4])
    with pytest.raises(InputError, match="strictly between"):
        build_problem(np.ones(5), POINTS, 1, quantile=1)
    with pytest.raises(InputError, match="quantile"):
        lp_term(cp.Variable(), 1, quantile=2)
