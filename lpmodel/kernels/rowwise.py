"""Products with short rows whose entries follow each other. BLAS spends longer on starting such a row than on it."""

import numpy as np

from .compiler import kernel, leaf
from .lanes import (
    WIDTH,
    absolute,
    load,
    load_one,
    load_some,
    multiply_add,
    prefetch,
    repeated,
    store,
    summed,
    transposed,
)
from .padded import zeros

# Rows that are worked on together. Sums over so few have an error of a few roundings.
_RUN = 64
# Values are fetched this far ahead of their use.
_AHEAD = 512


@leaf
def _add_to(array: np.ndarray, place: int, lanes: np.ndarray) -> None:
    store(array, place, multiply_add(repeated(1.0), lanes, load(array, place)))


@leaf
def _add_square(A: np.ndarray, rows: np.ndarray, weights: np.ndarray, j: int, k: int, H: np.ndarray) -> None:
    """Add to the square of H that starts at (j, k). Its rows beyond the last column of A repeat that column's."""
    n, step, stride, zero = A.shape[1], A.strides[0] // 8, H.shape[1], repeated(0.0)
    a = b = c = d = e = f = g = h = zero
    last = n - 1 - j
    for i in range(len(weights)):
        place = rows[i] * step + j
        u = multiply_add(load_some(A, place - j + k, n - k), repeated(weights[i]), zero)
        prefetch(A, rows[i + _RUN] * step + j)
        a, b = multiply_add(load_one(A, place), u, a), multiply_add(load_one(A, place + min(1, last)), u, b)
        c = multiply_add(load_one(A, place + min(2, last)), u, c)
        d = multiply_add(load_one(A, place + min(3, last)), u, d)
        if last >= 4:
            e, f = multiply_add(load_one(A, place + 4), u, e), multiply_add(load_one(A, place + min(5, last)), u, f)
            g = multiply_add(load_one(A, place + min(6, last)), u, g)
            h = multiply_add(load_one(A, place + min(7, last)), u, h)
    sums = a, b, c, d, e, f, g, h
    for i in range(WIDTH):
        _add_to(H, (j + i) * stride + k, sums[i])


@kernel
def weighed_rows(d: np.ndarray, m: int) -> tuple[np.ndarray, int]:
    """The numbers of the rows that have a weight, with some zeros after them, and how many they are."""
    rows, count = np.empty(m + _RUN, np.int64), 0
    for i in range(m):
        rows[count] = i
        count += len(d) == 0 or d[i] != 0.0
    for i in range(_RUN):
        rows[count + i] = 0
    return rows, count


@leaf
def mirror(H: np.ndarray, n: int) -> None:
    for j in range(n):
        for i in range(j):
            H[i, j] = H[j, i]


@kernel
def gram(A: np.ndarray, d: np.ndarray) -> np.ndarray:
    """AᵀDA in the leading rows and columns, or AᵀA if d is empty. It skips the rows of zero weight."""
    n, (rows, count) = A.shape[1], weighed_rows(d, len(A))
    H, weights = zeros(n + WIDTH, n), np.empty(_RUN)
    for first in range(0, count, _RUN):
        own, run = rows[first:], weights[: min(_RUN, count - first)]
        for i in range(len(run)):
            run[i] = d[np.uint64(own[i])] if len(d) else 1.0
        for j in range(0, n, WIDTH):
            for k in range(0, j + 1, WIDTH):
                _add_square(A, own, run, j, k, H)
    mirror(H, n)
    return H


@kernel
def times(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    (m, n), step = A.shape, A.strides[0] // 8
    out, first = np.empty(m), load_some(x, 0, n)
    for i in range(m):
        total = multiply_add(load_some(A, i * step, n), first, repeated(0.0))
        prefetch(A, i * step + _AHEAD)
        for j in range(WIDTH, n, WIDTH):
            total = multiply_add(load_some(A, i * step + j, n - j), load_some(x, j, n - j), total)
            prefetch(A, i * step + j + _AHEAD)
        out[i] = summed(total)
    return out


@kernel
def transposed_times(A: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For rows of at most WIDTH entries."""
    (m, n), step = A.shape, A.strides[0] // 8
    product = zeros(1, n)[0]
    for start in range(0, m, _RUN):
        run = y[start : start + _RUN]
        even = odd = repeated(0.0)  # two sums, so that neither waits for the other
        for i in range(len(run)):
            even, odd = odd, multiply_add(load_some(A, (start + i) * step, n), repeated(run[i]), even)
            prefetch(A, (start + i) * step + _AHEAD)
        _add_to(product, 0, multiply_add(repeated(1.0), even, odd))
    return product[:n]


@kernel
def audit(A: np.ndarray, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """|A|·x_size, Aᵀy and |A|ᵀ|y|."""
    (m, n), step = A.shape, A.strides[0] // 8
    row_size, sums, of_rows = np.empty(m), zeros(2, n), zeros(_RUN, WIDTH)
    for start in range(0, m, _RUN):
        run, zero = y[start : start + _RUN], repeated(0.0)
        for j in range(0, n, WIDTH):
            product, terms, sizes = zero, zero, load_some(x_size, j, n - j)
            for i in range(len(run)):
                place, multiplier = (start + i) * step + j, repeated(run[i])
                row = load_some(A, place, n - j)
                prefetch(A, place + _RUN * step)
                store(of_rows, i * WIDTH, multiply_add(absolute(row), sizes, load(of_rows, i * WIDTH) if j else zero))
                product = multiply_add(row, multiplier, product)
                terms = multiply_add(absolute(row), absolute(multiplier), terms)
            _add_to(sums[0], j, product)
            _add_to(sums[1], j, terms)
        own = row_size[start:]
        for i in range(len(run)):
            own[i] = summed(load(of_rows, i * WIDTH))
    return row_size, sums[0, :n], sums[1, :n]


@leaf
def load_columns(A: np.ndarray, out: np.ndarray) -> None:
    """out = Aᵀ, padded with zeros."""
    n, stride = A.shape[1], out.shape[1]
    for i in range(0, stride, WIDTH):
        for j in range(0, n, WIDTH):
            columns = transposed(
                (
                    _part(A, i, j), _part(A, i + 1, j), _part(A, i + 2, j), _part(A, i + 3, j),
                    _part(A, i + 4, j), _part(A, i + 5, j), _part(A, i + 6, j), _part(A, i + 7, j),
                )
            )  # fmt: skip
            for k in range(WIDTH):
                if j + k < n:
                    store(out, (j + k) * stride + i, columns[k])


@leaf
def _part(A: np.ndarray, i: int, j: int) -> np.ndarray:
    return load_some(A, i * (A.strides[0] // 8) + j, A.shape[1] - j if i < len(A) else 0)
