"""Linear algebra on small arrays whose last axis is padded with zeros to whole lanes.

A design is held by columns: C[j] is column j. Nothing here calls BLAS, whose calls cost more than a small product.
"""

import numpy as np

from .compiler import inline, kernel, leaf
from .lanes import WIDTH, load, multiply_add, repeated, store, summed

EPS = float(np.finfo(np.float64).eps)
# Rows of a design that are worked on together, so that they stay in the first-level cache.
TILE = 256


def padded(count: int) -> int:
    """Long rows get an odd number of lanes, which keeps them from competing for the same lines of the cache."""
    lanes = (count + WIDTH - 1) // WIDTH
    return WIDTH * (lanes | 1 if count > TILE else lanes)


_padded = inline(padded)


@kernel
def empty(rows: int, columns: int) -> np.ndarray:
    """A padded matrix that starts on a line of the cache. Not even its padding has values yet."""
    width = _padded(columns)
    flat = np.empty(rows * width + WIDTH)
    start = -np.int64(flat.ctypes.data // 8) % WIDTH
    return flat[start : start + rows * width].reshape((rows, width))


@kernel
def zeros(rows: int, columns: int) -> np.ndarray:
    matrix = empty(rows, columns)
    for place in range(0, matrix.size, WIDTH):
        store(matrix, place, repeated(0.0))
    return matrix


@leaf
def clear(target: np.ndarray) -> None:
    for i in range(0, len(target), WIDTH):
        store(target, i, repeated(0.0))


@leaf
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = repeated(0.0)
    for i in range(0, len(a), WIDTH):
        total = multiply_add(load(a, i), load(b, i), total)
    return summed(total)


@leaf
def add(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    for i in range(0, len(target), WIDTH):
        store(target, i, multiply_add(repeated(multiple), load(source, i), load(target, i)))


@leaf
def assign(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    for i in range(0, len(target), WIDTH):
        store(target, i, multiply_add(repeated(multiple), load(source, i), repeated(0.0)))


@leaf
def combine(C: np.ndarray, z: np.ndarray, out: np.ndarray, start: int) -> None:
    """out = z @ C[:, start : start + len(out)]."""
    stride, whole = C.shape[1], len(out) - len(out) % (4 * WIDTH)
    for i in range(0, whole, 4 * WIDTH):
        first = second = third = fourth = repeated(0.0)
        for j in range(len(C)):
            factor, place = repeated(z[j]), j * stride + start + i
            first = multiply_add(factor, load(C, place), first)
            second = multiply_add(factor, load(C, place + WIDTH), second)
            third = multiply_add(factor, load(C, place + 2 * WIDTH), third)
            fourth = multiply_add(factor, load(C, place + 3 * WIDTH), fourth)
        store(out, i, first)
        store(out, i + WIDTH, second)
        store(out, i + 2 * WIDTH, third)
        store(out, i + 3 * WIDTH, fourth)
    for i in range(whole, len(out), WIDTH):
        total = repeated(0.0)
        for j in range(len(C)):
            total = multiply_add(repeated(z[j]), load(C, j * stride + start + i), total)
        store(out, i, total)


@leaf
def add_products(C: np.ndarray, y: np.ndarray, out: np.ndarray, start: int) -> None:
    """out += C[:, start : start + len(y)] @ y, summed in short runs, which keeps the error to a few roundings."""
    stride, last = C.shape[1], len(C) - 1
    for run in range(0, len(y), 2 * TILE):
        for j in range(0, len(C), 4):
            first = second = third = fourth = repeated(0.0)
            for i in range(run, min(run + 2 * TILE, len(y)), WIDTH):
                factors, place = load(y, i), start + i
                first = multiply_add(factors, load(C, j * stride + place), first)
                second = multiply_add(factors, load(C, min(j + 1, last) * stride + place), second)
                third = multiply_add(factors, load(C, min(j + 2, last) * stride + place), third)
                fourth = multiply_add(factors, load(C, min(j + 3, last) * stride + place), fourth)
            _add_four(out, j, last, (first, second, third, fourth))


@leaf
def project(C: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = C @ y, and zero beyond that."""
    clear(out)
    add_products(C, y, out, 0)


@leaf
def _add_four(out: np.ndarray, j: int, last: int, sums: tuple) -> None:
    out[j] += summed(sums[0])
    if j + 1 <= last:
        out[j + 1] += summed(sums[1])
    if j + 2 <= last:
        out[j + 2] += summed(sums[2])
    if j + 3 <= last:
        out[j + 3] += summed(sums[3])


@leaf
def add_gram(C: np.ndarray, start: int, weights: np.ndarray, H: np.ndarray) -> None:
    """Add the lower triangle of C·diag(weights)·Cᵀ to H, for a tile of C from column `start`, in blocks of 2 × 4."""
    stride, last, zero = C.shape[1], len(C) - 1, repeated(0.0)
    for row in range(0, len(C), 2):
        upper, lower = row * stride + start, min(row + 1, last) * stride + start
        for j in range(0, min(row + 2, len(C)), 4):
            first = j * stride + start
            second, third = min(j + 1, last) * stride + start, min(j + 2, last) * stride + start
            fourth = min(j + 3, last) * stride + start
            a = b = c = d = e = f = g = h = zero
            for i in range(0, len(weights), WIDTH):
                u = multiply_add(load(weights, i), load(C, upper + i), zero)
                v = multiply_add(load(weights, i), load(C, lower + i), zero)
                a, e = multiply_add(u, load(C, first + i), a), multiply_add(v, load(C, first + i), e)
                b, f = multiply_add(u, load(C, second + i), b), multiply_add(v, load(C, second + i), f)
                c, g = multiply_add(u, load(C, third + i), c), multiply_add(v, load(C, third + i), g)
                d, h = multiply_add(u, load(C, fourth + i), d), multiply_add(v, load(C, fourth + i), h)
            _add_four(H[row], j, row, (a, b, c, d))
            if row < last:
                _add_four(H[row + 1], j, row + 1, (e, f, g, h))


@leaf
def transform(T: np.ndarray, C: np.ndarray, out: np.ndarray, start: int) -> None:
    """out = T @ C for a lower triangular T, in the tile from column `start`."""
    for j in range(len(T)):
        combine(C[: j + 1], T[j], out[j, start : start + TILE], start)


@kernel
def inverse_root(H: np.ndarray) -> np.ndarray:
    """The lower triangular T with T H Tᵀ = I, from the lower triangle of H. NaN if H is not positive definite."""
    k = len(H)
    space = zeros(k + 1, k)
    T, overlaps = space[:k], space[k]
    for j in range(k):
        project(T[:j], H[j], overlaps)
        combine(T[:j], overlaps, T[j], 0)
        T[j, j] = -1.0
        assign(T[j], -1.0 / np.sqrt(H[j, j] - dot(overlaps, overlaps)), T[j])
    return T
