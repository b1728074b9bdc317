"""Per-row work of the Newton-type methods for 1 < p < ∞. `unit` is the size that residuals are measured against."""

import numpy as np

from .compiler import kernel
from .elementary import bits, from_bits, raise_to

# A residual smaller than this many units is taken to be this, where it is divided by.
_SMALLEST = 1e-30


@kernel
def step(r: np.ndarray, d: np.ndarray, length: float, g: np.ndarray, unit: float, p: float) -> tuple[float, ...]:
    """Write the gradient g = sign·|r′/unit|^(p − 1) at r′ = r − length·d.

    Returns r′ᵀg, dᵀg, Σd²·g/r′ and max|r′|: the objective along d, its slope and its curvature, up to constants.
    """
    inverse = 1.0 / unit
    value = slope = curvature = 0.0
    top = 0
    for i in range(len(r)):
        g[i] = abs(r[i] - length * d[i]) * inverse
    raise_to(g, p - 1.0)
    for i in range(len(r)):
        moved = r[i] - length * d[i]
        size = abs(moved)
        power = g[i]
        g[i] = signed = power if moved > 0 else (-power if moved < 0 else 0.0)
        value += size * power
        slope += d[i] * signed
        curvature += d[i] * d[i] * power / (size + _SMALLEST * unit)
        top = max(top, bits(size))
    return value, slope, curvature, from_bits(top)


@kernel
def settle(
    r: np.ndarray, d: np.ndarray, length: float, g: np.ndarray, y: np.ndarray, rescale: float, y_rescale: float
) -> tuple[float, float]:
    """Take the step in r and rescale g and y. Returns max|r·(g − y)| and max(|y| − |g|, 0)."""
    slackness = excess = 0
    for i in range(len(r)):
        r[i] -= length * d[i]
        g[i] *= rescale
        y[i] *= y_rescale
        slackness = max(slackness, bits(abs(r[i] * (g[i] - y[i]))))
        excess = max(excess, bits(abs(y[i]) - abs(g[i])))
    return from_bits(slackness), from_bits(excess)


@kernel
def weigh(
    r: np.ndarray, g: np.ndarray, y: np.ndarray, w: np.ndarray, eta: float, p: float, least: float, least_r: float
) -> None:
    """Write Li's weights |p·g − (1 − θ)·y|/|r| with θ = η/(0.99|g| + η); zero where they are below `least`.

    η = 0 gives Newton's (p − 1)·g/r.
    """
    for i in range(len(r)):
        size = 0.99 * abs(g[i])
        kept = g[i] if eta == 0.0 else size / (size + eta) * y[i]
        weight = abs(p * g[i] - kept) / max(abs(r[i]), least_r)
        w[i] = 0.0 if weight < least else weight


@kernel
def balance(rows: tuple, even: float) -> tuple[float, float, float]:
    """Write y = g − (w + even)·d for `rows` = (r, g, w, d, y). Returns rᵀy, dᵀg and max|d|."""
    r, g, w, d, y = rows
    level = slope = 0.0
    top = 0
    for i in range(len(r)):
        y[i] = multiplier = g[i] - (w[i] + even) * d[i]
        level += r[i] * multiplier
        slope += d[i] * g[i]
        top = max(top, bits(abs(d[i])))
    return level, slope, from_bits(top)


@kernel
def gradient(b: np.ndarray, fitted: np.ndarray, g: np.ndarray, p: float) -> float:
    """Write g = sign·|r|^(p − 1) at r = b − fitted, and return rᵀg."""
    for i in range(len(b)):
        g[i] = abs(b[i] - fitted[i])
    raise_to(g, p - 1.0)
    value = 0.0
    for i in range(len(b)):
        g[i] = np.copysign(g[i], b[i] - fitted[i])
        value += (b[i] - fitted[i]) * g[i]
    return value


@kernel
def total_curvature(r: np.ndarray, g: np.ndarray, least_r: float) -> float:
    """Σ g/r, where r is at least `least_r` in size."""
    total = 0.0
    for i in range(len(r)):
        total += abs(g[i]) / max(abs(r[i]), least_r)
    return total


@kernel
def lump(w: np.ndarray, sizes: np.ndarray, share: float) -> tuple[float, float]:
    """Clear w where w·sizes² is below this share of its mean. Returns the sum of that, and Σ sizes²."""
    total = light = squares = 0.0
    for i in range(len(w)):
        total, squares = total + w[i] * sizes[i] ** 2, squares + sizes[i] ** 2
    least = share * total / len(w)
    for i in range(len(w)):
        cleared = w[i] if w[i] * sizes[i] ** 2 < least else 0.0
        light, w[i] = light + cleared * sizes[i] ** 2, w[i] - cleared
    return light, squares
