"""Calibrate a nonlinear rate law under an ℓp loss, with a side constraint.

The law is rate = k·exp(−E·(1/T − 1/T₀))·a^α·b^β. Two of the simulated measurements are spoiled; p = 1.1 all but
ignores them, where least squares does not. Needs the ipopt extra.
"""

import numpy as np
import pyomo.environ as pyo

from lpmodel.formulation.pyomo import lp_term

TRUE = {"k": 2.0, "E": 5.0, "alpha": 1.2, "beta": 0.6}  # E is in 1000 K


def rate(a, b, temperature, k, E, alpha, beta, exp):
    return k * exp(-1000 * E * (1 / temperature - 1 / 330)) * a**alpha * b**beta


def measurements():
    rng = np.random.default_rng(0)
    conditions = rng.uniform([0.2, 0.2, 310], [2, 2, 350], size=(40, 3))
    observed = rate(*conditions.T, **TRUE, exp=np.exp) + 0.02 * rng.normal(size=40)
    observed[[5, 23]] += [4, 6]
    return conditions.tolist(), observed.tolist()


def calibrate(p):
    model = pyo.ConcreteModel()
    model.theta = pyo.Var(list(TRUE), domain=pyo.NonNegativeReals, initialize=1)
    model.overall_order = pyo.Constraint(expr=model.theta["alpha"] + model.theta["beta"] <= 2)
    theta = dict(model.theta.items())
    residuals = [y - rate(*condition, **theta, exp=pyo.exp) for condition, y in zip(*measurements(), strict=True)]
    model.misfit = lp_term(residuals, p)
    model.objective = pyo.Objective(expr=model.misfit.loss)
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model))
    return {name: variable.value for name, variable in theta.items()}


if __name__ == "__main__":
    for label, estimate in [("true", TRUE), ("p = 1.1", calibrate(1.1)), ("p = 2", calibrate(2))]:
        print(f"{label:8}", *(f"{name} = {value:.3f}" for name, value in estimate.items()), sep="  ")
