"""Solve an ordinary CVXPY problem with lpmodel: track an index with a long-only portfolio."""

import cvxpy as cp
import numpy as np

import lpmodel.formulation.cvxpy  # noqa: F401  (registers method="lpmodel")

random = np.random.default_rng(0)
returns = 0.01 * random.standard_t(4, size=(5000, 6))
index = returns @ [0.5, 0.3, 0.2, 0.1, -0.05, -0.05] + 0.002 * random.standard_t(3, size=5000)

holdings = cp.Variable(6)
long_only, invested = holdings >= 0, cp.sum(holdings) == 1
problem = cp.Problem(cp.Minimize(cp.pnorm(returns @ holdings - index, 1.5)), [long_only, invested])
problem.solve(method="lpmodel")

print(f"{problem.status}: tracking error {problem.value:.6f}")
print("holdings:", holdings.value.round(3))
print("gain per unit of short selling allowed:", long_only.dual_value.round(3))
