"""Regression problems: real ones from the data that statsmodels ships, and seeded synthetic ones."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import LinearConstraint


@dataclass(frozen=True)
class Dataset:
    """The arguments of ``lpmodel.fit(A, b, p, **keywords)``, and a sentence about them."""

    description: str
    A: Any
    b: np.ndarray
    keywords: dict[str, Any] = field(default_factory=dict)


def _table(name: str) -> Any:
    return importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data


def _with_intercept(columns: Any) -> np.ndarray:
    return np.column_stack([np.ones(len(columns)), np.asarray(columns, dtype=float)])


def _regression(name: str, response: str, description: str) -> Dataset:
    table = _table(name)
    return Dataset(description, _with_intercept(table.drop(columns=response)), table[response].to_numpy(float))


def stackloss() -> Dataset:
    return _regression("stackloss", "STACKLOSS", "Real: Brownlee's ammonia plant, with its well-known outliers.")


def engel() -> Dataset:
    return _regression("engel", "foodexp", "Real: Engel's food expenditure against income, with growing spread.")


def longley() -> Dataset:
    return _regression("longley", "TOTEMP", "Real: Longley's US employment, with nearly collinear columns.")


def treasury_bills() -> Dataset:
    rate = _table("macrodata")["tbilrate"].to_numpy(float)
    A = np.vander(np.linspace(0, 1, len(rate)), 7, increasing=True)
    return Dataset("Real: the quarterly US Treasury bill rate from 1959, by a polynomial of degree 6.", A, rate)


def carbon_dioxide() -> Dataset:
    level = _table("co2")["co2"].dropna()
    years = (level.index - level.index[0]).days.to_numpy() / 365.25
    season = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos)]
    A = np.column_stack([np.vander(years, 3, increasing=True), *season])
    return Dataset("Real: weekly CO₂ at Mauna Loa, by a quadratic trend and two harmonics.", A, level.to_numpy(float))


def heavy_tails(rows: int = 500, columns: int = 10, seed: int = 0) -> Dataset:
    random = np.random.default_rng(seed)
    A = _with_intercept(random.normal(size=(rows, columns - 1)))
    b = A @ random.normal(size=columns) + random.standard_t(3, size=rows)
    return Dataset("Synthetic: a Gaussian design with Student's t noise.", A, b)


def badly_scaled() -> Dataset:
    plain = heavy_tails(200, 5, seed=1)
    A = plain.A * [1, 1e6, 1e-6, 1e3, 1e-3]
    return Dataset("Synthetic: columns of sizes from 1e-6 to 1e6, and a response of size 1e8.", A, 1e8 * plain.b)


def rank_deficient() -> Dataset:
    random = np.random.default_rng(2)
    days = np.eye(7)[np.arange(210) % 7]
    b = days @ np.arange(7.0) + random.laplace(size=210)
    return Dataset("Synthetic: an intercept beside a full set of dummies.", _with_intercept(days), b)


def runge() -> Dataset:
    t = np.linspace(-1, 1, 400)
    return Dataset("Synthetic: Runge's function, by a polynomial of degree 12.", chebvander(t, 12), 1 / (1 + 25 * t**2))


def weighted() -> Dataset:
    plain, random = heavy_tails(300, 6, seed=3), np.random.default_rng(4)
    keywords = {"weights": random.integers(0, 4, 300), "sigma": np.exp(random.normal(scale=0.5, size=300))}
    return Dataset("Synthetic: row counts from 0 to 3, and unequal sigma.", plain.A, plain.b, keywords)


def ridge() -> Dataset:
    plain = heavy_tails(150, 8, seed=5)
    keywords = {"ridge": np.r_[0.0, np.full(7, 5.0)]}
    return Dataset("Synthetic: a ridge penalty on all but the intercept.", plain.A, plain.b, keywords)


def simplex() -> Dataset:
    random = np.random.default_rng(6)
    A = random.uniform(size=(200, 8))
    b = A @ [0.6, 0.4, 0.2, -0.2, 0, 0, 0, 0] + 0.1 * random.laplace(size=200)
    keywords = {"bounds": (0, np.inf), "constraints": [LinearConstraint(np.ones((1, 8)), 1, 1)]}
    return Dataset("Synthetic: a mixture, with non-negative coefficients that sum to one.", A, b, keywords)


def engel_envelope() -> Dataset:
    plain = engel()
    keywords = {"constraints": [LinearConstraint(plain.A, -np.inf, plain.b)]}
    return Dataset("Real: Engel's data, with the line held below every point.", plain.A, plain.b, keywords)


def grid_graph(side: int = 12, seed: int = 7) -> Dataset:
    step, same = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side), sp.eye_array(side)
    A = sp.vstack([sp.kron(step, same), sp.kron(same, step)], format="csr")
    b = np.random.default_rng(seed).normal(size=A.shape[0])
    return Dataset("Synthetic: differences along the edges of a grid graph; sparse and rank-deficient.", A, b)


DATASETS: dict[str, Callable[[], Dataset]] = {
    build.__name__.replace("_", "-"): build
    for build in (
        stackloss,
        engel,
        longley,
        treasury_bills,
        carbon_dioxide,
        heavy_tails,
        badly_scaled,
        rank_deficient,
        runge,
        weighted,
        ridge,
        simplex,
        engel_envelope,
        grid_graph,
    )
}
