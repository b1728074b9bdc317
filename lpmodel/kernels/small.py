"""The first and last stages of small fits: the basis, the origin, the way back, and the proof.

A is held by columns, as `padded` says. Fit number i has the design `which[i]`, with the row scales `scale`.
"""

import numpy as np

from .compiler import kernel, leaf
from .elementary import bits, from_bits
from .norms import tilt_of, tilted_sizes
from .padded import (
    EPS,
    TILE,
    add,
    add_gram,
    assign,
    combine,
    dot,
    empty,
    inverse_root,
    load_columns,
    project,
    transform,
    zeros,
)

# What is known of each design's scaled columns.
LENGTHS, MAXIMA = 0, 1
# The columns of `facts`, and of `verdicts`.
POWER, QUANTILE, NOISE, UNIT = range(4)
SIZE, GAP, MULTIPLE, DEFECT = range(4)
# The rows of `extras`.
PULL, PULL_SIZE, SCALARS = range(3)

# The Gram matrix squares this condition number, and still gives a basis that is orthonormal to a few per cent.
_MOST_CONDITION, _SKEW = 1e6, 1.25
# Sizes in this range neither overflow nor underflow in a sum of products.
_SAFE = 1e70
# The error of Aᵀy, in roundings of its terms' total size.
_ROUNDINGS = 4.0
# The most that the rounding of b − A x may be of its norm. Beyond that, it takes double-double arithmetic.
_MOST_DOUBT = 5e-10
# Centring on a point this many times larger than the answer leaves that many roundings in it.
_DISTANT = 1e3


@leaf
def _scaled(out: np.ndarray, scale: np.ndarray, values: np.ndarray) -> tuple[float, float, float]:
    """out = scale·values. Returns its 1-, 2- and ∞-norms."""
    total, squares, top = 0.0, 0.0, 0
    for i in range(len(out)):
        out[i] = value = scale[i] * values[i]
        total += abs(value)
        squares += value * value
        top = max(top, bits(abs(value)))
    return total, np.sqrt(squares), from_bits(top)


@leaf
def _residuals(A: np.ndarray, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    combine(A, x, out, 0)
    for i in range(len(out)):
        out[i] = b[i] - out[i]


@kernel
def load_designs(given: np.ndarray, scale: np.ndarray, gaps: bool, A: np.ndarray) -> None:
    """Copy one design or as many as A holds. With `gaps`, the rows of scale zero become zeros."""
    for design in range(len(A)):
        for start in range(0, A.shape[2], TILE):
            load_columns(given[min(design, len(given) - 1)], start, A[design], start, TILE)
            for i in range(start, min(start + TILE, A.shape[2]) if gaps else 0):
                for j in range(A.shape[1] if scale[design, i] == 0 else 0):
                    A[design, j, i] = 0.0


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
        sound = _survey(A[design], scale[design], H, maxima, scratch) > 1 / _SAFE
        root, condition = inverse_root(H), 0.0
        for j in range(n):
            lengths[j] = np.sqrt(H[j, j])
            sound &= 1 / _SAFE < lengths[j] < _SAFE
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
) -> None:
    """Move x to the origin, and write its scaled residuals r in units of their mean. An x that is not zero stays.

    The origin is the least-squares fit, unless gross outliers have made that worse than none at all. `plain` is
    scratch.
    """
    A, scale, Q, T, columns = designs
    z = zeros(1, A.shape[1])[0]
    for fit in range(len(b)):
        design, origin, p = which[fit], x[fit], facts[fit, POWER]
        at_zero, length, _ = _scaled(r[fit], scale[design], b[fit])
        if dot(origin, origin) == 0:
            project(Q[design], r[fit], z)
            assign(z, 1 / m, z)
            combine(T[design], z, origin, 0)
        _residuals(A[design], b[fit], origin, plain)
        total = _scaled(r[fit], scale[design], plain)[0]
        if p < 2 and at_zero < total:
            assign(origin, 0.0, origin)
            total = _scaled(r[fit], scale[design], b[fit])[0]
        for j in range(A.shape[1]):
            length += columns[design, LENGTHS, j] * abs(origin[j])
        unit = total / m or 1.0
        assign(r[fit], 1 / unit, r[fit])
        # Solvers pass over a fit whose p is NaN.
        facts[fit, POWER] = p if total + length + T[design, 0, 0] < np.inf else np.nan
        facts[fit, UNIT], facts[fit, NOISE] = (
            unit,
            EPS * min(length, _DISTANT * _DISTANT * total) / np.sqrt(m) / unit + 1e-100,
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


@leaf
def _most_norm(length: float, top: float, m: int, p: float) -> float:
    """The most that the p-norm of m values can be, from their 2-norm and their maximum."""
    if p <= 2:
        return length * m ** (1 / p - 0.5)
    return top * (length / top) ** (2 / p) if top else 0.0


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
    """Bound the gap of x by the multipliers y, as `lpmodel.certificate` does, but with no repairs and no excuses.

    `claims` is (x, y, r) and a row of scratch. y becomes the multipliers of the user's rows, which prove the bound when multiplied by the
    verdict's multiple, and r becomes b − A x. The gap is NaN or large where plain arithmetic proves nothing.

    A fit's `extras` are what its limits and its ridge add to the defect, the size of the terms of that, and three
    scalars: Σ|μ|·slack, Σ ridge·x², and whether there is a ridge. A batch with neither has one such entry, of zeros.
    """
    (A, scale, _, T, columns), (x, y, r, row) = designs, claims
    n, small, scratch = A.shape[1], zeros(2, A.shape[1]), empty(2, 4 * TILE)
    defect, error = small[0], small[1]
    for fit in range(len(b)):
        design, p, quantile, extra = (
            which[fit],
            facts[fit, POWER],
            facts[fit, QUANTILE],
            extras[min(fit, len(extras) - 1)],
        )
        lengths, maxima, dual, (above, below) = (
            columns[design, LENGTHS],
            columns[design, MAXIMA],
            y[fit],
            tilt_of(p, quantile),
        )
        _residuals(A[design], b[fit], x[fit], r[fit])
        _, terms_length, terms_top = _scaled(row, scale[design], b[fit])
        for j in range(n):
            terms_length, terms_top = terms_length + lengths[j] * abs(x[fit, j]), terms_top + maxima[j] * abs(x[fit, j])
        doubt = (1 + np.sqrt(n) / 2) * EPS * max(above, below) * _most_norm(terms_length, terms_top, m, p)
        y_total = y_squares = level = level_size = 0.0
        for i in range(len(dual)):
            dual[i] = dual[i] if scale[design, i] > 0 else 0.0
            row[i] = scaled = scale[design, i] * r[fit, i]
            y_total, y_squares = y_total + abs(dual[i]), y_squares + dual[i] ** 2
            level, level_size = level + scaled * dual[i], level_size + abs(scaled * dual[i])
        size, dual_size = tilted_sizes(row, dual, p, quantile, scratch)
        for i in range(len(dual)):
            dual[i] *= scale[design, i]

        project(A[design], dual, defect)
        add(defect, 1.0, extra[PULL])
        leftover = rounding = worst = 0.0
        for j in range(n):
            terms = min(lengths[j] * np.sqrt(y_squares), maxima[j] * y_total) + extra[PULL_SIZE, j]
            error[j], worst, reach = _ROUNDINGS * EPS * terms, max(worst, abs(defect[j]) / (terms + 1e-300)), 0.0
            for i in range(j + 1):
                reach += abs(T[design, j, i]) * error[i]
            leftover, rounding = leftover + dot(T[design, j], defect) ** 2, rounding + reach**2

        slack, ridge, degree = extra[SCALARS, 0], extra[SCALARS, 1], p if extra[SCALARS, 2] and p < np.inf else 1.0
        value = (size + doubt) ** degree + ridge
        distance = (value ** (1 / degree) + size) * m ** max(0.0, 0.5 - 1 / p) / min(above, below)
        charge = _SKEW * (np.sqrt(leftover) + np.sqrt(rounding)) / np.sqrt(m) * distance
        level += 2 * ridge - slack - charge - dual_size * doubt * max(above, below) / min(above, below)
        level -= (8 + np.sqrt(m)) * EPS * level_size
        multiple = 1.0 if degree > 1 else 1 / max(dual_size, extra[SCALARS, 2])
        conjugate = (degree - 1) * (dual_size / degree) ** (degree / (degree - 1)) if degree > 1 else 0.0
        share = 1 - (multiple * level - multiple**2 * ridge - conjugate) / value
        gap = -np.expm1(np.log1p(-share) / degree) + (16 + np.sqrt(m)) * EPS
        sound = 1 / _SAFE < size < _SAFE and 1 / _SAFE < dual_size < _SAFE and 1 / _SAFE**2 < value < _SAFE**2
        if not (sound and doubt <= _MOST_DOUBT * size and gap > 0):
            gap, multiple = 0.0 if terms_top == 0 and dot(x[fit], x[fit]) == 0 and p == p else np.nan, 0.0
        verdicts[fit, SIZE], verdicts[fit, GAP], verdicts[fit, MULTIPLE], verdicts[fit, DEFECT] = (
            size,
            gap,
            multiple,
            worst,
        )
