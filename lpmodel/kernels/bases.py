"""Copy small designs by columns, and find an orthogonal basis for each. `small` says how they are held."""

import numpy as np

from .compiler import kernel, leaf
from .elementary import bits, from_bits
from .padded import TILE, add_gram, assign, empty, inverse_root, transform, zeros
from .rowwise import load_columns
from .small import LENGTHS, MAXIMA, SAFE

# The Gram matrix squares this condition number, and still gives a basis that is orthonormal to a few per cent.
_MOST_CONDITION = 1e6


@kernel
def load_designs(given: np.ndarray, A: np.ndarray) -> None:
    """Copy one design or as many as A holds, from rows whose entries follow each other."""
    for design in range(len(A)):
        load_columns(given[min(design, len(given) - 1)], A[design])


@leaf
def _survey(A: np.ndarray, scale: np.ndarray, H: np.ndarray, maxima: np.ndarray, scratch: np.ndarray) -> float:
    """Sum the Gram matrix H, and find the columns' maxima. Returns the least scale that is not zero."""
    least = bits(1.0)
    for start in range(0, len(scale), TILE):
        own = scale[start : start + TILE]
        squares = scratch[: len(own)]
        for i in range(len(own)):
            squares[i], least = own[i] ** 2, min(least, bits(own[i] or 1.0))
        add_gram(A, start, squares, H)
        for j in range(len(A)):
            column, top = A[j, start : start + TILE], bits(maxima[j])
            for i in range(len(own)):
                top = max(top, bits(abs(own[i] * column[i])))
            maxima[j] = from_bits(top)
    return from_bits(least)


@leaf
def _add_lengths(Q: np.ndarray, start: int, out: np.ndarray) -> None:
    for j in range(len(Q) if len(out) else 0):
        column = Q[j, start:]
        for i in range(len(out)):
            out[i] += column[i] ** 2
    for i in range(len(out)):
        out[i] = np.sqrt(out[i])


@kernel
def find_bases(designs: tuple, m: int, weighted: bool, leverages: np.ndarray) -> None:
    """Q = scale·(T @ A) has orthogonal rows of unit mean square. T is NaN where a design is too ill-conditioned.

    Unless it is empty, `leverages` gets the length of each of the first design's rows in Q.
    """
    A, scale, Q, T, columns = designs
    n, scratch = A.shape[1], empty(1, TILE)[0]
    for design in range(len(A)):
        H, (lengths, maxima) = zeros(n, n), (columns[design, LENGTHS], columns[design, MAXIMA])
        sound = _survey(A[design], scale[design], H, maxima, scratch) > 1 / SAFE
        root, condition = inverse_root(H), 0.0
        for j in range(n):
            lengths[j] = np.sqrt(H[j, j])
            sound &= 1 / SAFE < lengths[j] < SAFE
            for i in range(j + 1):
                condition += (root[j, i] * lengths[i]) ** 2
        for j in range(n):
            assign(T[design, j], np.sqrt(m) if sound and condition < _MOST_CONDITION**2 else np.nan, root[j])
        for start in range(0, A.shape[2], TILE):
            transform(T[design], A[design], Q[design], start)
            own = scale[design, start : start + TILE]
            for j in range(n if weighted else 0):
                column = Q[design, j, start : start + TILE]
                for i in range(len(own)):
                    column[i] *= own[i]
            _add_lengths(Q[design], start, leverages[start : start + (0 if design else TILE)])
