"""Seeded fits that float64 arithmetic gets wrong: raw columns far from zero, heavy rows, and dependent columns.

Each design comes with a response whose signal is of size 10 or so. The noise and the limits' room are of size 1.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from .exact import decimals, precisely
from .problems import FitProblem

POWERS = (1.0, 1.0, 1.1, 1.5, 2.0, 2.0, 3.0, 10.0, np.inf, np.inf)
# Unix seconds and milliseconds, years, Julian days, a northing and an easting in metres, a latitude and a longitude.
ORIGINS = (1.75e9, 1.75e12, 2010.0, 2.46e6, 4.9e6, 6.2e5, 48.85, -122.3)
_SIGNAL = 10.0


def offset_problem(seed: int) -> FitProblem:
    rng = np.random.default_rng([1, seed])
    m, p = int(rng.integers(30, 130)), float(rng.choice(POWERS))
    kinds = {_raw_fit: 0.2, _limited_fit: 0.3, _heavy_fit: 0.17, _exact_fit: 0.08, _shares_fit: 0.13, _curve: 0.12}
    problem = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))](rng, m, p)
    if problem.abscissae is None and rng.random() < 0.2:
        problem.A, problem.description = sp.csr_array(problem.A), f"{problem.description} sparse"
    problem.description = f"p={p:g} {m}x{problem.A.shape[1]} {problem.description}"
    return problem


def _variable(rng: np.random.Generator, m: int, digits: float) -> tuple[np.ndarray, np.ndarray]:
    """Raw values that share their leading `digits`, and the same on [−1, 1]."""
    unit = np.linspace(-1, 1, m) if rng.random() < 0.3 else rng.uniform(-1, 1, m)
    return rng.choice(ORIGINS) * (1 + 10**-digits * unit), unit


def _design(rng: np.random.Generator, m: int, most_digits: float = 17) -> tuple[np.ndarray, np.ndarray, str]:
    """A with an intercept first, a signal that its columns follow, and its name. Up to `most_digits` cancel in A x."""
    digits = rng.uniform(1, most_digits)
    if rng.random() < 0.6:
        degree = int(rng.integers(1 + (digits > 12), 7))
        t, unit = _variable(rng, m, digits / degree)
        signal = np.polynomial.legendre.legval(unit, _SIGNAL * rng.normal(size=degree + 1))
        return t[:, None] ** np.arange(degree + 1), signal, f"powers digits={digits:.0f}"
    digits = min(digits, 13)
    raw, units = zip(*(_variable(rng, m, digits * rng.uniform(0.6, 1)) for _ in range(rng.integers(1, 5))), strict=True)
    signal = _SIGNAL * rng.normal(size=len(units)) @ np.array(units)
    return np.column_stack([np.ones(m), *raw]), signal, f"variables digits={digits:.0f}"


def _response(rng: np.random.Generator, signal: np.ndarray) -> tuple[np.ndarray, str]:
    noise = rng.laplace(size=len(signal)) if rng.random() < 0.3 else rng.normal(size=len(signal))
    origin = rng.choice([1.75e9, 4.9e6, 101325.0]) if rng.random() < 0.25 else 0.0
    return origin + signal + noise, f" response={origin:.0e}" * bool(origin)


def _with_dependent_columns(rng: np.random.Generator, A: np.ndarray) -> tuple[np.ndarray, str]:
    """Sometimes add columns that make a direction exactly null."""
    if rng.random() < 0.7:
        return A, ""
    if rng.random() < 0.5:
        groups = int(rng.integers(2, 5))
        return np.c_[A, np.eye(groups)[rng.permutation(len(A)) % groups]], " dummies"
    return np.c_[A, A[:, rng.integers(A.shape[1])] * rng.choice([1, -1, 4])], " repeat"


def _problem(A: np.ndarray, b: np.ndarray, p: float, description: str, **keywords: Any) -> FitProblem:
    return FitProblem(A, b, p, np.zeros(A.shape[1]), keywords, description)


def _centred_design(rng: np.random.Generator, m: int) -> tuple[np.ndarray, np.ndarray, str]:
    A = np.c_[np.ones(m), rng.normal(size=(m, rng.integers(1, 5)))]
    return A, A @ (_SIGNAL * rng.normal(size=A.shape[1])), "centred"


def _raw_fit(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    A, signal, name = _design(rng, m) if rng.random() < 0.85 else _centred_design(rng, m)
    (A, extra), (b, origin) = _with_dependent_columns(rng, A), _response(rng, signal)
    return _problem(A, b, p, name + extra + origin)


def _limited_fit(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    """Feasible because the intercept is free, or because no more limits are set than there are independent columns."""
    A, signal, name = _design(rng, m)
    (b, origin), n = _response(rng, signal), A.shape[1]
    kind = str(rng.choice(["envelope", "alternating", "equality", "bound"]))
    if kind == "bound":
        bounds, j = np.outer([-1, 1], np.full(n, np.inf)), rng.integers(1, n)
        slope = _SIGNAL / np.ptp(A[:, j]) * rng.choice([0, 0.3, -2])
        bounds[[[0], [1], [0, 1]][rng.integers(3)], j] = slope
        return _problem(A, b, p, f"{name}{origin} bound", bounds=tuple(bounds))
    spaced = np.argsort(A[:, 1])[np.linspace(0, m - 1, n).round().astype(int)]
    A, extra = _with_dependent_columns(rng, A)
    if kind == "envelope":
        limits = LinearConstraint(A, lb=b) if rng.random() < 0.5 else LinearConstraint(A, ub=b)
    elif kind == "alternating":
        above, room = np.arange(n) % 2 == 0, rng.uniform(0.5, 3)
        lower, upper = np.where(above, b[spaced] + room, -np.inf), np.where(above, np.inf, b[spaced] - room)
        limits = LinearConstraint(A[spaced], lower, upper)
    else:
        rows = rng.permutation(spaced)[: rng.integers(1, n)]
        targets = b[rows] + rng.normal(size=len(rows))
        limits = LinearConstraint(A[rows], targets, targets)
    return _problem(A, b, p, f"{name}{extra}{origin} {kind}", constraints=[limits])


def _heavy_fit(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    A, signal, name = _design(rng, m, 8) if rng.random() < 0.35 else _centred_design(rng, m)
    heaviness, rows = np.ones(m), rng.choice(m, rng.choice([1, 1, 2, 3]), replace=False)
    heaviness[rows] = 10 ** rng.uniform(3, 18)
    (A, extra), (b, origin) = _with_dependent_columns(rng, A), _response(rng, signal)
    route = rng.choice(["sigma", "rows"] + ["weights"] * (p < np.inf))
    name = f"{name}{extra}{origin} {len(rows)} heavy {heaviness.max():.0e} by {route}"
    if route == "rows":
        # A power of two scales a row exactly, so that dependent columns stay exactly dependent.
        heaviness = 2 ** np.log2(heaviness).round()
        return _problem(A * heaviness[:, None], b * heaviness, p, name)
    return _problem(A, b, p, name, **({"sigma": 1 / heaviness} if route == "sigma" else {"weights": heaviness**p}))


def _exact_fit(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    if rng.random() < 0.5:
        # Whole numbers below 2^53 leave no residual at all.
        A, name = np.c_[np.ones(m), abs(int(rng.choice(ORIGINS))) + rng.integers(0, 5000, m)], "whole numbers"
        x = np.array([-A[0, 1], 1]) * rng.integers(1, 9)
    else:
        A, _, name = _design(rng, m, 10)
        x = rng.normal(size=A.shape[1]) / np.abs(A).max(axis=0)
    b = A @ x
    A, extra = _with_dependent_columns(rng, A)
    return FitProblem(A, b, p, np.pad(x, (0, A.shape[1] - len(x))), {}, f"{name}{extra} exact")


def _shares_fit(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    """Shares add up to the intercept only to rounding. The response may follow what is left over."""
    A, signal, name = _design(rng, m, 5) if rng.random() < 0.4 else (np.ones((m, 1)), np.zeros(m), "intercept")
    amounts = rng.gamma(2, size=(m, rng.integers(3, 6)))
    shares = amounts / amounts.sum(axis=1, keepdims=True) * rng.choice([1, 100])
    signal = signal + shares @ rng.normal(size=shares.shape[1]) * _SIGNAL / shares.max()
    followed = rng.random() < 0.3
    if followed:
        left_over = _left_over(shares)
        signal = signal + rng.uniform(3, 30) * left_over / left_over.std()
    b, origin = _response(rng, signal)
    problem = _problem(np.c_[A, shares], b, p, f"{name}{origin} shares{' followed' * followed}")
    problem.idle_directions = int(not followed)
    return problem


@precisely
def _left_over(shares: np.ndarray) -> np.ndarray:
    totals = decimals(shares).sum(axis=1)
    return (totals - round(totals[0])).astype(float)


def _curve(rng: np.random.Generator, m: int, p: float) -> FitProblem:
    degree, digits = int(rng.integers(1, 10)), rng.uniform(1, 11)
    t, unit = _variable(rng, m, digits)
    b, origin = _response(rng, np.polynomial.legendre.legval(unit, _SIGNAL * rng.normal(size=degree + 1)))
    problem = _problem(_chebyshev_columns(t, degree), b, p, f"polyfit digits={digits:.0f}{origin}")
    problem.abscissae = t
    if rng.random() < 0.2:
        problem.keywords["sigma"] = np.where(np.arange(m) == 0, 10 ** -rng.uniform(3, 16), 1)
        problem.description += " heavy"
    return problem


@precisely
def _chebyshev_columns(t: np.ndarray, degree: int) -> np.ndarray:
    """Exact polynomials in t. A curve's centre and radius are themselves floats, so they are rounded first."""
    centre, radius = decimals(np.array([t.max() + t.min(), t.max() - t.min()]) / 2)
    columns = [decimals(np.ones(len(t))), (decimals(t) - centre) / radius]
    while len(columns) <= degree:
        columns.append(2 * columns[1] * columns[-1] - columns[-2])
    return np.column_stack(columns)
