"""How a solve ends where it finds no optimum, or runs out of time or memory."""

import re
import time

import cvxpy as cp
import dask.array as da
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from problems import INF, noisy
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import ConvergenceWarning, InfeasibleError, InputError, deadline, linear, loss, memory, minimize, norm
from lpmodel.engine import feasibility, general
from lpmodel.engine.linalg.basis import dense
from lpmodel.engine.linalg.equations import Equations
from lpmodel.formulation.cvxpy import NotRecognisedError
from lpmodel.formulation.pyomo import lp_term

A, b = noisy(60, 5)


def balls(count, radius):
    """Around points of the unit circle. They meet if the radius is at least 1."""
    angles = 2 * np.pi * np.arange(count) / count
    return [norm(b=[np.cos(angle), np.sin(angle)]) <= radius for angle in angles]


@pytest.mark.parametrize("objective", [linear([0, 0]), linear([1, 0]), loss(b=[3, 4])], ids=str)
def test_one_auxiliary_problem_settles_any_number_of_limits(objective, monkeypatch):
    solved = []

    def counting(prepared, solve, near):
        return feasibility.feasible_point(prepared, lambda *given: solved.append(given) or solve(*given), near)

    monkeypatch.setattr(general, "feasible_point", counting)
    with pytest.raises(InfeasibleError, match=r"together: constraints\[1\], constraints\[2\].* and \d+ more"):
        minimize(objective, constraints=[linear([1, 1]) <= 5, *balls(20, 0.99)])
    assert len(solved) == 1
    assert minimize(objective, constraints=balls(20, 1.01)).success


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda rows: da.from_array(rows, chunks=(25, 5))])
def test_a_limit_below_the_least_norm_is_named_in_any_storage(form):
    least = lpmodel.fit(A, b, 1.5).norm
    with pytest.raises(InfeasibleError, match=r"constraints\[0\]: norm.* cannot be made that small"):
        minimize(norm(), constraints=norm(form(A), b, 1.5) <= 0.99 * least)


@pytest.mark.parametrize("tiny", [1e-100, 1e-300, 1e-312])
def test_an_empty_row_with_tiny_sides_hides_no_contradiction(tiny):
    empty = LinearConstraint(np.zeros((1, 2)), -tiny, tiny)
    with pytest.raises(InfeasibleError, match=r"constraints\[1\]"):
        minimize(norm(b=[3, 4]), bounds=(0, 1), constraints=[empty, norm(b=[2, 2]) <= 1])


def test_limits_that_contradict_are_not_unbounded_far_along_a_ray():
    with pytest.raises(InfeasibleError):
        minimize(linear([-1, -1]), constraints=LinearConstraint([[1, -1], [-1, 1]], -INF, -1))


def test_a_false_constraint_on_parameters_alone_is_infeasible():
    buy = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(buy), [cp.Parameter(value=2.0) <= 1])
    assert (problem.solve(method="lpmodel"), problem.status) == (INF, "infeasible")


def test_a_constant_row_is_not_false_by_rounding():
    x, tenth, shares = cp.Variable(), cp.Parameter(value=0.1), cp.Parameter(3, value=[0.7, 0.2, 0.1])
    for rule in (tenth + 0.2 <= 0.3, tenth + 0.2 == 0.3, cp.sum(shares) == 1, cp.hstack([x, tenth + 0.2]) <= 0.3):
        problem = cp.Problem(cp.Minimize(cp.abs(x + 1)), [rule])
        assert (problem.solve(method="lpmodel"), problem.status) == (0, "optimal")
    assert cp.Problem(cp.Minimize(cp.abs(x)), [tenth + 0.2 <= 0.2999999]).solve(method="lpmodel") == INF


def nested_squares():
    x, share = cp.Variable(), 1e-5
    hinges = cp.pos(x**2 - 1) + cp.pos((x - 1) ** 2)
    return cp.Problem(cp.Minimize((1 - share) * hinges + share * (x**2 + (x - 1) ** 2))), share * (1 - share)


def test_an_idle_limit_on_an_added_unknown_is_proven():
    problem, least = nested_squares()
    assert problem.solve(method="lpmodel") == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_an_unproven_value_is_that_of_the_variables(iterations):
    problem, _ = nested_squares()
    with pytest.warns(ConvergenceWarning):
        value = problem.solve(method="lpmodel", max_iter=iterations)
    assert value == pytest.approx(problem.objective.value, rel=1e-12)


def test_the_breach_in_the_message_is_that_of_x():
    with pytest.warns(ConvergenceWarning):
        solution = minimize(loss(A, b, 1), "clarabel", constraints=[norm(b=np.full(5, 30.0)) <= 1], max_iter=1)
    said = float(re.search(r"breaks a limit by ([0-9.e+-]+[0-9])", solution.message)[1])
    assert said == pytest.approx(np.linalg.norm(solution.x - 30) - 1, rel=0.06)


def test_clarabel_is_proven_on_a_tracking_model():
    x, u = cp.Variable((21, 2)), cp.Variable(20)
    rules = [x[0] == [1.3, 0], x[1:, 0] == x[:-1, 0] + 0.3 * x[:-1, 1], x[1:, 1] == 0.9 * x[:-1, 1] + 0.3 * u]
    cost = cp.sum(cp.abs(x[1:, 0] - 0.3) ** 1.5) + 0.1 * cp.sum_squares(u)
    check = lpmodel.cross_check(cp.Problem(cp.Minimize(cost), [*rules, cp.abs(u) <= 1]), backends=["auto", "clarabel"])
    assert (check.verdict, check.results["clarabel"].objective) == ("agree", pytest.approx(3.432616, rel=1e-6))


def random_sparse(m=1200, n=400):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(m), 4), rng.integers(0, n, 4 * m)
    return sp.csr_array((rng.normal(size=4 * m), places), shape=(m, n)), rng.normal(size=m)


@pytest.fixture
def factorisations(monkeypatch):
    """Every step counts as long, and each factorisation takes a second on a clock that otherwise stands still."""
    made, update = [], Equations.update

    def timed(*arguments, **keywords):
        update(*arguments, **keywords)
        made.append(1)

    monkeypatch.setattr(Equations, "update", timed)
    monkeypatch.setattr(deadline, "_LONG", 0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(made)))
    return made


@pytest.mark.parametrize("limits", [{}, {"bounds": (0, INF)}, {"ridge": 1.0}], ids=str)
@pytest.mark.parametrize("seconds", [0, 0.5, 1.5, 2.5, 5.5])
def test_a_solve_ends_within_a_factorisation_of_the_time_limit(factorisations, seconds, limits):
    design, response = random_sparse()
    with pytest.warns(ConvergenceWarning, match="ran out of time"):
        result = lpmodel.fit(design, response, 1, time_limit=seconds, **limits)
    assert len(factorisations) <= seconds + 1.5
    assert result.norm == pytest.approx(np.abs(response - design @ result.x).sum())
    best = lpmodel.fit(design, response, 1, **limits)
    assert result.objective * (1 - result.gap) <= best.objective


def test_a_solve_that_ends_while_setting_up_says_so(factorisations):
    start = np.full(400, 2.0)
    with pytest.warns(ConvergenceWarning, match="while setting up.*rank is only an upper bound"):
        result = lpmodel.fit(*random_sparse(), 1, x0=start, bounds=(0, 1), time_limit=0)
    assert (result.status, result.gap, result.rank, result.x.tolist()) == ("time_limit", 1, 400, [1.0] * 400)


def test_a_step_that_cannot_end_in_time_is_not_begun(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    monkeypatch.setattr(dense, "svd", None)
    wide = np.random.default_rng(0).normal(size=(400, 1000))
    with pytest.warns(ConvergenceWarning, match="while setting up"):
        assert lpmodel.fit(wide, np.ones(400), 1, time_limit=0.001).status == "time_limit"


def window(m, n):
    return np.lib.stride_tricks.sliding_window_view(np.sin(np.arange(m + n - 1.0)), n)


TOO_LARGE = {
    "16,777,216 columns": lambda: lpmodel.fit(sp.eye_array(50, 2**24, format="csr"), b[:50], 1),
    "copy of the 6,000 × 6,001 design": lambda: lpmodel.LpRegressor(1).fit(window(6000, 6000), np.arange(6000)),
    "9,000 parameters": lambda: lpmodel.curve_fit(lambda t, *c: c, np.zeros(9000), np.ones(9000), np.zeros(9000), p=1),
    "method on 2,000,000 rows": lambda: lpmodel.fit(window(2_000_000, 2), np.arange(2e6), 1, "specialized"),
}


@pytest.mark.parametrize("cause", TOO_LARGE)
def test_what_cannot_fit_is_refused_by_name(cause, monkeypatch):
    monkeypatch.setattr(memory, "limit_bytes", lambda: 2e8)
    with pytest.raises(InputError, match=cause):
        TOO_LARGE[cause]()


def test_an_allocation_that_fails_unforeseen_gives_our_error():
    with pytest.raises(InputError, match=r"does not fit in memory \(Unable to allocate") as caught:
        lpmodel.fit(A, b, 1.5, callback=lambda _: np.empty(2**58))
    assert isinstance(caught.value, MemoryError)


@pytest.mark.parametrize("backend", ["auto", "ipopt"])
@pytest.mark.parametrize("place", ["reading[1]", "most", "floor", "offset"])
def test_a_nan_in_a_pyomo_model_is_named(place, backend):
    model = pyo.ConcreteModel()
    model.reading = pyo.Param(range(3), initialize={0: 1.0, 1: 2.0, 2: 4.0}, mutable=True, within=pyo.Any)
    model.most, model.floor, model.unused = (pyo.Param(initialize=v, mutable=True, within=pyo.Any) for v in (INF, 0, 1))
    model.x, model.offset = pyo.Var(bounds=(model.floor, None)), pyo.Var()
    model.offset.fix(0)
    model.cap = pyo.Constraint(expr=model.x <= model.most)
    model.fit = lp_term([model.reading[i] - model.x - model.offset for i in range(3)], 1)
    model.goal = pyo.Objective(expr=model.fit.loss)
    model.unused.set_value(np.nan)
    pyo.SolverFactory("lpmodel").solve(model)
    assert model.x.value == pytest.approx(2)
    model.find_component(place).set_value(np.nan)
    with pytest.raises(InputError, match=re.escape(f"{place} is NaN")):
        pyo.SolverFactory("lpmodel").solve(model, backend=backend)


@pytest.mark.parametrize("name", ["partial_optimize", "indicator"])
def test_an_unknown_cvxpy_construct_is_named(name):
    x, y = cp.Variable(), cp.Variable()
    inner = cp.Problem(cp.Minimize(cp.abs(x - y)), [y <= 1])
    construct = partial_optimize(inner, opt_vars=[y]) if name == "partial_optimize" else indicator([x <= 1])
    with pytest.raises(NotRecognisedError, match=f"{name}, in the objective"):
        cp.Problem(cp.Minimize(construct + x)).solve(method="lpmodel")
    with pytest.raises(NotRecognisedError, match=rf"{name}, in constraints\[0\]"):
        cp.Problem(cp.Minimize(x), [construct <= 1]).solve(method="lpmodel")
