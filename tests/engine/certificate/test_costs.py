"""What "optimal" means beside a linear cost, against closed forms and exact arithmetic."""

import sys
import warnings
from contextlib import suppress
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF, noisy
from scipy.optimize import LinearConstraint, linprog

import lpmodel
import lpmodel.formulation.cvxpy
from lpmodel import UnboundedError, certify, huber, linear, loss, minimize, norm
from lpmodel.engine.backends import BACKENDS
from lpmodel.engine.certificate import Verdict
from lpmodel.engine.general import best_outcome
from lpmodel.engine.request import Request
from lpmodel.engine.solvers.contract import Monitor
from lpmodel.engine.workspace import Workspace
from lpmodel.fitting import no_convergence_warning
from lpmodel.problem.assembly import assemble
from validation.stress import examine

pytestmark = pytest.mark.filterwarnings("error::lpmodel.PrecisionWarning")
A, b = noisy(30, 3)
TWINS = np.c_[A, A[:, 0]]
FAR = [1e9, 1e15, 1e20, 1e30, sys.float_info.max]


def assert_optimum(solution, value):
    assert solution.success
    assert solution.lower_bound <= value + 1e-15 * abs(value)
    assert solution.objective == pytest.approx(value, rel=2e-8, abs=0)


@pytest.mark.parametrize("first", range(0, 320, 40))
def test_random_programs_are_proven_and_true(first):
    outcomes = {seed: examine(seed, "programs") for seed in range(first, first + 40)}
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome[0] not in ("proven", "excused")} == {}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(339, id="a cost that underflows beside the largest float"),
        pytest.param(1749, id="a bound that underflows"),
        pytest.param(1004, id="a null direction that the frame stretches"),
        pytest.param(13212, id="a blurred cost and a far bound"),
        pytest.param(305316, id="rounding errors whose squares overflow"),
        pytest.param(563, id="weights out of range"),
        pytest.param(14747, id="weights that are subnormal"),
    ],
)
def test_an_optimum_at_the_end_of_the_range_gets_no_false_claim(seed):
    assert examine(seed, "programs")[0] in ("proven", "excused", "unproven")


@pytest.mark.parametrize("backend", ["auto", "specialized", "clarabel"])
@pytest.mark.parametrize("far", FAR)
def test_a_far_bound_sets_no_scale(far, backend):
    assert_optimum(minimize(loss() + linear([-1, 1]), backend, bounds=(0, far)), -0.25)


@pytest.mark.parametrize("far", FAR)
def test_far_sides_of_rows_and_norms_set_no_scale(far):
    row = LinearConstraint(np.ones((1, 3)), 1, far)
    assert_optimum(minimize(linear([1, 2, 3]), bounds=(0, far), constraints=row), 1)
    assert_optimum(minimize(loss() + linear([-1, 1]), constraints=norm(p=1) <= far), -0.5)
    fitted = lpmodel.fit(A, b, 1.5, "specialized", bounds=(-far, far))
    assert fitted.norm == pytest.approx(lpmodel.fit(A, b, 1.5).norm, rel=1e-8)


@pytest.mark.parametrize("far", [1e30, 1e100, sys.float_info.max])
@pytest.mark.parametrize("term", [norm(), norm(p=1), loss(p=3), huber(), norm() + linear([1, 0, 0])], ids=str)
def test_a_far_limit_on_a_term_sets_no_scale(far, term):
    limits = [term <= far, LinearConstraint(np.ones((1, 3)), 1, INF), norm(p=INF) <= 0.75]
    solution = minimize(linear([1, 2, 3]), bounds=(0, INF), constraints=limits)
    assert_optimum(solution, 1.25)
    assert np.concatenate(solution.constraint_multipliers) == pytest.approx([0, 2, -1], abs=1e-6)
    with pytest.raises(lpmodel.InfeasibleError, match=r"constraints\[2\]"):
        minimize(linear([1, 2, 3]), bounds=(1, INF), constraints=limits)


def test_a_far_bound_that_is_reached_costs_none_of_max_iter():
    solution = minimize(linear([9, 9, 9]) + norm(), bounds=(-1e20, 1e20), max_iter=20)
    assert_optimum(solution, (3**0.5 - 27) * 1e20)
    assert [entry.iteration for entry in solution.history] == list(range(1, solution.iterations + 1))


def test_a_far_limit_on_a_term_still_holds_where_it_is_reached():
    assert_optimum(minimize(linear([3, 4]), constraints=norm() <= 1e20), -5e20)


@pytest.mark.parametrize("seed", [0, 14, 15])
def test_a_ray_is_found_under_the_noise_of_an_interior_point(seed):
    rng = np.random.default_rng(seed)
    rows = sp.random_array((60, 120), density=0.03, rng=rng, data_sampler=rng.standard_normal)
    cost = rng.normal(size=120)
    ray = linprog(cost, A_eq=rows, b_eq=np.zeros(60), bounds=(0, 1)).x
    assert cost @ ray + np.linalg.norm(ray) < -0.1
    with pytest.raises(UnboundedError):
        minimize(linear(cost) + norm(), bounds=(0, INF), constraints=norm(rows, 0.01) <= 1)


def test_a_far_bound_still_holds_where_it_is_reached():
    solution = minimize(linear([-1, 1]), bounds=([0, 0], [1e20, 1e30]))
    assert_optimum(solution, -1e20)
    assert solution.bound_multipliers == pytest.approx([-1, 1])


@pytest.mark.parametrize("p", [1.5, 2, 4])
@pytest.mark.parametrize("stiff", [1e6, 1e9, 1e15, 1e25, 1e60])
def test_a_stiff_cost_on_one_coefficient_does_not_hide_another(p, stiff):
    x = (1 / p) ** (1 / (p - 1))
    assert_optimum(minimize(loss(p=p) + linear([-1, stiff]), bounds=(0, INF)), x**p - x)


def test_a_point_with_an_objective_of_zero_is_not_excused():
    limits = LinearConstraint([[1, 0], [1, 1]], -INF, [1, 1e14])
    said = certify(linear([-1, 1]), x=[0, 0], bounds=(0, INF), constraints=limits)
    assert (said.optimal, said.lower_bound) == (False, pytest.approx(-1))


def test_an_optimum_of_zero_is_proven_exactly():
    limits = LinearConstraint([[-0.08, 0.09], [20, -80]], [40, -INF], [40, -3])
    solution = minimize(linear([40, 0]), bounds=([0, -INF], INF), constraints=limits)
    assert (solution.success, solution.objective, solution.lower_bound, solution.gap) == (True, 0, 0, 0)


def test_a_light_cost_beside_a_heavy_column():
    limits = LinearConstraint([[-1e6, 0], [0.2, 2e-8]], -INF, [7e-4, 100])
    assert_optimum(minimize(linear([-2, 6e4]), bounds=(0, INF), constraints=limits), float(-200 / Fraction(0.2)))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("size", "p"), [(1, 2), (1e12, 2), (1e30, 2), (1e4, 8), (1e20, 1), (1e20, INF)])
def test_a_light_cost_along_a_null_direction_is_unbounded(size, p, form):
    with pytest.raises(UnboundedError, match="0 rises, 3 falls"):
        minimize(loss(form(size * TWINS), size * b, p) + linear([0, 0, 0, 1]))


@pytest.mark.parametrize(("cost", "lower"), [([1, 0, 0, 1], -INF), ([0, 0, 0, 1], 0)], ids=["level", "bounded"])
def test_a_light_cost_that_cannot_fall_along_a_null_direction_is_proven(cost, lower):
    solution = minimize(loss(1e15 * TWINS, 1e15 * b) + linear(cost), bounds=([-INF] * 3 + [lower], INF))
    assert solution.objective == pytest.approx(1e30 * np.linalg.lstsq(A, b)[1][0], rel=1e-8)


def test_a_ray_that_breaks_a_row_by_little_proves_nothing():
    limits = LinearConstraint([[0, 0.3, 0, 0.1], [-0.2, 7e6, 0, 0]], -INF, [0, 0.5])
    assert_optimum(minimize(linear([0, -0.006, 0, 0.9]), bounds=(0, INF), constraints=limits), 0)


def test_a_cost_one_rounding_steeper_than_a_norm_is_not_optimal():
    assert_optimum(minimize(norm(b=[1.0], p=1) + linear([-1.0])), -1)
    with no_convergence_warning(), suppress(UnboundedError):
        assert minimize(norm(b=[1.0], p=1) + linear([-np.nextafter(1, 2)])).lower_bound == -INF


def test_a_proof_that_a_feasible_point_contradicts_is_withdrawn():
    workspace = Workspace(assemble(loss() + linear([-1, 1]), (0, INF), ()).problem)
    with np.errstate(all="ignore"):
        true = best_outcome(workspace, Request(BACKENDS["specialized"], Monitor(1e-8), 1e-8)).verdict
        forged = Verdict(true.point, true.proof._replace(bound=true.proof.bound / 2), true.kkt, 1e-8)
        assert (true.optimal, forged.optimal, forged.lower_bound) == (True, False, -INF)


def test_a_threshold_far_beyond_the_residuals_leaves_least_squares():
    x = np.linalg.solve(A.T @ A, A.T @ b - 0.5)
    assert_optimum(minimize(huber(A, b, delta=1e30) + linear(np.ones(3))), np.sum((b - A @ x) ** 2) + x.sum())


def test_a_very_stiff_hinge_acts_as_a_limit():
    hinge = 1e15 * norm(np.eye(3)[:2], [-9, 5], p=1, quantile=1)
    limited = lpmodel.fit(A, b, 1.5, bounds=([-9, 5, -INF], INF))
    assert minimize(norm(A, b, 1.5) + hinge).objective == pytest.approx(limited.norm, rel=2e-8)


def nearly_equal(apart, sides=(1, 1)):
    return LinearConstraint([[1, 1, 1], [1, 1, 1 + apart]], *sides)


@pytest.mark.parametrize("sides", [(1, 1), ([1, -INF], [INF, 1])], ids=["equalities", "a wedge"])
@pytest.mark.parametrize("apart", [1e-7, 1e-10, 1e-12, 1e-15])
def test_nearly_equal_limits_are_met_or_named(apart, sides):
    response = A @ [0.2, 0.3, 0.5] + 0.01 * b
    true = lpmodel.fit(A[:, :2], response, 1, constraints=LinearConstraint([1, 1], 1, 1)).norm
    with no_convergence_warning(), warnings.catch_warnings(record=True, action="always") as caught:
        result = lpmodel.fit(A, response, 1, constraints=nearly_equal(apart, sides))
    named = any("row 0 of constraints[0], row 1 of constraints[0]" in str(each.message) for each in caught)
    assert named or not result.success or result.norm == pytest.approx(true, rel=1e-4)


def test_limits_that_depend_on_each_other_exactly_or_harmlessly_get_no_warning():
    sums = LinearConstraint([[1, 1, 0], [0, 0, 1], [1, 1, 1]], [0.1, 0.2, 0.3], [0.1, 0.2, 0.3])
    assert lpmodel.fit(A, b, 1.5, constraints=sums).success
    assert lpmodel.fit(A, A @ [2, 2, 2] + b, 1.5, constraints=nearly_equal(1e-12, (-INF, 1))).success


@pytest.mark.parametrize("seed", range(4))
def test_a_controller_at_its_set_point_is_proven(seed):
    rng = np.random.default_rng(seed)
    plant, inputs = 0.9 * np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.normal(size=(3, 1))
    rest = np.linalg.solve(np.eye(3) - plant, inputs @ [0.2])
    x, u = cp.Variable((3, 11)), cp.Variable((1, 10))
    rules = [x[:, 0] == rest, x[:, 1:] == plant @ x[:, :-1] + inputs @ u, cp.abs(u) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - rest[:, None]) + cp.sum_squares(cp.diff(u, axis=1))), rules)
    assert (problem.solve(method="lpmodel") < 1e-28, problem.status) == (True, "optimal")


def test_an_interpolation_through_an_outlier_is_exact():
    response = np.array([3e9, 0.5, 0.3])
    assert lpmodel.fit(A[:3], response, 1.01).x == pytest.approx(np.linalg.solve(A[:3], response), rel=1e-12)


@pytest.mark.parametrize("size", [1e40, 1e60, 1e100])
def test_the_rounding_of_a_huge_idle_hinge_excuses_no_other_term(size):
    objective = loss([[size, size]], [9 * size], p=1, quantile=0) + loss(b=[1, 2])
    assert not certify(objective, x=[3, 3]).optimal
