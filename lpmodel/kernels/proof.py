"""The proof of a small fit. It bounds the gap as `engine.certificate` does, but repairs nothing and excuses nothing.

For multipliers y, the optimum is at least yᵀr less the conjugate of the loss at y, less what the limits' slack is
worth, less the defect Aᵀy + (the limits' and the ridge's pull) times how far the optimum can be, less all rounding.
"""

import numpy as np

from .compiler import kernel, leaf
from .norms import tilt_of, tilted_sizes
from .padded import EPS, TILE, add, dot, empty, project, zeros
from .small import LENGTHS, MAXIMA, POWER, QUANTILE, SAFE, residuals, scaled

# The columns of `verdicts`: the norm, the gap, the multiple of y that proves it, and the largest relative defect.
SIZE, GAP, MULTIPLE, DEFECT = range(4)
# The rows of a fit's `extras`: what its limits and ridge add to the defect, the size of the terms of that, and
# three scalars, which are Σ|μ|·slack, Σ ridge·x², and whether there is a ridge.
PULL, PULL_SIZE, SCALARS = range(3)
# How much further the optimum can be, since the basis is not exactly orthonormal.
_SKEW = 1.25
# The error of Aᵀy, in roundings of its terms' total size.
_ROUNDINGS = 4.0
# The most that the rounding of b − A x may be of its norm. Beyond that, it takes double-double arithmetic.
_MOST_ROUNDING_ERROR = 5e-10


@leaf
def _most_norm(length: float, top: float, m: int, p: float) -> float:
    """The most that the p-norm of m values can be, from their 2-norm and their maximum."""
    if p <= 2:
        return length * m ** (1 / p - 0.5)
    return top * (length / top) ** (2 / p) if top else 0.0


@leaf
def _rounding_error(
    columns: np.ndarray, x: np.ndarray, b_length: float, b_top: float, n: int, m: int, p: float
) -> float:
    """The p-norm of the rounding error of b − A x. A sum of n products is rarely off by more than √n/2 roundings."""
    length, top = b_length, b_top
    for j in range(n):
        length, top = length + columns[LENGTHS, j] * abs(x[j]), top + columns[MAXIMA, j] * abs(x[j])
    return (1 + np.sqrt(n) / 2) * EPS * _most_norm(length, top, m, p)


@leaf
def _level(scale: np.ndarray, r: np.ndarray, y: np.ndarray, m: int, out: np.ndarray) -> tuple[float, float, float]:
    """Write the scaled residuals, and clear y where the scale is 0. Returns yᵀr less its rounding, ‖y‖₁ and ‖y‖₂."""
    total = squares = level = terms = 0.0
    for i in range(len(y)):
        y[i], out[i] = y[i] if scale[i] > 0 else 0.0, scale[i] * r[i]
        total, squares = total + abs(y[i]), squares + y[i] ** 2
        level, terms = level + out[i] * y[i], terms + abs(out[i] * y[i])
    return level - (8 + np.sqrt(m)) * EPS * terms, total, np.sqrt(squares)


@leaf
def _leftover(
    T: np.ndarray, columns: np.ndarray, defect: np.ndarray, of_y: tuple, extra: np.ndarray, error: np.ndarray
) -> tuple[float, float]:
    """The most that the defect's length in the basis can be, and its largest share of its own terms."""
    squares = rounding = worst = 0.0
    for j in range(len(T)):
        terms = min(columns[MAXIMA, j] * of_y[0], columns[LENGTHS, j] * of_y[1]) + extra[PULL_SIZE, j]
        error[j], worst, reach = _ROUNDINGS * EPS * terms, max(worst, abs(defect[j]) / (terms + 1e-300)), 0.0
        for i in range(j + 1):
            reach += abs(T[j, i]) * error[i]
        squares, rounding = squares + dot(T[j], defect) ** 2, rounding + reach**2
    return np.sqrt(squares) + np.sqrt(rounding), worst


@leaf
def _gap(
    value: float, level: float, dual_size: float, ridge: float, degree: float, ridged: float
) -> tuple[float, float]:
    """The gap in value^(1/degree), and the multiple of the multipliers that gives it. A norm's must stay within 1."""
    multiple = 1.0 if degree > 1 else 1 / max(dual_size, ridged)
    conjugate = (degree - 1) * (dual_size / degree) ** (degree / (degree - 1)) if degree > 1 else 0.0
    share = 1 - (multiple * (level + 2 * ridge) - multiple**2 * ridge - conjugate) / value
    return -np.expm1(np.log1p(-share) / degree), multiple


@kernel
def prove(
    designs: tuple,
    which: np.ndarray,
    b: np.ndarray,
    m: int,
    claims: tuple,
    facts: np.ndarray,
    extras: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """`claims` is (x, y, r) and a row of scratch. y becomes the multipliers of the user's rows, and r becomes b − A x.

    The gap is NaN or large where plain arithmetic proves nothing. Fits without limits or a ridge share one `extras`.
    """
    (A, scales, _, T, columns), (x, y, r, row) = designs, claims
    n, small, scratch = A.shape[1], zeros(2, A.shape[1]), empty(2, 4 * TILE)
    for fit in range(len(b)):
        design, p, quantile = which[fit], facts[fit, POWER], facts[fit, QUANTILE]
        scale, dual, extra = scales[design], y[fit], extras[min(fit, len(extras) - 1)]
        above, below = tilt_of(p, quantile)
        most_tilt, least_tilt = max(above, below), min(above, below)
        residuals(A[design], b[fit], x[fit], r[fit])
        _, b_length, b_top = scaled(row, scale, b[fit])
        rounding_error = most_tilt * _rounding_error(columns[design], x[fit], b_length, b_top, n, m, p)
        level, y_total, y_length = _level(scale, r[fit], dual, m, row)
        size, dual_size = tilted_sizes(row, dual, p, quantile, scratch)
        for i in range(len(dual)):
            dual[i] *= scale[i]
        project(A[design], dual, small[0])
        add(small[0], 1.0, extra[PULL])
        leftover, worst = _leftover(T[design], columns[design], small[0], (y_total, y_length), extra, small[1])

        slack, ridge, ridged = extra[SCALARS, 0], extra[SCALARS, 1], extra[SCALARS, 2]
        degree = p if ridged and p < np.inf else 1.0
        value = (size + rounding_error) ** degree + ridge
        distance = _SKEW * (value ** (1 / degree) + size) * m ** max(-0.5, -1 / p) / least_tilt
        level -= slack + leftover * distance + dual_size * rounding_error
        gap, multiple = _gap(value, level, dual_size, ridge, degree, ridged)
        gap += (16 + np.sqrt(m)) * EPS
        in_range = 1 / SAFE < size < SAFE and 1 / SAFE < dual_size < SAFE and 1 / SAFE**2 < value < SAFE**2
        if not (in_range and rounding_error <= _MOST_ROUNDING_ERROR * size and gap > 0):
            all_zero = p == p and b_top == 0 and _is_zero(b[fit], scale) and _is_zero(x[fit], x[fit])
            gap, multiple = 0.0 if all_zero else np.nan, 0.0
        verdicts[fit, SIZE], verdicts[fit, GAP] = size, gap
        verdicts[fit, MULTIPLE], verdicts[fit, DEFECT] = multiple, worst


@leaf
def _is_zero(values: np.ndarray, where: np.ndarray) -> bool:
    """By the values themselves, since their products may underflow."""
    count = 0
    for i in range(len(values)):
        count += values[i] != 0 and where[i] != 0
    return count == 0
