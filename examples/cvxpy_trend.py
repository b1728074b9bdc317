"""Solve a sum of terms written in CVXPY with lpmodel: a piecewise linear trend through data with outliers."""

import cvxpy as cp
import numpy as np

import lpmodel.formulation.cvxpy  # noqa: F401  (registers method="lpmodel")

random = np.random.default_rng(0)
truth = np.interp(np.arange(2000), [0, 600, 1300, 1999], [0, 12, 5, 9])
signal = truth + random.standard_t(2, size=2000)

trend, stiffness = cp.Variable(2000), cp.Parameter(nonneg=True)
misfit, bends = cp.sum(cp.huber(trend - signal, 1.0)), cp.norm1(cp.diff(trend, 2))
problem = cp.Problem(cp.Minimize(misfit + stiffness * bends))

for stiffness.value in (10.0, 1000.0):
    problem.solve(method="lpmodel")
    print(f"stiffness {stiffness.value:g}: {problem.status}, mean error {np.abs(trend.value - truth).mean():.3f}")
