"""Choose the best three of ten simulated predictors under wild noise, with binary variables in Pyomo.

At p = 1 the block is linear, so HiGHS solves the model (pip install highspy).
"""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from lpmodel.formulation.pyomo import lp_block

LARGEST = 10  # no coefficient is believed to be larger

rng = np.random.default_rng(0)
A, truth = rng.normal(size=(60, 10)), np.array([0, 3, 0, 0, -2, 0, 0, 1.5, 0, 0])
b = A @ truth + 0.2 * rng.standard_cauchy(60)

model = pyo.ConcreteModel()
model.beta = pyo.Var(range(10))
model.used = pyo.Var(range(10), domain=pyo.Binary)
model.switch = pyo.Constraint(range(10), [1, -1], rule=lambda m, j, sign: sign * m.beta[j] <= LARGEST * m.used[j])
model.size = pyo.Constraint(expr=sum(model.used.values()) <= 3)
model.fit = lp_block(A, b, 1, x=model.beta)
model.objective = pyo.Objective(expr=model.fit.norm)
pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
chosen = np.array([beta.value for beta in model.beta.values()])
print(chosen.round(3))

_, ax = plt.subplots(figsize=(7.5, 3), layout="constrained")
ax.axhline(0, color="0.85", zorder=0)
ax.bar(range(10), truth, color="0.85", label="truth")
ax.plot(np.linalg.lstsq(A, b)[0], "x", color="C1", label="least squares on all ten")
ax.plot(chosen, "o", color="C0", label="best three at p = 1")
ax.set(xlabel="predictor", ylabel="coefficient", xticks=range(10))
ax.legend(loc="lower right")
plt.show()
