"""Calibrate rate = k·exp(−E·(1/T − 1/T₀))·a^α·b^β in Pyomo, with a side constraint. Needs the ipopt extra.

The rate depends on the temperature T and the concentrations a and b. Two of the simulated measurements are spoiled.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from lpmodel.formulation.pyomo import lp_term

TRUE = {"k": 2.0, "E": 5.0, "alpha": 1.2, "beta": 0.6}  # E is in 1000 K


def rate(a, b, temperature, k, E, alpha, beta, exp=np.exp):
    return k * exp(-1000 * E * (1 / temperature - 1 / 330)) * a**alpha * b**beta


rng = np.random.default_rng(0)
conditions = rng.uniform([0.2, 0.2, 310], [2, 2, 350], size=(40, 3))
measured = rate(*conditions.T, **TRUE) + 0.02 * rng.normal(size=40)
measured[[5, 23]] += [4, 6]


def calibrate(p):
    model = pyo.ConcreteModel()
    model.theta = pyo.Var(list(TRUE), domain=pyo.NonNegativeReals, initialize=1)
    model.overall_order = pyo.Constraint(expr=model.theta["alpha"] + model.theta["beta"] <= 2)
    theta = dict(model.theta.items())
    runs = zip(conditions.tolist(), measured.tolist(), strict=True)
    model.misfit = lp_term([y - rate(*condition, **theta, exp=pyo.exp) for condition, y in runs], p)
    model.objective = pyo.Objective(expr=model.misfit.loss)
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model))
    return model.theta.extract_values()


estimates = {p: calibrate(p) for p in (2, 1.1)}

_, axes = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained", sharex=True, sharey=True)
for ax, (p, theta) in zip(axes, estimates.items(), strict=True):
    print(f"p = {p}:", theta)
    fitted = rate(*conditions.T, **theta)
    ax.axhline(0, color="0.7")
    ax.plot(fitted, measured - fitted, "o", markersize=4)
    ax.set(title=f"p = {p}: α = {theta['alpha']:.2f} (truly {TRUE['alpha']:.2f})", xlabel="fitted rate")
axes[0].set(ylabel="measured − fitted")
plt.show()
