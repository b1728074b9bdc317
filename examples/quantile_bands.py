"""Draw the bands that hold 50% and 80% of households' spending on food, as it grows with income.

Data: Engel's Belgian households of 1857, after Koenker and Bassett, Robust Tests for Heteroscedasticity Based on
Regression Quantiles, from statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import engel

import lpmodel

households = engel.load_pandas().data
income, food = households["income"], households["foodexp"]
A = np.column_stack([np.ones(len(income)), income])

fits = lpmodel.fit_many(A, food, 1, quantile=[0.1, 0.25, 0.5, 0.75, 0.9])
print(fits, "francs spent on food, of each further franc:", fits.x[:, 1].round(3), sep="\n")

ends = np.array([income.min(), income.max()])
lines = fits.x[:, :1] + fits.x[:, 1:] * ends
_, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
ax.fill_between(ends, lines[0], lines[4], color="C0", alpha=0.2, linewidth=0, label="quantiles 0.1 to 0.9")
ax.fill_between(ends, lines[1], lines[3], color="C0", alpha=0.4, linewidth=0, label="quantiles 0.25 to 0.75")
ax.plot(income, food, ".", color="0.25", markersize=3)
ax.plot(ends, lines[2], color="C0", label="median")
ax.plot(ends, np.polyval(np.polyfit(income, food, 1), ends), "--", color="C1", label="least squares")
ax.set(xlabel="income (francs a year)", ylabel="spent on food (francs a year)")
ax.legend(loc="upper left")
plt.show()
