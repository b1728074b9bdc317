"""Objects that users store, and the data behind them.

With a release installed, ``python tests/released.py`` writes its objects to ``tests/data/released/VERSION/``.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.formulation.pyomo import build_model, lp_block, lp_term

FOLDER = Path(__file__).parent / "data" / "released"

# By formula, since a random generator's stream may change between versions of NumPy.
t = np.linspace(0, 2, 24)
A = np.c_[np.ones(24), t, np.cos(5 * t)]
b = A @ [1, 2, -1] + 0.3 * np.sin(np.arange(24.0) ** 2)
dates = np.datetime64("2020-03-01T06") + np.arange(24) * np.timedelta64(36, "h")
LIMITS = {"bounds": (-0.5, 1.5), "constraints": LinearConstraint([1, 1, 0], -np.inf, 2.5), "ridge": 0.1}


def table():
    return pd.DataFrame({"t": t, "wave": A[:, 2]})


def mutable_model():
    model = pyo.ConcreteModel()
    model.b = pyo.Param(range(24), initialize=dict(enumerate(b.tolist())), mutable=True)
    model.fit = lp_block(A, model.b, 1)
    model.objective = pyo.Objective(expr=model.fit.loss)
    return model


def term_model():
    model = pyo.ConcreteModel()
    model.level = pyo.Var(initialize=0)
    model.fit = lp_term([value - model.level for value in b.tolist()], "inf")
    model.objective = pyo.Objective(expr=model.fit.norm)
    return model


MAKERS = {
    "result": lambda: lpmodel.fit(A, b, 1.5),
    "result_with_limits": lambda: lpmodel.fit(A, b, 3, **LIMITS),
    "certificate": lambda: lpmodel.certify(A, b, 2, [1, 2, -1]),
    "curve": lambda: lpmodel.polyfit(t, b, 2, 2),
    "curve_with_limits": lambda: lpmodel.polyfit(t, b, 2, 2, bounds=(0, 1)),
    "dated_curve": lambda: lpmodel.polyfit(dates, b, 2, 2),
    "dated_curve_with_limits": lambda: lpmodel.polyfit(dates, b, 2, 2, bounds=(0, 1)),
    "estimator": lambda: lpmodel.LpRegressor(p=2).fit(table(), b),
    "unfitted_estimator": lambda: lpmodel.LpRegressor(p=1.5),
    "automatic_estimator": lambda: lpmodel.LpRegressor(p="auto").fit(A[:, 1:], b),
    "summary": lambda: lpmodel.LpRegressor(p=2).fit(table(), b).summary(0.9),
    "cross_check": lambda: lpmodel.cross_check(A, b, 1.5),
    "model": lambda: build_model(A, b, 3, **LIMITS),
    "mutable_model": mutable_model,
    "term_model": term_model,
}

if __name__ == "__main__":
    folder = FOLDER / lpmodel.__version__
    folder.mkdir()
    for name, make in MAKERS.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(make(), protocol=4))
