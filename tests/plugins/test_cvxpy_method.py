"""problem.solve(method="lpmodel") against the same problem solved by Clarabel."""

import copy
import re

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.formulation.cvxpy import NotRecognisedError, build_problem, lp_term
from lpmodel.plugins.cvxpy import read

SETTINGS = {"solver": "CLARABEL", "max_step_fraction": 0.8, "min_switch_step_length": 1e-3}
SETTINGS |= {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(30, 4))
b = A @ [1.0, -2.0, 0.5, 1.5] + RANDOM.laplace(size=30)
w = RANDOM.uniform(0.5, 2, 30) * (np.arange(30) != 3)


def answer(problem, variables):
    values = [
        problem.value,
        *(v.value for v in variables or problem.variables()),
        *(c.dual_value for c in problem.constraints),
    ]
    return [np.array(value, dtype=float) for value in values]


def assert_same_as_clarabel(problem, variables=None):
    value = problem.solve(method="lpmodel")
    assert (problem.status, problem.value) == ("optimal", value)
    ours = answer(problem, variables)
    assert value == pytest.approx(problem.objective.value, rel=1e-10)
    assert value == pytest.approx(problem.solve(**SETTINGS), rel=1e-7)
    for found, expected in zip(ours, answer(problem, variables), strict=True):
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-3 * max(1, np.abs(expected).max()))


OBJECTIVES = {
    "norm 1": lambda r, x: cp.norm(r, 1),
    "norm 2": lambda r, x: cp.norm(r),
    "norm inf": lambda r, x: cp.norm(r, "inf"),
    "pnorm": lambda r, x: cp.pnorm(r, 1.5),
    "exact pnorm": lambda r, x: cp.pnorm(r, 3, approx=False),
    "sum abs": lambda r, x: cp.sum(cp.abs(r)),
    "mean abs": lambda r, x: cp.mean(cp.abs(r)),
    "sum power": lambda r, x: cp.sum(cp.power(cp.abs(r), 1.5)),
    "sum square": lambda r, x: cp.sum(r**2),
    "max abs": lambda r, x: cp.max(cp.abs(r)),
    "max square": lambda r, x: cp.max(cp.multiply(w, cp.square(r))),
    "sum_squares": lambda r, x: cp.sum_squares(r),
    "quad_over_lin": lambda r, x: cp.quad_over_lin(r, 4),
    "multiple and offset": lambda r, x: 3 - (-2 * cp.norm(r, 1) / 5),
    "squared norm": lambda r, x: cp.norm(r, 1) ** 2 / 100,
    "inner product": lambda r, x: w @ cp.abs(r),
    "squared inner product": lambda r, x: cp.square(cp.abs(r) @ w) / 100,
    "weights inside the power": lambda r, x: cp.sum(cp.power(cp.multiply(w, cp.abs(r)), 1.5)),
    "weighted max": lambda r, x: cp.max(cp.multiply(w, cp.abs(r))),
    "column norm 1": lambda r, x: cp.norm(r[:, None], 1),
    "column norm inf": lambda r, x: cp.norm(r[:, None], "inf"),
    "frobenius": lambda r, x: cp.norm(cp.reshape(r, (5, 6), order="C"), "fro"),
    "ridge": lambda r, x: 0.5 * cp.sum_squares(r) + 3 * cp.sum_squares(x[1:]),
    "ridge first": lambda r, x: cp.sum_squares(2 * x) + cp.norm(x[:2]) ** 2 + 2 * cp.norm1(r),
    "minimax ridge": lambda r, x: 2 * cp.norm_inf(r) + np.arange(4) @ cp.square(x),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_values_and_duals_match_clarabel(name):
    x = cp.Variable(4)
    constraints = [x[:2] >= -1, cp.sum(x) == 3, cp.NonNeg(1 - x[3]), x[0] - x[2] <= 0.2]
    assert_same_as_clarabel(cp.Problem(cp.Minimize(OBJECTIVES[name](A @ x - b, x)), constraints))


def test_maximising_minus_a_norm():
    x = cp.Variable(4)
    assert_same_as_clarabel(cp.Problem(cp.Maximize(1 - cp.norm(b - A @ x, 3)), [x >= 0, x[0] == 2]))


def test_several_variables_with_attributes_and_matrix_constraints():
    X, level = cp.Variable((4, 2), bounds=[-1, np.arange(8.0).reshape(4, 2) / 4]), cp.Variable(nonpos=True)
    spare = cp.Variable(2, nonneg=True)
    residual = sp.csr_array(A) @ X + level - np.c_[b, 1 - b]
    constraints = [X[:2] <= np.array([[0.1, 5], [-0.5, 0.3]]), spare == X[3] + 0.5]
    assert_same_as_clarabel(cp.Problem(cp.Minimize(cp.pnorm(residual, 1.5)), constraints))


def test_parameters_are_read_at_each_solve():
    target, factor, floor = cp.Parameter(30), cp.Parameter(nonneg=True), cp.Parameter()
    x = cp.Variable(4, bounds=[floor, None])
    problem = cp.Problem(cp.Minimize(factor * cp.norm1(A @ x - target)))
    with pytest.raises(cp.error.ParameterError):
        problem.solve(method="lpmodel")
    for target.value, factor.value, floor.value in ((b, 1, 0), (-b, 3, -1)):
        fitted = lpmodel.fit(A, target.value, 1, bounds=(floor.value, np.inf))
        assert problem.solve(method="lpmodel") == pytest.approx(factor.value * fitted.norm, rel=1e-8)


@pytest.mark.parametrize("p", [1.0003, 1500])
def test_p_is_not_rounded(p):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.pnorm(x - np.array([-1.0, -1.0, 1.0, 1.0]), p)))
    assert problem.solve(method="lpmodel") == pytest.approx(4 ** (1 / p), rel=1e-10)
    assert problem.solver_stats.extra_stats["result"].p == p


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
@pytest.mark.parametrize("ridge", [0, 2])
def test_build_problem_is_recognised(p, ridge):
    problem = build_problem(A, b, p, weights=w, ridge=ridge, bounds=(-1, 1.2), scale=3)
    assert_same_as_clarabel(problem, [problem.x] if p == np.inf else None)  # there u and v are not unique
    problem.solve(method="lpmodel")
    np.testing.assert_allclose(problem.term.u.value, np.maximum(b - A @ problem.x.value, 0), atol=1e-12)


def test_a_copied_term_is_recognised():
    x = cp.Variable(4)
    term = lp_term(A @ x - b, 1.5)
    problem = cp.Problem(cp.Minimize(2 * term.loss), [*term.constraints, x >= 0])
    assert copy.deepcopy(problem).solve(method="lpmodel") == pytest.approx(problem.solve(**SETTINGS), rel=1e-7)


def test_limits_that_limit_nothing():
    x = cp.Variable(4)
    twice = x >= 0
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [x <= np.inf, True, twice, twice])
    assert problem.solve(method="lpmodel") == pytest.approx(lpmodel.fit(A, b, 2, bounds=(0, np.inf)).norm, rel=1e-8)
    assert twice.dual_value[1] > 0.1


@pytest.mark.parametrize(
    "contradiction", [lambda x: [x >= 1, cp.sum(x) <= 1], lambda x: [False], lambda x: [cp.norm(x) <= 1, x >= 1]]
)
def test_infeasible_clears_the_values(contradiction):
    x = cp.Variable(4, value=np.ones(4))
    problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - b)), contradiction(x))
    assert (problem.solve(method="lpmodel"), problem.status, x.value) == (np.inf, "infeasible", None)


def test_an_unproven_fit_is_not_called_optimal():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.pnorm(A @ x - b, 1.1)), [x >= 0])
    with pytest.warns(lpmodel.ConvergenceWarning):
        problem.solve(method="lpmodel", max_iter=1)
    assert problem.status == "user_limit"
    assert problem.value == pytest.approx(np.linalg.norm(A @ x.value - b, 1.1))


def refusals():
    x = cp.Variable(4)
    r, fit = A @ x - b, cp.norm1(A @ x - b)
    yield fit + cp.sum(cp.logistic(r)), [], "the atom logistic, in the objective"
    yield cp.norm(cp.exp(r)), [], "the atom exp, inside norm, in the objective"
    yield fit, [x >= 0, cp.log_sum_exp(r) <= 1], "the atom log_sum_exp, in constraints[1]"
    yield cp.norm(cp.reshape(r, (5, 6), order="F"), "nuc"), [], "the atom normNuc"
    yield -fit, [], "a norm with a negative factor"
    yield (w - 1) @ cp.abs(r), [], "not convex, in the objective"
    yield cp.sum(cp.pos(1 - cp.abs(r))), [], "not convex"
    yield cp.min(r), [], "not convex"
    yield cp.sum_smallest(r, 3), [], "not convex"
    yield cp.sum(cp.maximum(r, -cp.abs(r), 1)), [], "not convex"
    yield fit, [cp.norm(x) >= 1], "not convex, in constraints[0]"
    yield fit, [cp.abs(x) >= 1], "not convex, in constraints[0]"
    yield fit, [cp.maximum(x, -cp.abs(x - 1), 0) <= 1], "not convex, in constraints[0]"
    yield fit, [cp.norm(x) == 1], "an equality that is not affine"
    yield cp.norm(cp.abs(r) - 1), [], "neither affine nor of one sign"
    yield cp.square(cp.max(r)), [], "of one sign"
    yield cp.sum(cp.power(r, 3)), [], "without abs"
    yield cp.pnorm(r, 0.5), [], "a power below 1"
    yield cp.sqrt(fit), [], "a power below 1"
    yield cp.quad_over_lin(r, x[0]), [], "quad_over_lin with a variable denominator"
    yield cp.quad_form(x, np.eye(4) - 0.3), [], "not semidefinite"
    yield cp.quad_form(x, np.diag([1e9, 1, 1, -1e-9])), [], "not semidefinite"
    yield x[0] * x[1], [], "a product of variables"
    yield np.nan * fit, [], "not finite"
    yield cp.tv(cp.Variable((30, 30))), [], "more than 500 separate norms"
    yield fit, [cp.reshape(x, (2, 2), order="F") >> 0], "a constraint of the kind PSD"
    yield cp.Constant(1), [], "without variables"
    yield cp.norm1(A @ cp.Variable(4, integer=True) - b), [], "integer"
    yield cp.norm1(cp.Variable((2, 2), symmetric=True) - 1), [], "symmetric"
    yield cp.norm1(r + 1j), [], "complex"


@pytest.mark.parametrize(("objective", "constraints", "words"), list(refusals()))
def test_anything_else_is_named_without_its_data(objective, constraints, words):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with pytest.raises(NotRecognisedError, match=words.replace("[", r"\[")) as caught:
        problem.solve(method="lpmodel")
    assert isinstance(caught.value, cp.SolverError)
    assert not re.search(r"\d\.\d", str(caught.value))
    assert problem.status is None


def test_an_option_cannot_change_the_problem():
    with pytest.raises(lpmodel.InputError, match="no option 'ridge'"):
        build_problem(A, b, 2).solve(method="lpmodel", ridge=1)


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
@pytest.mark.parametrize(("quantile", "ridge"), [(0.2, 0), (0.9, 0.5), (1, 0.5), (0, 0.5)])
def test_a_tilted_term_keeps_its_side(p, quantile, ridge):
    x = cp.Variable(4)
    term = lp_term(b - A @ x, p, quantile=quantile)
    problem = cp.Problem(cp.Minimize(term.loss + ridge * cp.sum_squares(x) if ridge else term.norm), term.constraints)

    def solved(**settings):
        problem.solve(**settings)
        return problem.value, np.concatenate([x.value, *(own.dual_value for own in term.constraints)])

    (value, found), (expected_value, expected) = solved(method="lpmodel"), solved(**SETTINGS)
    assert value == pytest.approx(expected_value, rel=1e-6)
    assert found == pytest.approx(expected, abs=5e-3)


LP_TERM_USES = {
    "beside other terms": lambda term, x: (term.norm + cp.norm1(x) + x[0], []),
    "squared beside a term": lambda term, x: (cp.square(term.norm) / 10 + cp.norm1(x), []),
    "with a limit on u": lambda term, x: (term.loss, [term.u <= 2]),
    "with a penalty on v": lambda term, x: (term.loss + cp.sum_squares(term.v), []),
    "as a limit": lambda term, x: (cp.sum_squares(x), [term.norm <= 0.9 * np.linalg.norm(b, term.p)]),
    "twice": lambda term, x: (term.norm + term.loss, []),
}


@pytest.mark.parametrize("name", LP_TERM_USES)
@pytest.mark.parametrize(("p", "quantile"), [(1.5, 0.3), (2, 0.5)])
def test_an_lp_term_in_a_larger_problem(name, p, quantile):
    x = cp.Variable(4)
    term = lp_term(b - A @ x, p, quantile=quantile)
    objective, constraints = LP_TERM_USES[name](term, x)
    assert_same_as_clarabel(cp.Problem(cp.Minimize(objective), term.constraints + constraints))


QUANTILE_LOSSES = {
    "abs and a linear part": lambda r: cp.sum(0.5 * cp.abs(r) + 0.4 * r),
    "norm and a sum": lambda r: cp.norm1(r) / 2 + 0.4 * cp.sum(r),
    "pos and neg": lambda r: 0.9 * cp.sum(cp.pos(r)) + 0.1 * cp.sum(cp.neg(r)),
    "pos and a linear part": lambda r: cp.sum(cp.pos(r) - 0.1 * r),
    "maximum": lambda r: cp.sum(cp.maximum(0.9 * r, -0.1 * r)),
    "scalene": lambda r: cp.sum(cp.scalene(r, 0.9, 0.1)),
    "scalar terms": lambda r: sum(cp.maximum(0.9 * r[i], -0.1 * r[i]) for i in range(30)),
}


@pytest.mark.parametrize("name", QUANTILE_LOSSES)
def test_each_spelling_of_a_quantile_loss_is_one_fit(name):
    problem = cp.Problem(cp.Minimize(QUANTILE_LOSSES[name](b - A @ cp.Variable(4))))
    assert problem.solve(method="lpmodel") == pytest.approx(lpmodel.fit(A, b, 1, quantile=0.9).norm / 2, rel=1e-10)
    result = problem.solver_stats.extra_stats["result"]
    assert isinstance(result, lpmodel.Result)
    assert result.residuals.shape == (30,)


def test_a_plain_fit_reports_the_norm_inside_the_factor_and_a_multiplier_for_each_constraint():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(3 * (w @ cp.abs(A @ x - b)) / 7), [2 * x[1:] >= 0, cp.sum(x) <= 2])
    problem.solve(method="lpmodel")
    rows = [LinearConstraint(-2 * np.eye(4)[1:], ub=0), LinearConstraint(np.ones(4), ub=2)]
    found, expected = problem.solver_stats.extra_stats["result"], lpmodel.fit(A, b, 1, weights=w, constraints=rows)
    assert found.norm == pytest.approx(expected.norm, rel=1e-8)
    assert np.concatenate(found.constraint_multipliers) == pytest.approx(
        np.concatenate(expected.constraint_multipliers), abs=1e-5
    )
    assert not found.bound_multipliers.any()


def test_the_duals_of_attributes_are_the_bound_multipliers():
    x, y = cp.Variable(4, nonneg=True), cp.Variable(4)
    problem, written_out = (cp.Minimize(cp.sum_squares(A @ v - b) + cp.norm(v)) for v in (x, y))
    problem, written_out = cp.Problem(problem), cp.Problem(written_out, [y >= 0])
    problem.solve(method="lpmodel"), written_out.solve(**SETTINGS)
    found = problem.solver_stats.extra_stats["result"].bound_multipliers
    assert found == pytest.approx(written_out.constraints[0].dual_value, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_duals_of_several_cones(axis):
    X, t = cp.Variable((2, 3)), cp.Variable(3 - axis)
    cones = cp.SOC(t, X - A[:2, :3], axis=axis)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X) + w[: 3 - axis] @ t), [cones])
    problem.solve(method="lpmodel")
    found = cones.dual_value
    problem.solve(**SETTINGS)
    for ours, theirs in zip(found, cones.dual_value, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-3)


def test_an_epigraph_variable_is_eliminated_and_gets_its_value():
    x, t = cp.Variable(4), cp.Variable(30)
    problem = cp.Problem(
        cp.Minimize((w + 1) @ t), [2 * cp.abs(A @ x - b) + 1 <= cp.multiply(np.arange(1, 31), t[::-1])]
    )
    assert read(problem).constraints == []
    assert_same_as_clarabel(problem)


def test_a_thousand_scalar_terms_are_stacked():
    random = np.random.default_rng(1)
    rows, targets, x = random.normal(size=(1000, 3)), random.normal(size=1000), cp.Variable(3)
    objective = sum(cp.abs(row @ x - target) for row, target in zip(rows, targets, strict=True))
    model = read(cp.Problem(cp.Minimize(objective)))
    assert len(model.objective.summands) == 1
    assert lpmodel.minimize(model.objective).objective == pytest.approx(lpmodel.fit(rows, targets, 1).norm, rel=1e-8)


def test_reading_changes_nothing_and_shares_dense_data():
    x, design = cp.Variable(4), cp.Constant(A)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(design @ x - b) + 2 * cp.norm1(x)), [cp.norm(x) <= 1, x >= -0.1])
    model = read(problem)
    assert (problem.status, x.value, problem.constraints[0].dual_value) == (None, None, None)
    assert np.shares_memory(model.objective.summands[0].A, design.value)
    solution = lpmodel.minimize(model.objective, bounds=model.bounds, constraints=model.constraints)
    assert solution.objective == pytest.approx(problem.solve(**SETTINGS), rel=1e-7)


@pytest.mark.parametrize(("sense", "value"), [(cp.Minimize, -np.inf), (lambda e: cp.Maximize(-e), np.inf)])
def test_unbounded(sense, value):
    x = cp.Variable(4)
    problem = cp.Problem(sense(cp.norm1(x) - 2 * x[0]))
    assert (problem.solve(method="lpmodel"), problem.status, x.value) == (value, "unbounded", None)


@pytest.mark.parametrize("seed", range(12))
def test_the_sum_of_a_whole_number_of_the_largest_residuals_is_proven(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    design = np.c_[np.ones(60), rng.normal(size=(60, 2))]
    problem = cp.Problem(cp.Minimize(cp.sum_largest(cp.abs(design @ x - rng.laplace(size=60)), 12)))
    expected = problem.solve(**SETTINGS)
    assert problem.solve(method="lpmodel") == pytest.approx(expected, rel=1e-7)
    assert problem.status == "optimal"
