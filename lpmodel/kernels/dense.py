"""Products with a block of dense rows, in any memory order."""

import numpy as np

from .compiler import kernel
from .lanes import WIDTH
from .padded import TILE, add_gram, empty, zeros


@kernel
def weighted_gram(A: np.ndarray, d: np.ndarray) -> np.ndarray:
    """AᵀDA, in tiles that stay in the first-level cache. It skips the rows of zero weight."""
    m, n = A.shape
    H, tile, weights, rows = zeros(n, n), zeros(n, TILE + 1), zeros(1, TILE + 1)[0], np.empty(TILE + 1, np.uint64)
    filled = 0
    for i in range(m):
        rows[filled], weights[filled] = i, d[i]
        filled += d[i] != 0.0
        if filled == TILE or i == m - 1:
            for j in range(n):
                column, source = tile[j], A[:, j]
                for place in range(filled):
                    column[place] = source[rows[place]]
            for place in range(filled, TILE):
                weights[place] = 0.0
            add_gram(tile, 0, weights[: (filled + WIDTH - 1) // WIDTH * WIDTH], H)
            filled = 0
    for j in range(n):
        for i in range(j):
            H[i, j] = H[j, i]
    return H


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


@kernel
def audit_by_columns(A: np.ndarray, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for rows that are too short to vectorise, or not contiguous."""
    m, n = A.shape
    row_size, product, column_size, column = np.zeros(m), np.zeros(n), np.zeros(n), empty(1, 2 * TILE)[0]
    for start in range(0, m, 2 * TILE):
        sizes, multipliers = row_size[start : start + 2 * TILE], y[start : start + 2 * TILE]
        for j in range(n):
            source, size, run, terms = A[start:, j], x_size[j], 0.0, 0.0
            for i in range(len(sizes)):
                column[i] = source[i]
            for i in range(len(sizes)):
                sizes[i] += abs(column[i]) * size
                run += column[i] * multipliers[i]
                terms += abs(column[i] * multipliers[i])
            product[j] += run
            column_size[j] += terms
    return row_size, product, column_size
