"""Products in double-double arithmetic: each number is `high` + `low`, and carries about 32 digits.

After Ogita, Rump and Oishi, "Accurate sum and dot product". A result is within a few eps² of its terms' total size.
Matrices in CSR form are given as (starts, columns, values).
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .compiler import exact_kernel

Pair = tuple[np.ndarray, np.ndarray]
Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


def _fused(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fma(*arguments)


# a·b + c with a single rounding.
fma: Any = intrinsic(lambda context, a, b, c: (types.float64(types.float64, types.float64, types.float64), _fused))


@exact_kernel
def _add_product(high: float, low: float, a: float, b_high: float, b_low: float) -> tuple[float, float]:
    product = a * b_high
    total = high + product
    back = total - high
    low += ((high - (total - back)) + (product - back)) + fma(a, b_low, fma(a, b_high, -product))
    # Folding `low` in at once keeps its own rounding from growing with the length of the sum.
    folded = total + low
    back = folded - total
    return folded, (total - (folded - back)) + (low - back)


@exact_kernel
def dense_times_vector(A: np.ndarray, x_high: np.ndarray, x_low: np.ndarray) -> Pair:
    m, n = A.shape
    high, low = np.zeros(m), np.zeros(m)
    for start in range(0, m, 64):  # rows side by side, since one row's sum is a chain that cannot be pipelined
        tile, tile_high, tile_low = A[start : start + 64], high[start : start + 64], low[start : start + 64]
        for j in range(n):
            first, second = x_high[j], x_low[j]
            for i in range(len(tile)):
                tile_high[i], tile_low[i] = _add_product(tile_high[i], tile_low[i], tile[i, j], first, second)
    return high, low


@exact_kernel
def vector_times_dense(A: np.ndarray, y_high: np.ndarray, y_low: np.ndarray) -> Pair:
    m, n = A.shape
    high, low = np.zeros(n), np.zeros(n)
    for i in range(m):
        first, second = y_high[i], y_low[i]
        for j in range(n):
            high[j], low[j] = _add_product(high[j], low[j], A[i, j], first, second)
    return high, low


@exact_kernel
def dense_times_matrix(A: np.ndarray, B_high: np.ndarray, B_low: np.ndarray) -> Pair:
    m, k = len(A), B_high.shape[1]
    high, low = np.zeros((m, k)), np.zeros((m, k))
    for i in range(m):
        for j in range(A.shape[1]):
            a = A[i, j]
            if a != 0.0:
                for c in range(k):
                    high[i, c], low[i, c] = _add_product(high[i, c], low[i, c], a, B_high[j, c], B_low[j, c])
    return high, low


@exact_kernel
def sparse_times_matrix(A: Csr, B_high: np.ndarray, B_low: np.ndarray) -> Pair:
    starts, columns, values = A
    m, k = len(starts) - 1, B_high.shape[1]
    high, low = np.zeros((m, k)), np.zeros((m, k))
    for i in range(m):
        for place in range(starts[i], starts[i + 1]):
            a, j = values[place], columns[place]
            for c in range(k):
                high[i, c], low[i, c] = _add_product(high[i, c], low[i, c], a, B_high[j, c], B_low[j, c])
    return high, low


@exact_kernel
def vector_times_sparse(A: Csr, n: int, y_high: np.ndarray, y_low: np.ndarray) -> Pair:
    starts, columns, values = A
    high, low = np.zeros(n), np.zeros(n)
    for i in range(len(y_high)):
        for place in range(starts[i], starts[i + 1]):
            j = columns[place]
            high[j], low[j] = _add_product(high[j], low[j], values[place], y_high[i], y_low[i])
    return high, low


@exact_kernel
def sparse_times_sparse(A: Csr, B: Csr, B_low: np.ndarray, k: int, result: Csr) -> None:
    """Overwrite the values of `result`, which has the pattern of A B, with that product rounded once."""
    (starts, columns, values), (b_starts, b_columns, B_high), (out_starts, out_columns, out) = A, B, result
    high, low = np.zeros(k), np.zeros(k)
    for i in range(len(starts) - 1):
        for place in range(starts[i], starts[i + 1]):
            j = columns[place]
            for other in range(b_starts[j], b_starts[j + 1]):
                c = b_columns[other]
                high[c], low[c] = _add_product(high[c], low[c], values[place], B_high[other], B_low[other])
        for place in range(out_starts[i], out_starts[i + 1]):
            c = out_columns[place]
            out[place], high[c], low[c] = high[c], 0.0, 0.0


@exact_kernel
def elementwise(a: np.ndarray, b_high: np.ndarray, b_low: np.ndarray) -> Pair:
    high, low = np.empty(len(a)), np.empty(len(a))
    for i in range(len(a)):
        high[i], low[i] = _add_product(0.0, 0.0, a[i], b_high[i], b_low[i])
    return high, low
