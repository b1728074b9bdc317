"""Weights, ridge, bounds and constraints."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF, POWERS, by_highs, noisy
from scipy.optimize import Bounds, LinearConstraint, minimize, nnls

import lpmodel


def root(result):
    return result.objective ** (1 if result.p == INF else 1 / result.p)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("shape", [(60, 4), (15, 30)])
def test_integer_weights_are_repeated_rows(p, shape):
    A, b = noisy(*shape)
    weights = np.random.default_rng(0).integers(0, 4, len(b))
    weighted = lpmodel.fit(A, b, p, "specialized", weights=weights)
    repeated = lpmodel.fit(A.repeat(weights, axis=0), b.repeat(weights), p, "specialized")
    assert weighted.norm == pytest.approx(repeated.norm, rel=1e-8, abs=1e-12)
    assert weighted.rank == repeated.rank
    np.testing.assert_allclose(weighted.x, repeated.x, atol=1e-3 if shape[0] > shape[1] else 1e-10)
    np.testing.assert_allclose(weighted.residuals, b - A @ weighted.x, atol=1e-12)


@pytest.mark.parametrize("p", [1, 3, INF])
def test_sigma_divides_rows(p):
    A, b = noisy()
    sigma = np.exp(np.random.default_rng(0).normal(size=len(b)))
    result = lpmodel.fit(A, b, p, sigma=sigma)
    assert result.norm == pytest.approx(lpmodel.fit(A / sigma[:, None], b / sigma, p).norm, rel=1e-8)
    assert result.residuals @ result.dual == pytest.approx(result.norm, rel=1e-8)


@pytest.mark.parametrize("backend", ["auto", "specialized"])
@pytest.mark.parametrize("shape", [(60, 4), (6, 20)])
def test_ridge_has_its_closed_form(backend, shape):
    A, b = noisy(*shape)
    ridge = np.r_[0, np.linspace(1, 9, shape[1] - 1)]
    exact = np.linalg.solve(A.T @ A + np.diag(ridge), b @ A)
    np.testing.assert_allclose(lpmodel.fit(A, b, 2, backend, ridge=ridge).x, exact, atol=1e-7)


@pytest.mark.parametrize("p", [1, 1.5, 2, INF])
def test_a_very_wide_ridge_fit_is_that_of_its_row_space(p):
    A, b = noisy(12, 60_000)
    rows = np.linalg.qr(A[:, 1:].T, mode="r").T
    wide = lpmodel.fit(A, b, p, ridge=np.r_[0, np.full(59_999, 100.0)], x0=np.ones(60_000))
    reduced = lpmodel.fit(np.c_[A[:, 0], rows], b, p, ridge=np.r_[0, np.full(12, 100.0)])
    assert wide.objective == pytest.approx(reduced.objective, rel=1e-7)


@pytest.mark.parametrize("p", [1.5, 4])
def test_ridge_with_bounds_agrees_with_scipy(p):
    A, b = noisy()
    other = minimize(
        lambda x: np.sum(np.abs(b - A @ x) ** p) + 30 * x @ x, np.zeros(4), bounds=[(0, 0.3)] * 4, tol=1e-14
    )
    assert lpmodel.fit(A, b, p, ridge=30, bounds=Bounds(0, 0.3)).objective == pytest.approx(other.fun, rel=1e-7)


def test_non_negative_least_squares():
    A, b = noisy(80, 10)
    np.testing.assert_allclose(lpmodel.fit(A, b, 2, bounds=(0, None)).x, nnls(A, b)[0], atol=1e-6)


@pytest.mark.parametrize("p", [1, INF])
def test_one_inequality_per_row_ends_on_the_vertex_of_highs(p):
    A, b = noisy()
    result = lpmodel.fit(A, b, p, constraints=LinearConstraint(A, -INF, b))
    value, x = by_highs(A, b, p, A_ub=A, b_ub=b)
    assert result.norm == pytest.approx(value, rel=1e-11)
    np.testing.assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("p", [1, 1.5, 3, INF])
@pytest.mark.parametrize("ridge", [0, 2])
def test_multipliers_are_the_derivatives_with_respect_to_the_limits(p, ridge):
    A, b = noisy()
    free = lpmodel.fit(A, b, p, ridge=ridge).x

    def fit(shift):
        lower, upper = [free[0] + 0.5 + shift[0], -INF, -INF, -INF], [INF, free[1] - 0.5 + shift[1], INF, INF]
        total = LinearConstraint([0, 0, 1, 1], *[free[2:].sum() + 0.7 + shift[2]] * 2)
        return lpmodel.fit(A, b, p, ridge=ridge, bounds=(lower, upper), constraints=total, tol=1e-11)

    result = fit(np.zeros(3))
    slopes = [(root(fit(step)) - root(fit(-step))) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose([*result.bound_multipliers[:2], *result.constraint_multipliers[0]], slopes, 1e-3, 1e-5)


@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_redundant_equalities_and_fixed_coefficients_reduce_the_problem(p):
    A, b = noisy()
    tie = LinearConstraint([[0, 1, -1, 0], [0, -2, 2, 0]], 0, 0)
    result = lpmodel.fit(A, b, p, bounds=([0.5, None, None, None], [0.5, None, None, None]), constraints=[tie, tie])
    assert result.x[0] == 0.5
    assert result.norm == pytest.approx(lpmodel.fit(np.c_[A[:, 1] + A[:, 2], A[:, 3]], b - 0.5, p).norm, rel=1e-8)


@pytest.mark.parametrize("p", [1, 1.5, 50, INF])
def test_limits_on_the_null_space_cost_nothing(p):
    A, b = noisy()
    result = lpmodel.fit(np.c_[A, A[:, 1]], b, p, bounds=([-INF] * 4 + [100], INF))
    assert result.x[4] >= 100
    assert result.norm == pytest.approx(lpmodel.fit(A, b, p).norm, rel=1e-8)


def test_limits_that_leave_one_point():
    A, b = noisy()
    result = lpmodel.fit(A, b, 1.5, bounds=(0.25, INF), constraints=LinearConstraint(np.ones(4), -INF, 1))
    np.testing.assert_allclose(result.x, 0.25, rtol=1e-8)
    assert lpmodel.fit(A, b, 3, bounds=(1, 1)).norm == pytest.approx(np.linalg.norm(b - A.sum(axis=1), 3))


@pytest.mark.parametrize("backend", ["auto", "specialized", "clarabel"])
@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"bounds": (1, 0)}, "coefficient 0"),
        ({"bounds": (0, INF), "constraints": LinearConstraint(np.ones(4), -INF, -1e-3)}, "bounds on coefficient 3"),
        (
            {"constraints": [LinearConstraint([1, 1, 0, 0], 1, 1), LinearConstraint([2, 2, 0, 0], 3, 3)]},
            r"constraints\[1\]",
        ),
        ({"constraints": LinearConstraint(np.zeros(4), 1, 2)}, r"row 0 of constraints\[0\]"),
    ],
)
def test_contradictions_are_named(backend, keywords, named):
    with pytest.raises(lpmodel.InfeasibleError, match=named):
        lpmodel.fit(*noisy(), 1.5, backend, **keywords)


def test_a_contradiction_is_found_beside_large_coefficients():
    A, b = noisy(40, 3)
    with pytest.raises(lpmodel.InfeasibleError):
        lpmodel.fit(A, b + A @ [1e7, -1e7, 0], 1.5, constraints=LinearConstraint([[1, 1, 0]] * 2, [0, 1e-3], [0, 1e-3]))


def test_on_many_rows_a_contradiction_is_found_before_any_iteration():
    records = []
    with pytest.raises(lpmodel.InfeasibleError):
        keywords = {"bounds": (0, INF), "constraints": LinearConstraint(np.ones(4), -INF, -1)}
        lpmodel.fit(*noisy(20_000), 1.5, callback=records.append, **keywords)
    assert records == []


@pytest.mark.parametrize(("backend", "ridge"), [("auto", 1), ("srp", 1), ("fractional", 1), ("ellipsoid", 0)])
def test_a_design_of_zeros(backend, ridge):
    assert lpmodel.fit(np.zeros((4, 3)), np.ones(4), 2, backend, ridge=ridge).norm == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [1, 2, INF])
@pytest.mark.parametrize(("steps", "unit", "noise"), [(30, 1, 1e-2), (30, 1e6, 1e-5), (400, 1e6, 1e-2), (400, 1e-4, 1)])
def test_states_that_only_equalities_see(steps, unit, noise, p):
    """Euler steps of c' = feed − c, of which six are measured. That is a fit of the feed alone."""
    h, one, seen = 3 / steps, sp.eye_array(steps), np.linspace(steps // 5, steps - 1, 6).astype(int)
    balance = sp.block_array([[one - sp.eye_array(steps, k=-1), -h * one, None], [one, one, -np.ones((steps, 1))]])
    shape = 1 - (1 + h) ** -(seen + 1.0)
    y = unit * (shape + np.random.default_rng(0).normal(0, noise, 6))
    result = lpmodel.fit(
        sp.eye_array(2 * steps + 1, format="csr")[seen], y, p, constraints=LinearConstraint(balance, 0, 0)
    )
    assert result.norm == pytest.approx(lpmodel.fit(shape, y, p).norm, rel=2e-8)
