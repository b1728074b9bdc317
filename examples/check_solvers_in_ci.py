"""Fail a CI job unless independent solvers agree on a constrained fit, and keep a report of it.

Data: the ammonia plant of Brownlee, Statistical Theory and Methodology in Science and Engineering, from statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import stackloss

import lpmodel
from lpmodel import plot

plant = stackloss.load_pandas()
A = np.column_stack([np.ones(len(plant.exog)), plant.exog])

backends = [name for name in ("specialized", "ipopt", "clarabel") if name in lpmodel.available_backends()]
check = lpmodel.cross_check(A, plant.endog, 1.3, backends, bounds=([-np.inf, 0, 0, 0], np.inf))
print(check)
lpmodel.write_report({"ammonia plant": check}, "reports/solvers.html")
if not check.agree:
    raise SystemExit(1)

_, ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")
plot.convergence(list(check.results.values()), ax=ax)
plt.show()
