"""Products with the matrix T_j(t_i) of Chebyshev polynomials, which is never formed.

Each kernel runs the recurrence T_(j+1) = 2t·T_j − T_(j−1) over a short tile of points, vectorised across the points.
It takes five degrees for each visit to the tile, since loads and stores cost more than the arithmetic.
"""

import numpy as np

from .compiler import inline, kernel

_TILE = 512


@inline
def _next_five(t: float, older: float, newer: float) -> tuple[float, float, float, float, float]:
    first = 2.0 * t * newer - older
    second = 2.0 * t * first - newer
    third = 2.0 * t * second - first
    fourth = 2.0 * t * third - second
    return first, second, third, fourth, 2.0 * t * fourth - third


@kernel
def evaluate(t: np.ndarray, x: np.ndarray, absolute: bool) -> np.ndarray:
    """Σ_j x_j·T_j(t), or Σ_j x_j·|T_j(t)|."""
    values, older, newer = np.empty(len(t)), np.empty(_TILE), np.empty(_TILE)
    padded = np.zeros(len(x) + 4)
    for j in range(len(x)):
        padded[j] = x[j]
    for start in range(0, len(t), _TILE):
        points, out = t[start : start + _TILE], values[start : start + _TILE]
        for i in range(len(points)):
            older[i], newer[i], out[i] = points[i], 1.0, 0.0  # T_(−1) = T_1
        for j in range(0, len(x), 5):
            x0, x1, x2, x3, x4 = padded[j], padded[j + 1], padded[j + 2], padded[j + 3], padded[j + 4]
            for i in range(len(points)):
                a = newer[i]
                b, c, d, e, newer[i] = _next_five(points[i], older[i], a)
                older[i] = e
                if absolute:
                    a, b, c, d, e = abs(a), abs(b), abs(c), abs(d), abs(e)
                out[i] += x0 * a + x1 * b + x2 * c + x3 * d + x4 * e
    return values


@kernel
def moments(t: np.ndarray, weights: np.ndarray, count: int, absolute: bool) -> np.ndarray:
    """Σ_i weights_i·T_j(t_i) for j < count, or the sums of the terms' absolute values."""
    sums, older, newer = np.zeros(count + 4), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, len(t), _TILE):
        points, tile = t[start : start + _TILE], weights[start : start + _TILE]
        for i in range(len(points)):
            older[i], newer[i] = points[i] * tile[i], tile[i]
        for j in range(0, count, 5):
            s0 = s1 = s2 = s3 = s4 = 0.0
            for i in range(len(points)):
                a = newer[i]
                b, c, d, e, newer[i] = _next_five(points[i], older[i], a)
                older[i] = e
                if absolute:
                    a, b, c, d, e = abs(a), abs(b), abs(c), abs(d), abs(e)
                s0, s1, s2, s3, s4 = s0 + a, s1 + b, s2 + c, s3 + d, s4 + e
            for offset, total in enumerate((s0, s1, s2, s3, s4)):
                sums[j + offset] += total
    return sums[:count]
