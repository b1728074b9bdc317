"""Small problems in one form: minimise ½zᵀPz − qᵀz + Σ ρ_i(target_i − a_iᵀz).

Each ρ_i is zero at zero, and has the slope high_i above and low_i below. An infinite slope makes a limit. The
multiplier y_i lies between the two, and P z = q + Σ y_i·a_i at the optimum.

*Pieces* are one padded matrix with a column for each i: a_i, and below it the four rows named here. A `Side` is all
that a problem has beside its data: the rows of P with q below them, and the pieces of its limits and ℓ1 penalties.
"""

import numpy as np
from numba import types
from numba.extending import overload

from .compiler import kernel, leaf
from .padded import add, assign, combine, dot, zeros

TARGET, LOW, HIGH, Y = -4, -3, -2, -1
EXTRA_ROWS = 4

Side = tuple[np.ndarray, np.ndarray]


def side_of(sides: Side | None, fit: int) -> Side | None:
    """One fit's part of a stack of sides. Code that is compiled for None holds none of the work on sides."""
    return None if sides is None else (sides[0][fit], sides[1][fit])


@overload(side_of)
def _side_of(sides, fit):  # type: ignore[no-untyped-def]  # Numba wants the signature of the lambdas
    if isinstance(sides, types.NoneType):
        return lambda sides, fit: None
    return lambda sides, fit: (sides[0][fit], sides[1][fit])


@kernel
def with_side(side: Side | None, z: np.ndarray, unknowns: int, count: int) -> tuple[np.ndarray, int]:
    """Pieces for a step from z: the side's, and then `count` empty ones. Returns the place of the first of those."""
    if side is None:
        return zeros(unknowns + EXTRA_ROWS, count), 0
    own = side[1]
    k, first = len(own) - EXTRA_ROWS, own.shape[1]
    pieces = zeros(unknowns + EXTRA_ROWS, first + count)
    for j in range(-EXTRA_ROWS, k):
        assign(pieces[j, :first], 1.0, own[j])
    combine(own[:k], z, pieces[TARGET, :first], 0)
    for i in range(first):
        pieces[TARGET, i] = own[TARGET, i] - pieces[TARGET, i]
    return pieces, first


@leaf
def keep_multipliers(side: Side | None, pieces: np.ndarray) -> None:
    if side is not None:
        assign(side[1][Y], 1.0, pieces[Y])


@leaf
def add_curvature(side: Side | None, z: np.ndarray, H: np.ndarray, pull: np.ndarray) -> None:
    """Add P to H, and q − P z to the pull."""
    if side is not None:
        P, width = side[0], side[0].shape[1]
        for j in range(len(P) - 1):
            add(H[j, :width], 1.0, P[j])
            pull[j] += P[-1, j] - dot(P[j], z)


@leaf
def is_curved(side: Side) -> bool:
    trace = 0.0
    for j in range(len(side[0]) - 1):
        trace += side[0][j, j]
    return trace > 0


@leaf
def penalty(side: Side | None, z: np.ndarray) -> float:
    """The side's value at a point that meets its limits."""
    if side is None:
        return 0.0
    (P, pieces), k = side, len(side[0]) - 1
    total = -dot(P[k], z)
    for j in range(k):
        total += z[j] * dot(P[j], z) / 2
    for i in range(pieces.shape[1]):
        if pieces[HIGH, i] - pieces[LOW, i] < np.inf:
            r = pieces[TARGET, i]
            for j in range(k):
                r -= z[j] * pieces[j, i]
            total += r * pieces[HIGH if r > 0 else LOW, i]
    return total
