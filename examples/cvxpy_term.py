"""An ℓp term inside a larger CVXPY problem: a robust trend, traced over the weight of its penalty."""

import cvxpy as cp
import numpy as np

from lpmodel.formulation.cvxpy import lp_term

random = np.random.default_rng(0)
t = np.linspace(0, 1, 100)
truth = 10 * np.abs(t - 0.4)
readings = truth + 0.2 * random.standard_t(2, size=len(t))

trend = cp.Variable(len(t))
stiffness = cp.Parameter(nonneg=True)
misfit = lp_term(readings - trend, 1.3)
bends = cp.norm1(cp.diff(trend, 2))
problem = cp.Problem(cp.Minimize(misfit.norm + stiffness * bends), [*misfit.constraints, trend >= 0])

print(f"the readings lie {np.abs(readings - truth).mean():.3f} from the truth, on average")
for stiffness.value in (0.5, 5, 50):
    problem.solve(solver="CLARABEL", max_step_fraction=0.8, min_switch_step_length=1e-3)
    error = np.abs(trend.value - truth).mean()
    print(f"stiffness {stiffness.value:4}: {problem.status}, misfit {misfit.residual_norm():.3f}, error {error:.3f}")
