"""The origin of small fits, and the way back from it.

`designs` are (A, scale, Q, T, columns), each with a leading axis. A is held by columns, as `padded` says, and
Q = scale·(T @ A). Fit number i has the design `which[i]`, and x = origin + unit·(z @ T).
"""

import numpy as np

from .compiler import kernel, leaf
from .elementary import bits, from_bits
from .padded import EPS, assign, combine, dot, project, zeros

# The rows of `columns`, which describe a design's scaled columns.
LENGTHS, MAXIMA = 0, 1
# The columns of `facts`: p, the quantile, the rounding error of the residuals at the origin, and their unit.
POWER, QUANTILE, NOISE, UNIT = range(4)
# Sizes in this range neither overflow nor underflow in a sum of products.
SAFE = 1e70
# Centring on a point this many times larger than the answer leaves that many roundings in it.
_DISTANT = 1e3
# A user's start is kept if its residuals are less than this many times those of least squares.
_WORST_START = 1.5
# The most rounding error, in roundings of the mean residual, that the solvers are asked to treat as ties.
_MOST_NOISE = 1e6


@leaf
def scaled(out: np.ndarray, scale: np.ndarray, values: np.ndarray) -> tuple[float, float, float]:
    """out = scale·values. Returns its 1-, 2- and ∞-norms."""
    total, squares, top = 0.0, 0.0, 0
    for i in range(len(out)):
        out[i] = value = scale[i] * values[i]
        total += abs(value)
        squares += value * value
        top = max(top, bits(abs(value)))
    return total, np.sqrt(squares), from_bits(top)


@leaf
def residuals(A: np.ndarray, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    combine(A, x, out, 0)
    for i in range(len(out)):
        out[i] = b[i] - out[i]


@kernel
def centre(
    designs: tuple,
    which: np.ndarray,
    b: np.ndarray,
    m: int,
    x: np.ndarray,
    r: np.ndarray,
    facts: np.ndarray,
    plain: np.ndarray,
    is_near: bool,
) -> None:
    """Move x to the origin, and write its scaled residuals r in units of their mean. `plain` is scratch.

    An x that is not zero stays, if it `is_near` the answer or fits nearly as well as least squares. Otherwise the
    origin is the least-squares fit, unless gross outliers have made that worse than none at all.
    """
    A, scale, Q, T, columns = designs
    z, given = zeros(1, A.shape[1])[0], zeros(1, A.shape[1])[0]
    for fit in range(len(b)):
        design, origin, p = which[fit], x[fit], facts[fit, POWER]
        has_start = dot(origin, origin) != 0
        of_given = np.inf
        if has_start and not is_near:
            assign(given, 1.0, origin)
            residuals(A[design], b[fit], given, plain)
            of_given = scaled(r[fit], scale[design], plain)[0]
        at_zero, length, _ = scaled(r[fit], scale[design], b[fit])
        if not (has_start and is_near):
            project(Q[design], r[fit], z)
            assign(z, 1 / m, z)
            combine(T[design], z, origin, 0)
        residuals(A[design], b[fit], origin, plain)
        total = scaled(r[fit], scale[design], plain)[0]
        if of_given < _WORST_START * total:
            assign(origin, 1.0, given)
            residuals(A[design], b[fit], origin, plain)
            total = scaled(r[fit], scale[design], plain)[0]
        if p < 2 and at_zero < total:
            assign(origin, 0.0, origin)
            total = scaled(r[fit], scale[design], b[fit])[0]
        for j in range(A.shape[1]):
            length += columns[design, LENGTHS, j] * abs(origin[j])
        unit = total / m or 1.0
        assign(r[fit], 1 / unit, r[fit])
        # Solvers pass over a fit whose p is NaN.
        facts[fit, POWER] = p if total + length + T[design, 0, 0] < np.inf else np.nan
        facts[fit, UNIT], facts[fit, NOISE] = (
            unit,
            EPS * min(length, _MOST_NOISE * total) / np.sqrt(m) / unit + 1e-100,
        )


@kernel
def restore(designs: tuple, which: np.ndarray, b: np.ndarray, z: np.ndarray, x: np.ndarray, facts: np.ndarray) -> None:
    """Move x from the origin by z. It becomes NaN if the origin has followed an outlier, and spoilt the answer."""
    A, scale, _, T, columns = designs
    step = zeros(1, A.shape[1])[0]
    for fit in range(len(z)):
        design, excess = which[fit], 0.0
        combine(T[design], z[fit], step, 0)
        for j in range(A.shape[1]):
            origin = x[fit, j]
            x[fit, j] += facts[fit, UNIT] * step[j]
            excess += columns[design, LENGTHS, j] * (abs(origin) / _DISTANT - abs(x[fit, j]))
        if excess > 0 and facts[fit, POWER] < 2:
            drowned = counted = 0
            for i in range(b.shape[1]):
                size = abs(scale[design, i] * b[fit, i]) * np.sqrt(b.shape[1])
                drowned, counted = drowned + (0 < size < excess), counted + (size > 0)
            x[fit, 0] = np.nan if 4 * drowned > counted else x[fit, 0]
