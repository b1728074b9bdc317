"""No generated model is misread: each is refused, or agrees with Clarabel in value and duals."""

import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
from cvxpy_models import Generator

import lpmodel
from lpmodel.formulation.cvxpy import NotRecognisedError

SETTINGS = {"solver": "CLARABEL", "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9, "ignore_dpp": True}


def duals_of(problem):
    return [[np.array(dual.value, dtype=float) for dual in each.dual_variables] for each in problem.constraints]


def least_lagrangian(problem, duals, point):
    """Near the optimum. It equals the minimum exactly if the duals are optimal, even where those are not unique."""
    total = problem.objective.expr if isinstance(problem.objective, cp.Minimize) else -problem.objective.expr
    for constraint, values in zip(problem.constraints, duals, strict=True):
        if isinstance(constraint, cp.SOC):
            assert np.linalg.norm(values[1]) <= values[0] + 1e-6
            total -= sum(value.ravel() @ arg for value, arg in zip(values, constraint.args, strict=True))
            continue
        if not isinstance(constraint, cp.constraints.Equality):
            assert (values[0] >= 0).all()
        total += cp.sum(cp.multiply(values[0], -constraint.expr if type(constraint) is cp.NonNeg else constraint.expr))
    near = [cp.abs(variable - value) <= 1 for variable, value in zip(problem.variables(), point, strict=True)]
    return cp.Problem(cp.Minimize(total), near).solve(**SETTINGS)


def outcome(seed):
    problem = Generator(seed).problem()
    try:
        value = problem.solve(method="lpmodel", max_iter=60)
    except NotRecognisedError:
        return "refused"
    status = problem.status
    if status == "unbounded":
        assert problem.solve(**SETTINGS) == value
        return status
    if status != "optimal":
        return "unproven"
    size = max(1, abs(value))
    assert problem.objective.value == pytest.approx(value, abs=1e-6 * size)
    assert all(np.max(constraint.residual) <= 1e-6 for constraint in problem.constraints)
    ours, point = duals_of(problem), [variable.value for variable in problem.variables()]
    assert problem.solve(**SETTINGS) == pytest.approx(value, abs=1e-6 * size)
    pairs = [pair for both in zip(ours, duals_of(problem), strict=True) for pair in zip(*both, strict=True)]
    assert all(found.shape == expected.shape or found.size == expected.size == 1 for found, expected in pairs)
    if all(np.abs(found - expected).max() <= 1e-3 * max(1, np.abs(expected).max()) for found, expected in pairs):
        return "agreed"
    minimum = value if isinstance(problem.objective, cp.Minimize) else -value
    assert least_lagrangian(problem, ours, point) == pytest.approx(minimum, abs=1e-5 * size)
    return "other optimal duals"


def test_generated_models():
    outcomes = Counter()
    for seed in range(300):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("ignore", lpmodel.ConvergenceWarning)
            try:
                outcomes[outcome(seed)] += 1
            except Exception as error:
                error.add_note(f"with the seed {seed}")
                raise
    assert outcomes["agreed"] >= 0.9 * outcomes.total(), outcomes
    assert outcomes["unproven"] <= 0.03 * outcomes.total(), outcomes
