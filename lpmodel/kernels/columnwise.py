"""Products with a block of rows in which the entries of each column follow each other."""

import numpy as np

from .compiler import kernel
from .lanes import WIDTH, absolute, load, load_some, multiply_add, prefetch, repeated, store, summed
from .padded import TILE, add_gram, zeros
from .rowwise import mirror, weighed_rows


@kernel
def gram(A: np.ndarray, d: np.ndarray) -> np.ndarray:
    """As `rowwise.gram`, in tiles that stay in the first-level cache."""
    n, step, (rows, count) = A.shape[1], A.strides[1] // 8, weighed_rows(d, len(A))
    H, tile, weights = zeros(n, n), zeros(n, TILE + 1), zeros(1, TILE)[0]
    for first in range(0, count, TILE):
        own = rows[first : min(first + TILE, count)]
        for i in range(len(own)):
            weights[i] = d[np.uint64(own[i])] if len(d) else 1.0
        for i in range(len(own), TILE):
            weights[i] = 0.0
        for j in range(n):
            column, source = tile[j], j * step + own[0]
            if own[-1] - own[0] < len(own):
                for i in range(0, len(own), WIDTH):
                    store(column, i, load_some(A, source + i, len(own) - i))
                    prefetch(A, source + i + TILE)
            else:
                for i in range(len(own)):
                    column[i] = A[np.uint64(own[i]), j]
        add_gram(tile, 0, weights[: (len(own) + WIDTH - 1) // WIDTH * WIDTH], H)
    mirror(H, n)
    return H


@kernel
def audit(A: np.ndarray, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `rowwise.audit`."""
    (m, n), step = A.shape, A.strides[1] // 8
    row_size, sums = zeros(1, m)[0], zeros(2, n)
    for start in range(0, m, 2 * TILE):
        for j in range(n):
            size, product, terms = repeated(x_size[j]), repeated(0.0), repeated(0.0)
            for i in range(start, min(start + 2 * TILE, m), WIDTH):
                column, multipliers = load_some(A, j * step + i, m - i), load_some(y, i, m - i)
                prefetch(A, j * step + i + 2 * TILE)
                store(row_size, i, multiply_add(absolute(column), size, load(row_size, i)))
                product = multiply_add(column, multipliers, product)
                terms = multiply_add(absolute(column), absolute(multipliers), terms)
            sums[0, j] += summed(product)
            sums[1, j] += summed(terms)
    return row_size[:m], sums[0, :n], sums[1, :n]
