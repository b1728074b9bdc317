"""An active-set method for min ½‖c + Σ y_i·a_i‖² − targetᵀy with low ≤ y ≤ high, in the notation of `pieces`.

That is least squares under bounds (Lawson and Hanson, "Solving least squares problems"). It is also the dual of a
problem of `pieces` with P = I, for which these are the steps of Goldfarb and Idnani, "A numerically stable dual method
for solving strictly convex quadratic programs". With w = c + Σ y_i·a_i, a *free* y_i has the residual
target_i − a_iᵀw = 0. The free columns are held as orthonormal rows U and a triangle R, with a_free[i] = R[i] @ U.
"""

import numpy as np

from .compiler import kernel, leaf
from .elementary import bits
from .lanes import WIDTH
from .padded import (
    EPS,
    TILE,
    add,
    add_products,
    assign,
    clear,
    combine,
    dot,
    empty,
    inverse_root,
    project,
    transform,
    zeros,
)
from .pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y

# A column with less than this share of its length outside the span of the free ones depends on them.
_DEPENDENT = 1e-12
# Residuals within this many roundings of their terms count as zero.
_ROUNDINGS = 16.0
# The share of its terms by which a limit that depends on others may miss them.
_MISSED = 1e-9
# A y that starts between its bounds was free in an earlier solution, and goes first.
_PRIORITY = 1e30


@leaf
def _worst(pieces: np.ndarray, fitted: np.ndarray, weights: np.ndarray, noise: float, w_noise: float) -> int:
    """The piece whose y gains most by moving, or −1. `fitted` becomes the scores."""
    target, low, high, y = pieces[TARGET], pieces[LOW], pieces[HIGH], pieces[Y]
    best = 0
    for i in range(len(y)):
        r = target[i] - fitted[i]
        rises, falls = y[i] < high[i], y[i] > low[i]
        gain = max(r if rises else 0.0, -r if falls else 0.0) - noise - _ROUNDINGS * EPS * abs(target[i])
        fitted[i] = score = (gain * weights[i] - w_noise) * (_PRIORITY if rises & falls else 1.0)
        best = max(best, bits(score))
    for i in range(len(y) if best else 0):
        if bits(fitted[i]) == best:
            return i
    return -1


@leaf
def _back_substitute(R: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(R) - 1, -1, -1):
        value = values[i] / R[i, i]
        add(values[: (i // WIDTH + 1) * WIDTH], -value, R[i])
        values[i] = value


@leaf
def _drop(U: np.ndarray, R: np.ndarray, free: np.ndarray, place: int) -> None:
    """Take a free column out, and rotate the others back into a triangle."""
    last = len(R) - 1
    for i in range(place, last):
        assign(R[i], 1.0, R[i + 1])
        free[i] = free[i + 1]
    for i in range(place, last):
        length = np.sqrt(R[i, i] ** 2 + R[i, i + 1] ** 2)
        cosine, sine = R[i, i] / length, R[i, i + 1] / length
        for j in range(i, last):
            R[j, i], R[j, i + 1] = cosine * R[j, i] + sine * R[j, i + 1], cosine * R[j, i + 1] - sine * R[j, i]
        R[i, i + 1] = 0.0
        upper, lower = U[i], U[i + 1]
        for j in range(len(upper)):
            upper[j], lower[j] = cosine * upper[j] + sine * lower[j], cosine * lower[j] - sine * upper[j]


@leaf
def _enter(
    pieces: np.ndarray,
    w: np.ndarray,
    new: int,
    U: np.ndarray,
    R: np.ndarray,
    free: np.ndarray,
    count: int,
    space: tuple,
) -> int:
    """Move y[new] until it is free or at a bound. Returns the number of free pieces, or −1 if nothing stops it."""
    k, y = len(pieces) - EXTRA_ROWS, pieces[Y]
    column, outside, spanned, overlaps, shares, weights = space
    for j in range(k):
        column[j] = pieces[j, new]
    while True:
        residual, squares = pieces[TARGET, new] - dot(column, w), dot(column, column)
        sign = 1.0 if residual > 0 else -1.0
        assign(outside, 1.0, column)
        clear(overlaps)
        for _ in range(2):
            project(U[:count], outside, shares)
            combine(U[:count], shares, spanned, 0)
            add(outside, -1.0, spanned)
            add(overlaps, 1.0, shares)
            curvature = dot(outside, outside)
            if curvature > 0.1 * squares:
                break
        independent = count < len(U) and curvature > _DEPENDENT**2 * squares
        assign(shares, -sign, overlaps)
        _back_substitute(R[:count], shares)

        own_end = pieces[HIGH if sign > 0 else LOW, new]
        step, blocking = abs(residual) / curvature if independent else np.inf, count + 1
        if abs(own_end - y[new]) <= step:
            step, blocking = abs(own_end - y[new]), count
        # Beside a dependent column, a share that is only rounding would allow a step without end.
        least = 0.0 if independent else _DEPENDENT * np.sqrt(squares)
        for i in range(count):
            room = (pieces[HIGH if shares[i] > 0 else LOW, free[i]] - y[free[i]]) / shares[i]
            if room < step and abs(shares[i]) > least * weights[free[i]]:
                step, blocking = max(room, 0.0), i
        if not step < np.inf:
            # Limits that meet in one point may miss it by their rounding. This one is then left as it is.
            weights[new] = 0.0
            return count if abs(residual) <= _MISSED * np.sqrt(squares * max(dot(w, w), 1.0)) else -1
        y[new] = own_end if blocking == count else y[new] + sign * step
        for i in range(count):
            y[free[i]] += step * shares[i]
        if independent:
            add(w, sign * step, outside)
        if blocking == count:
            return count
        if blocking > count:
            assign(U[count], 1 / np.sqrt(curvature), outside)
            assign(R[count], 1.0, overlaps)
            R[count, count], free[count] = np.sqrt(curvature), new
            return count + 1
        y[free[blocking]] = pieces[HIGH if shares[blocking] > 0 else LOW, free[blocking]]
        _drop(U, R[:count], free, blocking)
        count -= 1


@kernel
def bounded(pieces: np.ndarray, w: np.ndarray, noise: float, most: int) -> bool:
    """Improve y in at most `most` steps, and say whether it is optimal. w is c at first. `noise` is that of target."""
    k, y = len(pieces) - EXTRA_ROWS, pieces[Y]
    M, most_free = pieces[:k], min(k, len(y))
    long, short, each = zeros(most_free + 3, k), zeros(most_free + 2, most_free), zeros(2, len(y))
    U, R, free = long[:most_free], short[:most_free], np.empty(most_free, np.int64)
    fitted, weights, change = each[0, : len(y)], each[1, : len(y)], short[-1]
    for j in range(k):
        for i in range(len(y)):
            weights[i] += M[j, i] ** 2
    for i in range(len(y)):
        weights[i] = 1 / np.sqrt(weights[i] + 1e-300)
    add_products(M, y, w, 0)
    count, drifted = 0, False
    for _ in range(most):
        combine(M, w, fitted, 0)
        clear(change)
        for i in range(count):
            change[i], fitted[free[i]] = pieces[TARGET, free[i]] - fitted[free[i]], pieces[TARGET, free[i]]
        new = _worst(pieces, fitted, weights, noise, _ROUNDINGS * EPS * np.sqrt(dot(w, w)))
        if new >= 0:
            count, drifted = (
                _enter(pieces, w, new, U, R, free, count, (long[-3], long[-2], long[-1], short[-2], change, weights)),
                True,
            )
            if count < 0:
                return False
        elif drifted:  # rounding has moved the free residuals off zero
            for i in range(count):
                residual, change[i] = change[i], 0.0
                change[i] = (residual - dot(R[i], change)) / R[i, i]
            combine(U[:count], change, long[-1], 0)
            add(w, 1.0, long[-1])
            _back_substitute(R[:count], change)
            for i in range(count):
                y[free[i]] = min(max(y[free[i]] + change[i], pieces[LOW, free[i]]), pieces[HIGH, free[i]])
            drifted = False
        else:
            return True
    return False


@kernel
def quadratic_step(H: np.ndarray, pull: np.ndarray, pieces: np.ndarray | None, noise: float, step: np.ndarray) -> bool:
    """Minimise ½dᵀHd − pullᵀd and the pieces over the step d, from their y. H must be positive definite."""
    k, T = len(H), inverse_root(H)
    w = zeros(1, k)[0]
    project(T, pull, w)
    solved = dot(w, w) < np.inf
    if pieces is not None and solved:
        plain = empty(len(pieces), pieces.shape[1])
        for start in range(0, pieces.shape[1], TILE):
            transform(T, pieces[:k], plain, start)
        for j in range(-EXTRA_ROWS, 0):
            assign(plain[j], 1.0, pieces[j])
        solved = bounded(plain, w, noise, 20 * (k + pieces.shape[1]))
        assign(pieces[Y], 1.0, plain[Y])
    combine(T, w, step, 0)
    return solved
