"""Fits and sums of terms: real ones from the data that statsmodels ships, and seeded synthetic ones."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import LinearConstraint

from lpmodel import Objective, huber, linear, loss, norm


@dataclass(frozen=True)
class Dataset:
    """The arguments of ``lpmodel.fit(A, b, p, **keywords)``, and a sentence about them."""

    description: str
    A: Any
    b: np.ndarray
    keywords: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """The arguments of ``lpmodel.minimize(objective, **keywords)``, and a sentence about them."""

    description: str
    objective: Objective
    keywords: dict[str, Any] = field(default_factory=dict)

    @property
    def formula(self) -> str:
        """The objective, and its limits on terms."""
        limits = [item for item in self.keywords.get("constraints", ()) if not isinstance(item, LinearConstraint)]
        return ", with ".join(map(str, [self.objective, *limits]))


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


def _standardised(columns: Any) -> np.ndarray:
    values = np.asarray(columns, dtype=float)
    return _with_intercept((values - values.mean(axis=0)) / values.std(axis=0))


def _slopes(A: np.ndarray) -> np.ndarray:
    """The weights of a penalty that spares the intercept."""
    return np.r_[0.0, np.ones(A.shape[1] - 1)]


def _differences(count: int, order: int) -> sp.csr_array:
    return sp.csr_array(np.diff(np.eye(count), order, axis=0))


def _crime() -> tuple[np.ndarray, np.ndarray]:
    table = _table("statecrime")
    return _standardised(table.drop(columns="murder")), table["murder"].to_numpy(float)


def engel_quantile() -> Model:
    plain = engel()
    return Model("Real: the 90% quantile of Engel's food expenditure.", loss(plain.A, plain.b, p=1, quantile=0.9))


def engel_expectile() -> Model:
    plain = engel()
    objective = loss(plain.A, plain.b, p=2, quantile=0.1, sigma=plain.A[:, 1])
    return Model("Real: the 10% expectile of Engel's data, with errors in proportion to income.", objective)


def crime_lasso() -> Model:
    A, b = _crime()
    objective = loss(A, b, p=2) + 30 * norm(p=1, weights=_slopes(A))
    return Model("Real: a lasso for the murder rates of the US states.", objective)


def crime_quantile_lasso() -> Model:
    A, b = _crime()
    objective = loss(A, b, p=1, quantile=0.75) + 5 * norm(p=1, weights=_slopes(A))
    return Model("Real: a lasso for the 75% quantile of the same rates.", objective)


def longley_elastic_net() -> Model:
    plain = longley()
    A = _standardised(plain.A[:, 1:])
    objective = loss(A, plain.b / 1000, p=2) + 2 * norm(p=1, weights=_slopes(A)) + loss(p=2, weights=_slopes(A))
    return Model("Real: an elastic net for Longley's nearly collinear columns.", objective)


def stackloss_huber() -> Model:
    plain = stackloss()
    return Model("Real: Huber's loss for Brownlee's ammonia plant.", huber(plain.A, plain.b, delta=2.0))


def election_hinge() -> Model:
    table = _table("anes96")
    A, sides = _standardised(table[["selfLR", "ClinLR", "DoleLR", "PID", "age"]]), 2 * table["vote"].to_numpy(float) - 1
    objective = loss(sides[:, None] * A, 1.0, p=1, quantile=1) + loss(p=2, weights=_slopes(A))
    return Model("Real: a support vector machine for votes in the US election of 1996.", objective)


def gdp_trend() -> Model:
    level = 100 * np.log(_table("macrodata")["realgdp"].to_numpy(float))
    objective = loss(b=level, p=2) + 50 * norm(_differences(len(level), 2), p=1)
    return Model("Real: an ℓ1 trend filter for the logarithm of US GDP.", objective)


def nile_steps() -> Model:
    volume = _table("nile")["volume"].to_numpy(float)
    keywords = {"constraints": [norm(_differences(len(volume), 1), p=1) <= 300]}
    return Model("Real: the flow of the Nile, with a limit on its total variation.", norm(b=volume, p=1.5), keywords)


def portfolio() -> Model:
    random = np.random.default_rng(8)
    returns = 0.02 * random.standard_t(4, size=(120, 8)) * np.linspace(0.5, 2, 8) + np.linspace(0.002, 0.012, 8)
    mean = returns.mean(axis=0)
    objective = 0.05 * norm(returns - mean, p=2, quantile=1) - linear(mean)
    keywords = {"bounds": (0, np.inf), "constraints": [LinearConstraint(np.ones((1, 8)), 1, 1), norm(p=2) <= 0.45]}
    return Model("Synthetic: a portfolio's downside risk less its mean return, kept diverse.", objective, keywords)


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

MODELS: dict[str, Callable[[], Model]] = {
    build.__name__.replace("_", "-"): build
    for build in (
        engel_quantile,
        engel_expectile,
        crime_lasso,
        crime_quantile_lasso,
        longley_elastic_net,
        stackloss_huber,
        election_hinge,
        gdp_trend,
        nile_steps,
        portfolio,
    )
}
