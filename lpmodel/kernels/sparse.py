"""Products with a block of rows in CSR form."""

import numpy as np

from .compensated import Csr
from .compiler import exact_kernel


@exact_kernel
def dense_gram(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, n: int, d: np.ndarray) -> np.ndarray:
    """The lower triangle of AᵀDA. Each row's columns must be sorted."""
    gram = np.zeros((n, n))
    for i in range(len(d)):
        for j in range(starts[i], starts[i + 1]):
            weighted = d[i] * values[j]
            for k in range(starts[i], j + 1):
                gram[columns[j], columns[k]] += weighted * values[k]
    return gram


@exact_kernel
def fill_gram(A: Csr, transposed: Csr, d: np.ndarray, gram: Csr) -> None:
    """Overwrite the values of `gram`, which has the pattern of the lower triangle of AᵀDA. Columns must be sorted."""
    (starts, columns, values), (t_starts, t_rows, t_values), (out_starts, out_columns, out) = A, transposed, gram
    row = np.zeros(len(t_starts) - 1)
    for j in range(len(row)):
        for place in range(t_starts[j], t_starts[j + 1]):
            i = t_rows[place]
            weighted = d[i] * t_values[place]
            for other in range(starts[i], starts[i + 1]):
                if columns[other] > j:
                    break
                row[columns[other]] += weighted * values[other]
        for place in range(out_starts[j], out_starts[j + 1]):
            out[place], row[out_columns[place]] = row[out_columns[place]], 0.0


@exact_kernel
def column_counts(starts: np.ndarray, columns: np.ndarray, most: float) -> np.ndarray:
    """The entries below the diagonal in each column of the Cholesky factor of a symmetric pattern.

    It walks the elimination tree, and gives up once it has counted more than `most` in all.
    """
    n = len(starts) - 1
    parent, seen, counts = np.full(n, -1), np.full(n, -1), np.zeros(n)
    total = 0.0
    for j in range(n):
        seen[j] = j
        for place in range(starts[j], starts[j + 1]):
            i = columns[place]
            while i < j and seen[i] != j:
                if parent[i] < 0:
                    parent[i] = j
                counts[i] += 1.0
                total += 1.0
                seen[i] = j
                i = parent[i]
        if total > most:
            break
    return counts


@exact_kernel
def independent_set(starts: np.ndarray, columns: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Nodes of a symmetric pattern of which no two are linked, taken greedily from `order`."""
    chosen, blocked = np.zeros(len(starts) - 1, np.bool_), np.zeros(len(starts) - 1, np.bool_)
    for j in order:
        if not blocked[j]:
            chosen[j] = True
            for place in range(starts[j], starts[j + 1]):
                blocked[columns[place]] = True
    return chosen


@exact_kernel
def times(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = A x."""
    place = np.uint64(0)
    for i in range(len(out)):
        total, end = 0.0, np.uint64(starts[i + 1])
        while place < end:
            total += values[place] * x[np.uint64(columns[place])]
            place += np.uint64(1)
        out[i] = total


@exact_kernel
def add_transposed_times(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, y: np.ndarray, out: np.ndarray
) -> None:
    """out += Aᵀy."""
    place = np.uint64(0)
    for i in range(len(starts) - 1):
        multiplier, end = y[i], np.uint64(starts[i + 1])
        while place < end:
            out[np.uint64(columns[place])] += values[place] * multiplier
            place += np.uint64(1)
