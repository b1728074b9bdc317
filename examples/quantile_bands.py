"""Draw the bands that hold 50% and 80% of households' spending on food, as it grows with income.

Data: Engel's Belgian households of 1857, after Koenker and Bassett, Robust Tests for Heteroscedasticity Based on
Regression Quantiles, from statsmodels.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import engel

from lpmodel import LpRegressor, plot

households = engel.load_pandas().data
X, food = households[["income"]], households["foodexp"]

model = LpRegressor(p=1, quantile=[0.1, 0.25, 0.5, 0.75, 0.9]).fit(X, food)
summaries = model.summary(method="sandwich")  # standard errors that allow for the growing spread
print(summaries)

ends = X.agg(["min", "max"])
income, lines = ends["income"], model.predict(ends).T
_, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained", width_ratios=[3, 2])
left.fill_between(income, lines[0], lines[4], color="C0", alpha=0.2, linewidth=0, label="quantiles 0.1 to 0.9")
left.fill_between(income, lines[1], lines[3], color="C0", alpha=0.4, linewidth=0, label="quantiles 0.25 to 0.75")
left.plot(X["income"], food, ".", color="0.25", markersize=3)
left.plot(income, lines[2], color="C0", label="median")
left.set(xlabel="income (francs a year)", ylabel="spent on food (francs a year)")
left.legend(loc="upper left")
plot.quantiles(summaries, "income", ax=right)
plt.show()
