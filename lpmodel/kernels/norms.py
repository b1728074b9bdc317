"""Norms without overflow, and the per-row terms of the optimality conditions."""

import numpy as np

from .compiler import kernel
from .elementary import TINY, bits, exp, from_bits, log


@kernel
def power_sum(values: np.ndarray, p: float) -> tuple[float, float]:
    """top = max|values|, and Σ(|values|/top)^p."""
    word = 0
    for i in range(len(values)):
        word = max(word, bits(abs(values[i])))
    top = from_bits(word)
    if p == np.inf or not 0.0 < top < np.inf:
        return top, 1.0
    total = 0.0
    inverse = 1.0 / max(top, TINY)
    if p == 1.0 or p == 2.0:
        for i in range(len(values)):
            ratio = abs(values[i]) * inverse
            total += ratio if p == 1.0 else ratio * ratio
    else:
        logs = np.empty(len(values))
        for i in range(len(values)):
            size = abs(values[i])
            # Exactly 1 at the top, where a rounding error would be raised to the power p.
            logs[i] = p * log(1.0 if size == top else size * inverse)
        for i in range(len(values)):
            total += exp(logs[i])
    return max(top, TINY), total


@kernel
def gradient(r: np.ndarray, unit: float, p: float) -> np.ndarray:
    """|r/unit|^(p − 1)."""
    g = np.empty(len(r))
    inverse = 1.0 / unit
    for i in range(len(r)):
        g[i] = (p - 1.0) * log(abs(r[i]) * inverse)
    for i in range(len(r)):
        g[i] = exp(g[i])
    return g


@kernel
def split_residuals(
    u: np.ndarray, v: np.ndarray, z_u: np.ndarray, z_v: np.ndarray, y: np.ndarray, g: np.ndarray
) -> tuple[float, float, float]:
    """Stationarity and complementarity, weighted by the variables, and their common denominator (u + v)ᵀg."""
    stationarity = complementarity = total = 0.0
    for i in range(len(u)):
        stationarity += abs(u[i] * (g[i] - y[i] - z_u[i])) + abs(v[i] * (g[i] + y[i] - z_v[i]))
        complementarity += abs(u[i] * z_u[i]) + abs(v[i] * z_v[i])
        total += (u[i] + v[i]) * g[i]
    return stationarity, complementarity, total


@kernel
def unsplit_residuals(r: np.ndarray, y: np.ndarray, multiple: float, g: np.ndarray) -> tuple[float, float, float]:
    """`split_residuals` for multiple·y, at u = max(r, 0), v = max(−r, 0), z_u = max(g − y, 0), z_v = max(g + y, 0)."""
    stationarity = complementarity = total = 0.0
    for i in range(len(r)):
        excess = abs(r[i]) * g[i] - r[i] * multiple * y[i]
        stationarity += -excess if excess < 0.0 else 0.0
        complementarity += 0.0 if excess < 0.0 else excess
        total += abs(r[i]) * g[i]
    return stationarity, complementarity, total
