"""The per-row algebra of the interior-point method.

A row has u, v > 0 with u − v = r, and the multipliers z_u, z_v > 0 of those two bounds. Write s = u + v,
g = (z_u + z_v)/2 and y = (z_v − z_u)/2. On the central path u·z_u = v·z_v = μ and g = (s/t)^(p − 1), the gradient of
Σs^p in the unit t. That last condition is linearised in logarithms, with alpha = 1/p and beta = 1 − 1/p:

    alpha·dg/g − beta·(ds/s − dt/t) = beta·log(s/t) − alpha·log(g) =: defect/g

This form is as mild at p = 1000 as at p = 2, and is the linear program's at p = 1 (g = 1) and p = ∞ (s = t).
Eliminating du, dv, dz_u and dz_v leaves, with a = z_u/u, c = z_v/v and K = beta·g/s,

    dy = h + D·dr + w·dt/t,        D = (alpha·a·c + K·(a + c)) / (alpha·(a + c) + 4K)

in which no term cancels another. `state` is (u, v, z_u, z_v, defect) and `move` is (du, dv, dz_u, dz_v).
"""

import numpy as np

from .compiler import inline, kernel
from .elementary import bits, exp, from_bits, log

Arrays = tuple[np.ndarray, ...]


@kernel
def start(r: np.ndarray, state: Arrays, t: float, alpha: float) -> None:
    """A nearly central point with s = (|r|^p + t^p)^(1/p)."""
    u, v, z_u, z_v, _ = state
    p = 1.0 / max(alpha, 1e-300)
    for i in range(len(r)):
        size = abs(r[i])
        big, small = (size, t) if size > t else (t, size)
        growth = log(1.0 + exp(p * log(small / big)))
        s = big * exp(alpha * growth)
        g = exp((p - 1.0) * log(big / t) + (1.0 - alpha) * growth) if size > t else exp((1.0 - alpha) * growth)
        near = max(s - size, 1e-12 * s) / 2
        u[i], v[i] = (near + size, near) if r[i] > 0 else (near, near + size)
        z_u[i], z_v[i] = 2 * g * v[i] / s, 2 * g * u[i] / s


@kernel
def advance(state: Arrays, move: Arrays, y: np.ndarray, primal: float, dual: float, barrier: float) -> None:
    """Take the step and write y. With `barrier` > 0, z is then reset to that μ over u and v."""
    u, v, z_u, z_v, _ = state
    du, dv, dz_u, dz_v = move
    for i in range(len(u)):
        u[i] += primal * du[i]
        v[i] += primal * dv[i]
        lower, upper = z_u[i] + dual * dz_u[i], z_v[i] + dual * dz_v[i]
        y[i] = (upper - lower) / 2
        z_u[i] = barrier / u[i] if barrier > 0 else lower
        z_v[i] = barrier / v[i] if barrier > 0 else upper


@kernel
def linearise(state: Arrays, t: float, alpha: float) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """Write the defect. Returns D, w, Σ(u·z_u + v·z_v), Σs·g, and the coefficient of dt/t in −Σs·dg."""
    u, v, z_u, z_v, defect = state
    D, w = np.empty(len(u)), np.empty(len(u))
    beta, inverse = 1.0 - alpha, 1.0 / t
    products = weight = corner = 0.0
    for i in range(len(u)):
        s, g = u[i] + v[i], (z_u[i] + z_v[i]) / 2
        defect[i] = g * (beta * log(s * inverse) - alpha * log(g))
        products += u[i] * z_u[i] + v[i] * z_v[i]
        weight += s * g
    for i in range(len(u)):
        s, g = u[i] + v[i], (z_u[i] + z_v[i]) / 2
        a, c, K = z_u[i] / u[i], z_v[i] / v[i], beta * g / s
        pivot = 1.0 / (alpha * (a + c) + 4 * K)
        D[i] = (alpha * a * c + K * (a + c)) * pivot
        w[i] = (a - c) * beta * g * pivot
        corner += s * (a + c) * beta * g * pivot
    return D, w, products, weight, corner


@inline
def _targets(
    u: float, v: float, z_u: float, z_v: float, du: float, dv: float, dz_u: float, dz_v: float, mu: float, second: float
) -> tuple[float, float]:
    """The right sides of the two complementarity equations, divided by u and v."""
    return (mu - second * du * dz_u) / u - z_u, (mu - second * dv * dz_v) / v - z_v


@kernel
def right_side(state: Arrays, move: Arrays, second: float, alpha: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """y + h for the target μ = 0, the change of h per unit of μ, and the same pair for the constant in Σs·dg.

    `second` weighs the products of the predictor, which `move` holds.
    """
    u, v, z_u, z_v, defect = state
    du, dv, dz_u, dz_v = move
    base, per_mu = np.empty(len(u)), np.empty(len(u))
    beta = 1.0 - alpha
    constant = constant_per_mu = 0.0
    for i in range(len(u)):
        s, g = u[i] + v[i], (z_u[i] + z_v[i]) / 2
        over_u, over_v = 1.0 / u[i], 1.0 / v[i]
        a, c, K = z_u[i] * over_u, z_v[i] * over_v, beta * g / s
        pivot = 1.0 / (alpha * (a + c) + 4 * K)
        e_u, e_v = _targets(u[i], v[i], z_u[i], z_v[i], du[i], dv[i], dz_u[i], dz_v[i], 0.0, second)
        on_u, on_v = (alpha * c + 2 * K) * pivot, (alpha * a + 2 * K) * pivot
        base[i] = (z_v[i] - z_u[i]) / 2 + on_v * e_v - on_u * e_u - (a - c) * defect[i] * pivot
        per_mu[i] = on_v * over_v - on_u * over_u
        constant += (2 * beta * g * (e_u + e_v) + s * (a + c) * defect[i]) * pivot
        constant_per_mu += 2 * beta * g * (over_u + over_v) * pivot
    return base, per_mu, constant, constant_per_mu


@kernel
def expand(
    state: Arrays, move: Arrays, fitted: np.ndarray, dt: float, mu: float, second: float, alpha: float
) -> tuple[float, float, float, float, float]:
    """Overwrite `move` with the direction in which r changes by −fitted and log t by dt.

    Returns the largest relative decrease of a primal and of a dual variable, and the coefficients of
    Σ(u·z_u + v·z_v) in the primal step, the dual step and their product.
    """
    u, v, z_u, z_v, defect = state
    du, dv, dz_u, dz_v = move
    beta = 1.0 - alpha
    primal = dual = 0
    by_primal = by_dual = by_both = 0.0
    for i in range(len(u)):
        s, g = u[i] + v[i], (z_u[i] + z_v[i]) / 2
        over_u, over_v = 1.0 / u[i], 1.0 / v[i]
        a, c, K = z_u[i] * over_u, z_v[i] * over_v, beta * g / s
        pivot = 1.0 / (alpha * (a + c) + 4 * K)
        e_u, e_v = _targets(u[i], v[i], z_u[i], z_v[i], du[i], dv[i], dz_u[i], dz_v[i], mu, second)
        common = alpha * (e_u + e_v) + 2 * (beta * g * dt - defect[i])
        up = (common - fitted[i] * (alpha * c + 2 * K)) * pivot
        down = (common + fitted[i] * (alpha * a + 2 * K)) * pivot
        lower, upper = e_u - a * up, e_v - c * down
        du[i], dv[i], dz_u[i], dz_v[i] = up, down, lower, upper
        primal = max(primal, max(bits(-up * over_u), bits(-down * over_v)))
        dual = max(dual, max(bits(-lower / z_u[i]), bits(-upper / z_v[i])))
        by_primal += up * z_u[i] + down * z_v[i]
        by_dual += u[i] * lower + v[i] * upper
        by_both += up * lower + down * upper
    return from_bits(primal), from_bits(dual), by_primal, by_dual, by_both
