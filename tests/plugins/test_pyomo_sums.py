"""`read`, and the endings of models with several terms, a cost, or a term in a constraint."""

import dataclasses
import io
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import lpmodel
from lpmodel import InputError, dependencies
from lpmodel.formulation.pyomo import build_model, lp_block, lp_term
from lpmodel.plugins.pyomo import engine, read
from lpmodel.result import Status

Ending = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("lpmodel").solve(model, **keywords)


def ball(p=2):
    """The largest 3·x₀ + 4·x₁ + 1 in a ball. At p = 2 that is 5·radius + 1."""
    m = pyo.ConcreteModel()
    m.x, m.radius = pyo.Var(range(2), initialize=0.1), pyo.Param(initialize=2, mutable=True)
    m.size = lp_term(m.x, p)
    m.within = pyo.Constraint(expr=m.size.norm <= m.radius)
    m.gain = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1] + 1, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


def test_read_gives_the_arguments_of_minimize_and_changes_nothing():
    m = ball()
    before, problem = printed(m), read(m)
    solution = lpmodel.minimize(problem.objective, bounds=problem.bounds, constraints=problem.constraints)
    assert problem.sense * solution.objective + problem.constant == pytest.approx(11)
    assert dict(zip(map(str, problem.variables), solution.x, strict=True)) == pytest.approx({"x[0]": 1.2, "x[1]": 1.6})
    assert printed(m) == before


@pytest.mark.parametrize(("p", "dual_norm"), [(1, 4), (2, 5), (3, np.linalg.norm([3, 4], 1.5)), (np.inf, 7)])
@pytest.mark.parametrize("ranged", [False, True])
def test_the_price_of_a_ball_is_the_dual_norm(p, dual_norm, ranged):
    m = ball(p)
    if ranged:
        m.within.set_value((0, m.size.norm, m.radius))
    pyo.assert_optimal_termination(solve(m, backend="specialized"))
    assert [m.gain(), m.dual[m.within]] == pytest.approx([2 * dual_norm + 1, dual_norm], rel=1e-6)
    assert [m.dual[row] for row in m.size.split.values()] == pytest.approx([-3, -4], rel=1e-6)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize(
    ("relation", "complaint"),
    [
        (lambda m: m.size.norm >= 1, "within limits a loss or norm from below"),
        (lambda m: m.size.norm == 1, "from below"),
        (lambda m: (1, m.size.norm, 2), "from below"),
        (lambda m: (0, m.size.norm + m.x[0], 2), "from below"),
        (lambda m: (0, m.size.norm - 1, 2), "from below"),
        (lambda m: m.size.norm - m.size.loss / 2 <= 1, "from below"),
        (lambda m: m.size.norm * m.x[0] <= 1, "within is not linear"),
        (lambda m: m.size.norm + m.size.u[0] <= 1, r"size.u\[0\] appears outside"),
    ],
)
def test_another_use_of_a_norm_is_refused_in_words(relation, complaint, p):
    m = ball(p)
    m.within.set_value(relation(m))
    with pytest.raises(InputError, match=complaint):
        read(m)


def test_a_linear_block_that_is_not_a_term_is_read_as_its_rows():
    m = ball(1)
    m.size.u[1].setub(0.5)
    m.fit = lp_term([m.x[0] - 9], 2)
    m.gain.expr -= 0.1 * m.fit.norm
    pyo.assert_optimal_termination(solve(m, backend="specialized"))
    assert [x.value for x in m.x.values()] == pytest.approx([1.5, 0.5])


def test_a_block_that_nothing_uses_gets_its_residuals():
    m = ball()
    m.idle = lp_term([m.x[0] - 5], 1.5)
    pyo.assert_optimal_termination(solve(m, backend="specialized"))
    assert [m.idle.v[0].value, m.idle.norm(), m.dual[m.idle.split[0]]] == pytest.approx([3.8, 3.8, 0])


def out_of_reach(m):
    m.x.setub(0.5)
    m.far = pyo.Constraint(expr=m.x[0] + m.x[1] >= 1.5)


def in_the_objective(m):
    m.within.deactivate()
    m.gain.expr -= 4 * m.size.norm


@pytest.mark.parametrize(
    ("change", "ending", "named"),
    [
        (lambda m: m.radius.set_value(-1), Ending.infeasible, "within cannot be met"),
        (lambda m: m.x[0].setlb(3), Ending.infeasible, "satisfy within"),
        (lambda m: m.x[0].fix(3), Ending.infeasible, "satisfy within"),
        (lambda m: m.add_component("far", pyo.Constraint(expr=m.x[0] + m.x[1] == 3)), Ending.infeasible, "within"),
        (out_of_reach, Ending.infeasible, "far"),
        (out_of_reach, Ending.infeasible, "x[1]"),
        (lambda m: m.within.set_value(m.size.norm <= 2 * m.x[0]), Ending.unbounded, "x[0] rises"),
        (in_the_objective, Ending.unbounded, "x[1] rises"),
    ],
)
@pytest.mark.parametrize("duals", [False, True])
def test_infeasible_and_unbounded_models_are_explained_in_their_own_names(change, ending, named, duals):
    m = ball()
    change(m)
    if not duals:
        m.del_component("dual")
    results = solve(m)
    assert (results.solver.termination_condition, results.solver.backend) == (ending, "specialized")
    assert named in results.solver.message
    assert m.x[1].value == 0.1


def test_a_variable_fixed_at_no_value_is_named():
    pytest.importorskip("cyipopt")
    m = ball()
    m.x[0].fix(None)
    with pytest.raises(InputError, match=r"x\[0\] is fixed, but has no value"):
        solve(m)


@pytest.fixture(params=[Status.INACCURATE, Status.FAILED, Status.ITERATION_LIMIT])
def unproven(request, monkeypatch):
    def minimize(*arguments, **keywords):
        solution = lpmodel.minimize(*arguments, **keywords)
        return dataclasses.replace(solution, status=request.param, message="It stalled.", x=0 * solution.x)

    monkeypatch.setattr(engine, "minimize", minimize)


def test_an_unproven_answer_goes_on_to_ipopt(unproven):
    pytest.importorskip("cyipopt")
    m = ball()
    assert not pyo.check_optimal_termination(solve(m, backend="specialized"))
    results = solve(m)
    assert "went to IPOPT because lpmodel's solver could not prove its own answer. It stalled" in results.solver.message
    assert (results.solver.backend, m.gain()) == ("ipopt", pytest.approx(11))


def test_without_ipopt_an_unproven_answer_is_returned_as_such(unproven, monkeypatch):
    monkeypatch.setattr(dependencies, "installed", lambda package: package != "cyipopt")
    results = solve(ball())
    assert not pyo.check_optimal_termination(results)
    assert "IPOPT was not tried" in results.solver.message


@pytest.mark.parametrize("p", [50, 400])
def test_a_loss_at_large_p_is_proven_as_fit_proves_it(p):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 3)), rng.uniform(-1, 1, 30)
    m = build_model(A, b, p)
    pyo.assert_optimal_termination(solve(m, backend="specialized"))
    assert m.fit.residual_norm() == pytest.approx(lpmodel.fit(A, b, p).norm, rel=1e-7)


def test_a_ridge_counts_in_a_limit_on_the_loss():
    m = pyo.ConcreteModel()
    m.fit = lp_block([1], [0], 2, ridge=3)
    m.cap = pyo.Constraint(expr=m.fit.loss <= 16)
    m.goal = pyo.Objective(expr=m.fit.x[0])
    solve(m, backend="specialized")
    assert m.fit.x[0].value == pytest.approx(-2)


DEPTH = 3000


def recurrence(step, k):
    state = 1.0
    for _ in range(DEPTH):
        state = step(state) + 0.01 * k
    return state


@pytest.mark.parametrize("place", ["residual", "constraint", "objective"])
@pytest.mark.parametrize(("step", "backend"), [(lambda s: 0.9 * s, "specialized"), (pyo.sin, "ipopt")])
def test_an_expression_deeper_than_the_recursion_limit(step, backend, place):
    pytest.importorskip("cyipopt")
    limit, m = sys.getrecursionlimit(), pyo.ConcreteModel()
    m.k = pyo.Var(initialize=0.5, bounds=(0.1, 2))
    miss = recurrence(step, m.k) - recurrence(step, 0.8)
    m.fit = lp_term([miss if place == "residual" else m.k - 0.8 if place == "objective" else m.k - 2], 1.5)
    m.goal = pyo.Objective(expr=m.fit.norm + (miss if place == "objective" else 0))
    if place == "constraint":
        m.cap = pyo.Constraint(expr=miss <= 0)
    results = solve(m)
    pyo.assert_optimal_termination(results)
    assert (results.solver.backend == "ipopt") == (backend == "ipopt")
    assert (m.k.value, sys.getrecursionlimit()) == (pytest.approx(0.8, abs=1e-5), limit)
