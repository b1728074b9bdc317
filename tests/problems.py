"""Data and independent answers shared by the tests of the core."""

import numpy as np
from scipy.optimize import linprog

INF = np.inf
POWERS = [1, 1.0001, 1.1, 1.5, 2, 3, 8, 50, 1000, INF]


def noisy(m=120, n=4, seed=0):
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(m), rng.normal(size=(m, n - 1))]
    return A, A @ rng.normal(size=n) + rng.standard_t(3, size=m)


def norm(v, p):
    top = np.abs(v).max()
    return top if p == INF or top == 0 else top * np.sum((np.abs(v) / top) ** p) ** (1 / p)


def planted(p, m=80, n=5, seed=0):
    """A, b and the unique optimum x: the residuals are chosen first, and A is made orthogonal to their multipliers."""
    rng = np.random.default_rng(seed)
    r = rng.uniform(0.2, 1, m) * rng.choice([-1, 1], m)
    if p == 1:
        y = np.sign(r)
        r[:n], y[:n] = 0, rng.uniform(-0.7, 0.7, n)
    elif p == INF:
        r[: n + 1] = 1.2 * np.sign(r[: n + 1])
        y = np.sign(r) * rng.uniform(0.5, 1, m) * (np.arange(m) <= n)
    else:
        r[: 2 * n] = np.sign(r[: 2 * n]) * (1 - rng.random(2 * n) / p / 2)
        y = np.sign(r) * np.abs(r) ** (p - 1)
    A, x = rng.normal(size=(m, n)), rng.normal(size=n)
    A -= np.outer(y, y @ A) / (y @ y)
    return A, A @ x + r, x


def by_highs(A, b, p, bounds=(None, None), A_ub=None, b_ub=None):
    """The optimal norm and x at p = 1 or ∞."""
    m, n = A.shape
    spread = np.eye(m) if p == 1 else np.ones((m, 1))
    extra = spread.shape[1]
    G, h = np.block([[A, -spread], [-A, -spread]]), np.r_[b, -b]
    if A_ub is not None:
        G, h = np.vstack([G, np.pad(A_ub, ((0, 0), (0, extra)))]), np.r_[h, b_ub]
    found = linprog(np.r_[np.zeros(n), np.ones(extra)], G, h, bounds=[bounds] * n + [(0, None)] * extra)
    return found.fun, found.x[:n]
