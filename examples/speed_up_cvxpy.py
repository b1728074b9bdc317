"""Speed up a CVXPY model by changing one argument: track a simulated index with a long-only portfolio."""

import time

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import lpmodel.formulation.cvxpy  # noqa: F401  (registers method="lpmodel")

rng = np.random.default_rng(0)
returns = rng.standard_t(4, size=(8000, 6))  # in per cent
index = returns @ [0.5, 0.3, 0.2, 0.1, -0.05, -0.05] + 0.2 * rng.standard_t(3, size=8000)


def track(days, **how):
    """The holdings, and the processor's seconds."""
    holdings = cp.Variable(6)
    error = cp.pnorm(returns[:days] @ holdings - index[:days], 1.5)
    problem = cp.Problem(cp.Minimize(error), [holdings >= 0, cp.sum(holdings) == 1])
    started = time.process_time()
    problem.solve(**how)
    return holdings.value, time.process_time() - started


track(500, method="lpmodel")  # the first solve imports lpmodel's solvers
lengths = [500, 2000, 8000]
conic = [track(days, solver="CLARABEL") for days in lengths]
ours = [track(days, method="lpmodel") for days in lengths]
print("holdings:", ours[-1][0].round(3))

_, ax = plt.subplots(figsize=(7.5, 3), layout="constrained")
for runs, name in [(conic, 'problem.solve(solver="CLARABEL")'), (ours, 'problem.solve(method="lpmodel")')]:
    ax.loglog(lengths, [seconds for _, seconds in runs], "o-", label=name)
ax.set(xlabel="days", ylabel="processor time (s)")
ax.set_xticks(lengths, map(str, lengths))
ax.set_xticks([], minor=True)
ax.legend()
plt.show()
