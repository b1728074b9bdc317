"""Best-subset ℓ1 regression: choose three of ten predictors with binary variables.

The block is linear at p = 1, so HiGHS solves the model (pip install highspy).
"""

import numpy as np
import pyomo.environ as pyo

from lpmodel.formulation.pyomo import lp_block

TRUE = {1: 3.0, 4: -2.0, 7: 1.5}
LARGEST = 10  # no coefficient is believed to be larger


def best_subset(size):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 10))
    b = A[:, list(TRUE)] @ list(TRUE.values()) + 0.2 * rng.standard_cauchy(60)

    model = pyo.ConcreteModel()
    model.columns = pyo.RangeSet(0, 9)
    model.beta = pyo.Var(model.columns)
    model.used = pyo.Var(model.columns, domain=pyo.Binary)
    model.switch = pyo.Constraint(
        model.columns, [1, -1], rule=lambda m, j, sign: sign * m.beta[j] <= LARGEST * m.used[j]
    )
    model.size = pyo.Constraint(expr=sum(model.used.values()) <= size)
    model.fit = lp_block(A, b, 1, x=model.beta)
    model.objective = pyo.Objective(expr=model.fit.norm)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return {j: model.beta[j].value for j in model.columns if model.used[j].value > 0.5}


if __name__ == "__main__":
    for column, value in best_subset(3).items():
        print(f"column {column}: {value:6.3f} (true {TRUE.get(column, 0):6.3f})")
