"""Seeded random fits of every awkward kind. Where residuals are planted, the witness is optimal to rounding."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from .problems import FitProblem

POWERS = (1.0, 1.0, 1.0001, 1.01, 1.1, 1.5, 2.0, 3.0, 8.0, 50.0, 1000.0, np.inf, np.inf)


def random_problem(seed: int) -> FitProblem:
    rng = np.random.default_rng(seed)
    p = float(rng.choice(POWERS)) if rng.random() < 0.8 else 1 + float(10 ** rng.uniform(-3, 2))
    n = int(10 ** rng.uniform(0, 1.5))
    m = max(1, int(n * rng.uniform(0.3, 1.5))) if rng.random() < 0.15 else n + int(10 ** rng.uniform(0, 3))
    m = int(10 ** rng.uniform(3.5, 4.7)) if rng.random() < 0.03 else m
    design, noise = rng.choice(list(_DESIGNS)), rng.choice(list(_NOISES))
    A, r = _DESIGNS[design](rng, m, n), _NOISES[noise](rng, m)
    coded = design in ("integers", "dummies")
    x = rng.integers(-3, 4, n).astype(float) if coded else rng.normal(size=n)
    planted = not coded and m > n and bool(r.any()) and rng.random() < 0.4
    if planted:
        A = _with_optimal_residuals(A, r, p)
    columns = 10 ** rng.uniform(-6, 6, n) if rng.random() < 0.3 else np.ones(n)
    scale = 10 ** rng.uniform(-30, 30) if rng.random() < 0.2 else 1.0
    A, x = A * columns, x / columns * scale
    b = A @ x + scale * r
    keywords = _keywords(rng, A, b, x, scale / columns) if rng.random() < 0.4 else {}
    words = f"{m}x{n} {design} {noise}{' planted' * planted} scale={scale:.0e} spread={np.ptp(np.log10(columns)):.0f}"
    A = sp.csr_array(A) if rng.random() < 0.1 else A
    return FitProblem(A, b, p, x, keywords, f"p={p:g} {words} {' '.join(keywords)}")


def _with_optimal_residuals(A: np.ndarray, r: np.ndarray, p: float) -> np.ndarray:
    """Remove the gradient of ‖r‖_p from the range of A, which makes r the optimal residual."""
    size = np.abs(r) / np.abs(r).max()
    y = np.sign(r) * (size == 1 if p == np.inf else size ** (p - 1))
    return A - np.outer(y, y @ A) / (y @ y)


def _ill_conditioned(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    k = min(m, n)
    U, V = np.linalg.qr(rng.normal(size=(m, k)))[0], np.linalg.qr(rng.normal(size=(n, k)))[0]
    return m**0.5 * U * np.logspace(0, -rng.uniform(2, 12), k) @ V.T


def _low_rank(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    rank = rng.integers(1, n + 1)
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


_DESIGNS = {
    "gaussian": lambda rng, m, n: rng.normal(size=(m, n)),
    "leverage": lambda rng, m, n: rng.standard_cauchy(size=(m, n)),
    "ill-conditioned": _ill_conditioned,
    "low-rank": _low_rank,
    "integers": lambda rng, m, n: rng.integers(-2, 3, (m, n)).astype(float),
    "dummies": lambda rng, m, n: np.c_[np.ones(m), np.eye(n)[rng.zipf(1.5, m) % max(n - 1, 1)][:, : n - 1]],
    "polynomial": lambda rng, m, n: np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, m), n - 1),
}
_NOISES = {
    "normal": lambda rng, m: rng.normal(size=m),
    "cauchy": lambda rng, m: rng.standard_cauchy(size=m),
    "uniform": lambda rng, m: rng.uniform(-1, 1, m),
    "ties": lambda rng, m: rng.integers(-2, 3, m).astype(float),
    "mostly-exact": lambda rng, m: rng.normal(size=m) * (rng.random(m) < 0.2),
    "outlier": lambda rng, m: rng.normal(size=m) + 10 ** rng.uniform(3, 10) * (np.arange(m) == 0),
    "tiny": lambda rng, m: rng.normal(size=m) * 10 ** rng.uniform(-18, -6),
}


def _keywords(rng: np.random.Generator, A: np.ndarray, b: np.ndarray, x: np.ndarray, units: np.ndarray) -> dict:
    """Weights, a ridge and limits in any combination. x satisfies the limits, many of them with equality."""
    m, n = A.shape
    keywords: dict[str, Any] = {}
    if rng.random() < 0.3:
        keywords["weights"] = np.r_[1, rng.integers(0, 4, m - 1)] if rng.random() < 0.5 else rng.random(m)
    if rng.random() < 0.2:
        keywords["sigma"] = np.exp(rng.normal(size=m))
    if rng.random() < 0.3:
        keywords["ridge"] = 10 ** rng.uniform(-4, 3) * ((rng.random(n) < 0.7) if rng.random() < 0.3 else 1)

    def room(size: np.ndarray) -> np.ndarray:
        return size * rng.choice([0, 0.01, 1, np.inf], len(size))

    if rng.random() < 0.5:
        keywords["bounds"] = (x - room(units), x + room(units))
    if rng.random() < 0.4:
        C = rng.normal(size=(rng.integers(1, 2 * n + 1), n)) / units * (rng.random(n) < 0.8)
        size = np.ones(len(C))
        limits = LinearConstraint(C, C @ x - room(size), C @ x + room(size))
        keywords["constraints"] = [limits, limits] if rng.random() < 0.2 else [limits]
    return keywords
