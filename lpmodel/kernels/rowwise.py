"""Products with short rows that follow each other in memory. BLAS spends longer on starting such a row than on it."""

import numpy as np

from .compiler import kernel, leaf
from .lanes import WIDTH, absolute, load, load_some, multiply_add, repeated, store, summed
from .padded import zeros

# Rows that are worked on together. Sums over so few have an error of a few roundings.
_RUN = 64


@leaf
def _add_outer_products(left: np.ndarray, right: np.ndarray, count: int, n: int, H: np.ndarray) -> None:
    """Add leftᵀ·right to H on and below its diagonal, for an even count of rows, in blocks of 4 × WIDTH."""
    stride, zero, one = H.shape[1], repeated(0.0), repeated(1.0)
    for j in range(0, n, 4):
        for start in range(0, j + 1, WIDTH):
            a = b = c = d = e = f = g = h = zero
            for place in range(0, count * stride, 2 * stride):
                u, v = load(right, place + start), load(right, place + stride + start)
                first, second, at = np.uint64(place + j), np.uint64(place + stride + j), np.uint64
                a = multiply_add(repeated(left[first]), u, a)
                b = multiply_add(repeated(left[first + at(1)]), u, b)
                c = multiply_add(repeated(left[first + at(2)]), u, c)
                d = multiply_add(repeated(left[first + at(3)]), u, d)
                e = multiply_add(repeated(left[second]), v, e)
                f = multiply_add(repeated(left[second + at(1)]), v, f)
                g = multiply_add(repeated(left[second + at(2)]), v, g)
                h = multiply_add(repeated(left[second + at(3)]), v, h)
            _add_to(H, j * stride + start, multiply_add(one, a, e))
            _add_to(H, (j + 1) * stride + start, multiply_add(one, b, f))
            _add_to(H, (j + 2) * stride + start, multiply_add(one, c, g))
            _add_to(H, (j + 3) * stride + start, multiply_add(one, d, h))


@leaf
def _add_to(array: np.ndarray, place: int, lanes: np.ndarray) -> None:
    store(array, place, multiply_add(repeated(1.0), lanes, load(array, place)))


@kernel
def gram(A: np.ndarray, d: np.ndarray) -> np.ndarray:
    """AᵀDA, or AᵀA if d is empty. It skips the rows of zero weight."""
    m, n = A.shape
    width = (n + WIDTH - 1) // WIDTH * WIDTH
    H, copies, rows = zeros(width, n), zeros(2, _RUN // 2 * width), np.empty(m + 1, np.int64)
    plain, weighted, count = copies[0], copies[1], 0
    for i in range(m):
        rows[count] = i
        count += len(d) == 0 or d[i] != 0.0
    for first in range(0, count, _RUN // 2):
        filled = min(_RUN // 2, count - first)
        for place in range(filled + filled % 2):
            i = rows[first + min(place, filled - 1)]
            weight = repeated(0.0 if place == filled else d[i] if len(d) else 1.0)
            for j in range(0, n, WIDTH):
                values = load_some(A, i * n + j, n - j)
                store(plain, place * width + j, values)
                store(weighted, place * width + j, multiply_add(weight, values, repeated(0.0)))
        _add_outer_products(plain, weighted, filled + filled % 2, n, H)
    for j in range(n):
        for i in range(j):
            H[i, j] = H[j, i]
    return H


@kernel
def times(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A x, for rows of at most WIDTH entries, as in all that follows."""
    m, n = A.shape
    out, factors = np.empty(m), load_some(x, 0, n)
    for i in range(m):
        out[i] = summed(multiply_add(load_some(A, i * n, n), factors, repeated(0.0)))
    return out


@kernel
def audit(A: np.ndarray, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `dense.audit`."""
    m, n = A.shape
    row_size, sums, sizes = np.empty(m), zeros(2, n), load_some(x_size, 0, n)
    for first in range(0, m, _RUN):
        product = terms = zero = repeated(0.0)
        for i in range(np.uint64(first), np.uint64(min(first + _RUN, m))):
            row, multiplier = load_some(A, np.int64(i) * n, n), repeated(y[i])
            row_size[i] = summed(multiply_add(absolute(row), sizes, zero))
            product = multiply_add(row, multiplier, product)
            terms = multiply_add(absolute(row), absolute(multiplier), terms)
        _add_to(sums, 0, product)
        _add_to(sums, WIDTH, terms)
    return row_size, sums[0, :n], sums[1, :n]
