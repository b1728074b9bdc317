"""See which predictors matter: the path of a lasso with a robust loss, for the progress of diabetes.

Data: Efron, Hastie, Johnstone and Tibshirani, Least Angle Regression, from scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import lpmodel

patients = load_diabetes()
A = np.column_stack([np.ones(len(patients.data)), patients.data / patients.data.std(axis=0)])

misfit = lpmodel.huber(A, patients.target, delta=50) / len(A)
size = lpmodel.norm(p=1, weights=[0] + [1] * 10)  # the intercept is free
penalties = np.geomspace(70, 0.03, 30)
path = np.array([lpmodel.minimize(misfit + penalty * size).x[1:] for penalty in penalties])
print("predictors in use:", np.count_nonzero(path, axis=1))  # the others are exactly zero

figure, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
ax.semilogx(penalties, path, label=patients.feature_names)
ax.set(xlabel="penalty", ylabel="effect of one standard deviation")
ax.invert_xaxis()
figure.legend(loc="outside right center")
plt.show()
