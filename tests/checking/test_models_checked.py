"""cross_check of a user's own Pyomo model or CVXPY problem."""

import io

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import lsq_linear

import lpmodel
from lpmodel.formulation.pyomo import lp_term

PAIR = ("specialized", "clarabel")
RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(30, 3))
b = A @ [1.0, 2.0, -1.0] + RANDOM.laplace(size=30)
NON_NEGATIVE = np.linalg.norm(lsq_linear(A, b, (0, np.inf), method="bvls").fun)


def pyomo_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, None), initialize=7.0)
    model.fit = lp_term([b[i] - sum(A[i, j] * model.x[j] for j in range(3)) for i in range(30)], 2)
    model.objective = pyo.Objective(expr=model.fit.norm)
    return model


def cvxpy_problem():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b, 2)), [x >= 0])


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


def test_a_pyomo_model_is_checked_and_left_as_it_was():
    model = pyomo_model()
    before = printed(model)
    check = lpmodel.cross_check(model)
    assert (check.verdict, check.backends) == ("agree", ("specialized", "ipopt", "clarabel"))
    assert check.results["ipopt"].objective == pytest.approx(NON_NEGATIVE)
    assert check.problem.startswith("A Pyomo model, read as: minimise norm(b - A[30x3] x, p=2")
    assert printed(model) == before


def test_a_cvxpy_problem_is_checked_and_left_as_it_was():
    problem = cvxpy_problem()
    check = lpmodel.cross_check(problem, backends=PAIR, tol=1e-9)
    assert (check.verdict, check.tol) == ("agree", 1e-9)
    assert check.results["clarabel"].objective == pytest.approx(NON_NEGATIVE)
    assert check.problem.startswith("A CVXPY problem")
    untouched = problem.status, problem.value, problem.variables()[0].value, problem.constraints[0].dual_value
    assert untouched == (None, None, None, None)


@pytest.mark.parametrize("make", [pyomo_model, cvxpy_problem])
@pytest.mark.parametrize("extra", [{"p": 1}, {"bounds": (0, 1)}, {"constraints": []}, {"weights": 2}, {"x0": [0] * 3}])
def test_a_model_is_the_whole_problem(make, extra):
    with pytest.raises(lpmodel.InputError, match=f"takes no (b or )?{next(iter(extra))}"):
        lpmodel.cross_check(make(), **extra)


def test_a_model_that_is_not_recognised_is_refused():
    model = pyomo_model()
    model.curved = pyo.Constraint(expr=pyo.sin(model.x[0]) <= 0.5)
    with pytest.raises(lpmodel.InputError, match="curved"):
        lpmodel.cross_check(model)
    with pytest.raises(lpmodel.InputError, match="recognise"):
        lpmodel.cross_check(cp.Problem(cp.Minimize(cp.log_sum_exp(cp.Variable(3)))))
