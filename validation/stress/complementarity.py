"""The exact optimum of a small convex quadratic or linear program, by Lemke's method in integers."""

import math
from fractions import Fraction

import numpy as np

INFEASIBLE, UNBOUNDED = math.inf, -math.inf


def fractions(values: np.ndarray) -> np.ndarray:
    """The same finite floats, exactly."""
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(values, dtype=float).astype(object))


def optimum(
    A: np.ndarray, b: np.ndarray, cost: np.ndarray, C: np.ndarray, low: np.ndarray
) -> tuple[Fraction | float, np.ndarray | None]:
    """The least ‖b − A x‖² + cost·x under C x ≥ low, with its x; or else `INFEASIBLE` or `UNBOUNDED`."""
    A, b, cost, C, low = map(fractions, (A, b, cost, C, low))
    x = _minimiser(2 * A.T @ A, cost - 2 * b @ A, C, low)
    if x is None:
        return INFEASIBLE if _minimiser(0 * A.T @ A, 0 * cost, C, low) is None else UNBOUNDED, None
    residuals = b - A @ x
    return Fraction(residuals @ residuals + cost @ x), x


def _minimiser(H: np.ndarray, gradient: np.ndarray, C: np.ndarray, low: np.ndarray) -> np.ndarray | None:
    """From the KKT conditions of xᵀH x/2 + gradient·x, with x as the difference of two vectors that are at least 0."""
    n, both = len(gradient), np.hstack([C, -C])
    matrix = np.block([[np.block([[H, -H], [-H, H]]), -both.T], [both, np.zeros((len(C), len(C)), dtype=int)]])
    z = _lemke(matrix, np.concatenate([gradient, -gradient, -low]))
    return None if z is None else z[:n] - z[n : 2 * n]


def _lemke(M: np.ndarray, q: np.ndarray) -> np.ndarray | None:
    """z ≥ 0 with w = M z + q ≥ 0 and w·z = 0. For a semidefinite M, None proves that there is none.

    The tableau has the columns q, w, z and the artificial variable. Its rows are whole numbers, up to a positive
    factor each, and ties in the ratio test are broken lexicographically, which prevents cycling.
    """
    size = len(q)
    z = np.full(size, Fraction(0))
    if (q >= 0).all():
        return z
    rows = np.column_stack([q, np.eye(size, dtype=int), -M, np.full(size, -1)])
    tableau = [_whole(row) for row in rows]
    basis, artificial = list(range(1, size + 1)), 2 * size + 1
    entering, row = artificial, _least_ratio(tableau, list(range(size)), artificial, size)
    while True:
        _pivot(tableau, row, entering)
        leaving, basis[row] = basis[row], entering
        if leaving == artificial:
            break
        entering = leaving + size if leaving <= size else leaving - size
        blocking = [i for i in range(size) if tableau[i][entering] > 0]
        if not blocking:
            return None
        row = _least_ratio(tableau, blocking, entering, size)
    for row, column in enumerate(basis):
        if column > size:
            z[column - size - 1] = Fraction(tableau[row][0], tableau[row][column])
    return z


def _whole(row: np.ndarray) -> list[int]:
    denominator = math.lcm(*(Fraction(entry).denominator for entry in row))
    return [int(Fraction(entry) * denominator) for entry in row]


def _least_ratio(tableau: list[list[int]], rows: list[int], column: int, size: int) -> int:
    for place in range(size + 1):
        ratios = [Fraction(tableau[i][place], abs(tableau[i][column])) for i in rows]
        least = min(ratios)
        rows = [i for i, ratio in zip(rows, ratios, strict=True) if ratio == least]
        if len(rows) == 1:
            break
    return rows[0]


def _pivot(tableau: list[list[int]], row: int, column: int) -> None:
    if tableau[row][column] < 0:
        tableau[row] = [-entry for entry in tableau[row]]
    pivot_row = tableau[row]
    for i, other in enumerate(tableau):
        if i != row and other[column]:
            combined = [pivot_row[column] * a - other[column] * b for a, b in zip(other, pivot_row, strict=True)]
            divisor = math.gcd(*combined)
            tableau[i] = [entry // divisor for entry in combined]
