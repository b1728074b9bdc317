"""Products with the matrix T_j(t_i) of Chebyshev polynomials, which is never formed.

Each kernel runs the recurrence T_(j+1) = 2t·T_j − T_(j−1) over a short tile of points, vectorised across the points.
"""

import numpy as np

from .compiler import kernel

_TILE = 512


@kernel
def evaluate(t: np.ndarray, x: np.ndarray, absolute: bool) -> np.ndarray:
    """Σ_j x_j·T_j(t), or Σ_j x_j·|T_j(t)|."""
    values, older, newer = np.zeros(len(t)), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, len(t), _TILE):
        points, out = t[start : start + _TILE], values[start : start + _TILE]
        for i in range(len(points)):
            older[i], newer[i] = points[i], 1.0  # T_(−1) = T_1
        for j in range(len(x)):
            coefficient = x[j]
            for i in range(len(points)):
                current = newer[i]
                out[i] += coefficient * (abs(current) if absolute else current)
                newer[i] = 2.0 * points[i] * current - older[i]
                older[i] = current
    return values


@kernel
def moments(t: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Σ_i weights_i·T_j(t_i) for j < count, and the sums of the terms' absolute values."""
    sums, sizes, older, newer = np.zeros(count), np.zeros(count), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, len(t), _TILE):
        points, tile = t[start : start + _TILE], weights[start : start + _TILE]
        for i in range(len(points)):
            older[i], newer[i] = points[i] * tile[i], tile[i]
        for j in range(count):
            total = size = 0.0
            for i in range(len(points)):
                current = newer[i]
                total += current
                size += abs(current)
                newer[i] = 2.0 * points[i] * current - older[i]
                older[i] = current
            sums[j] += total
            sizes[j] += size
    return sums, sizes
