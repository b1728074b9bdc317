"""The per-row algebra of the interior-point method.

A row has u, v > 0 with u − v = r, and the multipliers z_u, z_v > 0 of those two bounds. With the tilt a on positive
residuals and c on negative ones, write s = a·u + c·v, g = (z_u + z_v)/(a + c) and y = (a·z_v − c·z_u)/(a + c). On the
central path u·z_u = v·z_v = μ, and g is the term's gradient, a multiple of s^(p − 1). That last condition is linearised
in logarithms, with alpha = 1/p, beta = 1 − 1/p, and one number kappa for the whole term:

    alpha·dg/g − beta·ds/s = dkappa + (kappa − alpha·log(g) + beta·log(s)) =: dkappa + defect/g

This form is as mild at p = 1000 as at p = 2, and is the linear program's at p = 1 (g fixed) and p = ∞ (s fixed).
Eliminating du, dv, dz_u and dz_v leaves, with d_u = z_u/u, d_v = z_v/v and K = (a + c)·beta·g/s,

    dy = h + D·dr + w·dkappa,        D = (alpha·d_u·d_v + K·(a²·d_v + c²·d_u)/(a + c)) / (P + N)

where P = alpha·d_u + a·K and N = alpha·d_v + c·K, so that no term cancels another. The term's mass Σ s·g changes by
constant + Σ w·dr + corner·dkappa. `state` is (u, v, z_u, z_v, defect), `move` is (du, dv, dz_u, dz_v), and `shape` is
(alpha, a, c).
"""

import numpy as np

from .compiler import inline, kernel
from .elementary import bits, exp, from_bits, log

Arrays = tuple[np.ndarray, ...]
Shape = tuple[float, float, float]


@kernel
def start(r: np.ndarray, state: Arrays, width: float, slope: float, shape: Shape) -> None:
    """A nearly central point with s = (size^p + width^p)^(1/p) and g = slope·(s/width)^(p − 1)."""
    u, v, z_u, z_v, _ = state
    alpha, a, c = shape
    p = 1.0 / max(alpha, 1e-300)
    for i in range(len(r)):
        size = a * r[i] if r[i] > 0 else -c * r[i]
        big, small = (size, width) if size > width else (width, size)
        growth = log(1.0 + exp(p * log(small / big)))
        s = big * exp(alpha * growth)
        g = exp((p - 1.0) * log(big / width) + (1.0 - alpha) * growth) if size > width else exp((1.0 - alpha) * growth)
        near = max(s - size, 1e-12 * s) / (a + c)
        u[i], v[i] = (near + r[i], near) if r[i] > 0 else (near, near - r[i])
        share = (a + c) * slope * g / (u[i] + v[i])
        z_u[i], z_v[i] = share * v[i], share * u[i]


@kernel
def advance(state: Arrays, move: Arrays, y: np.ndarray, step: tuple[float, float, float], shape: Shape) -> None:
    """Take the (primal, dual) step and write y. A positive third part then resets z to that μ over u and v."""
    u, v, z_u, z_v, _ = state
    du, dv, dz_u, dz_v = move
    (primal, dual, barrier), (_, a, c) = step, shape
    of_v, of_u = a / (a + c), c / (a + c)
    for i in range(len(u)):
        u[i] += primal * du[i]
        v[i] += primal * dv[i]
        lower, upper = z_u[i] + dual * dz_u[i], z_v[i] + dual * dz_v[i]
        y[i] = of_v * upper - of_u * lower
        z_u[i] = barrier / u[i] if barrier > 0 else lower
        z_v[i] = barrier / v[i] if barrier > 0 else upper


@inline
def _row(u: float, v: float, z_u: float, z_v: float, shape: Shape) -> tuple[float, ...]:
    """s, g, d_u, d_v, P and N."""
    alpha, a, c = shape
    s, total, d_u, d_v = a * u + c * v, z_u + z_v, z_u * (1.0 / u), z_v * (1.0 / v)
    K = (1.0 - alpha) * total / s
    return s, total * (1.0 / (a + c)), d_u, d_v, alpha * d_u + a * K, alpha * d_v + c * K


@kernel
def linearise(state: Arrays, kappa: float, shape: Shape) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """Write the defect. Returns D, w, Σ(u·z_u + v·z_v), the mass and the corner."""
    u, v, z_u, z_v, defect = state
    alpha, a, c = shape
    D, w = np.empty(len(u)), np.empty(len(u))
    mean = 1.0 / (a + c)
    products = mass = corner = 0.0
    for i in range(len(u)):
        s, g = a * u[i] + c * v[i], (z_u[i] + z_v[i]) * mean
        defect[i] = g * (kappa + (1.0 - alpha) * log(s) - alpha * log(g))
        products += u[i] * z_u[i] + v[i] * z_v[i]
        mass += s * g
    for i in range(len(u)):
        s, g, d_u, d_v, P, N = _row(u[i], v[i], z_u[i], z_v[i], shape)
        pivot = 1.0 / (P + N)
        D[i] = (a * d_v * P + c * d_u * N) * mean * pivot
        w[i] = g * (a * d_v - c * d_u) * pivot
        corner += g * (s * (d_u + d_v) - g * (a + c) ** 2) * pivot
    return D, w, products, mass, corner


@inline
def _targets(
    u: float, v: float, z_u: float, z_v: float, du: float, dv: float, dz_u: float, dz_v: float, mu: float, second: float
) -> tuple[float, float]:
    """The right sides of the two complementarity equations, divided by u and v."""
    return (mu - second * du * dz_u) * (1.0 / u) - z_u, (mu - second * dv * dz_v) * (1.0 / v) - z_v


@kernel
def right_side(state: Arrays, move: Arrays, second: float, shape: Shape) -> tuple[np.ndarray, np.ndarray, float, float]:
    """y + h for the target μ = 0, the change of h per unit of μ, and the same pair for the mass's constant.

    `second` weighs the products of the predictor, which `move` holds.
    """
    u, v, z_u, z_v, defect = state
    du, dv, dz_u, dz_v = move
    _, a, c = shape
    base, per_mu = np.empty(len(u)), np.empty(len(u))
    of_v, of_u = a / (a + c), c / (a + c)
    constant = constant_per_mu = 0.0
    for i in range(len(u)):
        s, _, d_u, d_v, P, N = _row(u[i], v[i], z_u[i], z_v[i], shape)
        pivot, total, over_u, over_v = 1.0 / (P + N), z_u[i] + z_v[i], 1.0 / u[i], 1.0 / v[i]
        e_u, e_v = _targets(u[i], v[i], z_u[i], z_v[i], du[i], dv[i], dz_u[i], dz_v[i], 0.0, second)
        base[i] = of_v * z_v[i] - of_u * z_u[i] + (P * e_v - N * e_u + (a * d_v - c * d_u) * defect[i]) * pivot
        per_mu[i] = (P * over_v - N * over_u) * pivot
        constant += (total * (e_u + e_v) + (s * (d_u + d_v) - total * (a + c)) * defect[i]) * pivot
        constant_per_mu += total * (over_u + over_v) * pivot
    return base, per_mu, constant, constant_per_mu


@kernel
def expand(
    state: Arrays, move: Arrays, fitted: np.ndarray, dkappa: float, target: tuple[float, float], shape: Shape
) -> tuple[float, float, float, float, float]:
    """Overwrite `move` with the direction in which r changes by −fitted. `target` is μ and `second`.

    Returns the largest relative decrease of a primal and of a dual variable, and the coefficients of
    Σ(u·z_u + v·z_v) in the primal step, the dual step and their product.
    """
    u, v, z_u, z_v, defect = state
    du, dv, dz_u, dz_v = move
    (mu, second), (alpha, a, c) = target, shape
    primal = dual = 0
    by_primal = by_dual = by_both = 0.0
    for i in range(len(u)):
        _, g, d_u, d_v, P, N = _row(u[i], v[i], z_u[i], z_v[i], shape)
        pivot = 1.0 / (P + N)
        e_u, e_v = _targets(u[i], v[i], z_u[i], z_v[i], du[i], dv[i], dz_u[i], dz_v[i], mu, second)
        common = alpha * (e_u + e_v) - (a + c) * (g * dkappa + defect[i])
        up, down = (common - fitted[i] * N) * pivot, (common + fitted[i] * P) * pivot
        lower, upper = e_u - d_u * up, e_v - d_v * down
        du[i], dv[i], dz_u[i], dz_v[i] = up, down, lower, upper
        primal = max(primal, max(bits(-up * (1.0 / u[i])), bits(-down * (1.0 / v[i]))))
        dual = max(dual, max(bits(-lower / z_u[i]), bits(-upper / z_v[i])))
        by_primal += up * z_u[i] + down * z_v[i]
        by_dual += u[i] * lower + v[i] * upper
        by_both += up * lower + down * upper
    return from_bits(primal), from_bits(dual), by_primal, by_dual, by_both
