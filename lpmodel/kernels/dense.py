"""Products with a block of dense rows."""

import numpy as np

from .compiler import kernel

_TILE = 128


@kernel
def gram(A: np.ndarray) -> np.ndarray:
    """AᵀA, in tiles that stay in the first-level cache and that BLAS multiplies without packing them."""
    n = A.shape[1]
    total, part = np.zeros((n, n)), np.empty((n, n))
    for start in range(0, len(A), _TILE):
        np.dot(A[start : start + _TILE].T, A[start : start + _TILE], part)
        _accumulate(total, part)
    return total


@kernel
def _accumulate(total: np.ndarray, part: np.ndarray) -> None:
    for j in range(len(total)):
        for k in range(len(total)):
            total[j, k] += part[j, k]


@kernel
def weighted_gram(A: np.ndarray, d: np.ndarray) -> np.ndarray:
    """AᵀDA, likewise, skipping the rows of zero weight."""
    m, n = A.shape
    total, part = np.zeros((n, n)), np.empty((n, n))
    plain, weighted = np.empty((_TILE, n)), np.empty((_TILE, n))
    filled = 0
    for i in range(m):
        weight = d[i]
        if weight != 0.0:
            for j in range(n):
                plain[filled, j] = A[i, j]
                weighted[filled, j] = weight * A[i, j]
            filled += 1
        if filled == _TILE or (filled > 0 and i == m - 1):
            np.dot(plain[:filled].T, weighted[:filled], part)
            filled = 0
            _accumulate(total, part)
    return total


@kernel
def audit(A: np.ndarray, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """|A|·x_size, Aᵀy and |A|ᵀ|y|. Aᵀy is summed in short runs, which keeps its error to a few roundings."""
    m, n = A.shape
    row_size, product, column_size, run = np.empty(m), np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(m):
        total, multiplier = 0.0, y[i]
        for j in range(n):
            total += abs(A[i, j]) * x_size[j]
            run[j] += A[i, j] * multiplier
            column_size[j] += abs(A[i, j] * multiplier)
        row_size[i] = total
        if i % 64 == 63 or i == m - 1:
            for j in range(n):
                product[j] += run[j]
                run[j] = 0.0
    return row_size, product, column_size
