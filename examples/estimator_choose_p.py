"""Choose p in two ways, by likelihood and by cross-validation, and print standard errors. Needs scikit-learn."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from lpmodel import LpRegressor

generator = np.random.default_rng(0)
X = generator.normal(size=(400, 2))
y = 1 + X @ [2, -0.5] + generator.laplace(size=400)  # Laplace errors, for which p = 1 is the likeliest

model = LpRegressor(p="auto").fit(X, y)
print(f"maximum likelihood chooses p = {model.p_:.2f}\n")
print(model.summary())

search = GridSearchCV(LpRegressor(), {"p": [1, 1.5, 2, 3, np.inf]}, scoring="neg_mean_absolute_error").fit(X, y)
print(f"\ncross-validation chooses p = {search.best_params_['p']}")
