"""The exact ℓ1 or quantile fit of a design in memory: min Σ (|r| + lean·r) for r = b − Q z, and a side."""

import numpy as np

from .active_set import quadratic_step
from .compiler import kernel, leaf
from .padded import EPS, add, assign, combine, dot, project, zeros
from .pieces import (
    EXTRA_ROWS,
    HIGH,
    LOW,
    TARGET,
    Side,
    Y,
    add_curvature,
    is_curved,
    keep_multipliers,
    side_of,
    with_side,
)
from .simplex import JITTERS, pivots

# The slope that stands for a limit in the simplex method, as a multiple of all other slopes together.
_STEEP = 100.0
# The curvature that holds each step near the last, where the problem has none of its own, and how fast it fades.
_PROXIMITY, _FADING, _MOST_PROXIMAL_STEPS = 1e-2, 1e-2, 5
_MOST_ROUNDS = 12


@kernel
def _vertex(pieces: np.ndarray, noise: float, step: np.ndarray) -> bool:
    k = len(pieces) - EXTRA_ROWS
    edges, basis = zeros(k, k), np.empty(k, np.int64)
    for j in range(k):
        edges[j, j], basis[j] = 1.0, -1
    most = 50 * k + 1000
    return all_done(pivots(pieces, basis, edges, step, JITTERS[0], noise, most), most) and all_done(
        pivots(pieces, basis, edges, step, JITTERS[1], noise, most), most
    )


@leaf
def all_done(done: int, most: int) -> bool:
    return 0 <= done < most


@leaf
def _steepen_limits(pieces: np.ndarray) -> None:
    low, high, steep = pieces[LOW], pieces[HIGH], 0.0
    for i in range(len(low)):
        steep += _STEEP * (high[i] - low[i]) if high[i] - low[i] < np.inf else 0.0
    for i in range(len(low)):
        low[i], high[i] = max(low[i], -steep), min(high[i], steep)


@kernel
def solve_curved(pieces: np.ndarray, side: Side, z: np.ndarray, noise: float, step: np.ndarray) -> bool:
    """Minimise the pieces and the side's quadratic part over a step from z, by the proximal point method."""
    k, proximity = len(pieces) - EXTRA_ROWS, _PROXIMITY
    fitted = zeros(1, pieces.shape[1])[0]
    for _ in range(_MOST_PROXIMAL_STEPS):
        space = zeros(k + 3, k)
        H, pull, here, change = space[:k], space[k], space[k + 1], space[k + 2]
        add(here, 1.0, z)
        add(here, 1.0, step)
        add_curvature(side, here, H, pull)
        for j in range(k):
            H[j, j] += proximity
        if not quadratic_step(H, pull, pieces, noise, change):
            return False
        add(step, 1.0, change)
        combine(pieces[:k], change, fitted, 0)
        add(pieces[TARGET], -1.0, fitted)
        if proximity * np.sqrt(dot(change, change)) <= EPS * len(fitted):
            break
        proximity *= _FADING
    return True


@kernel
def _solve(pieces: np.ndarray, side: Side | None, z: np.ndarray, noise: float, step: np.ndarray) -> bool:
    assign(step, 0.0, z)
    if side is not None:
        if is_curved(side):
            return solve_curved(pieces, side, z, noise, step)
        _steepen_limits(pieces)
    return _vertex(pieces, noise, step)


@leaf
def _width(r: np.ndarray, sizes: np.ndarray, guess: float, wanted: int) -> float:
    """About the least multiple of their sizes that `wanted` residuals are within."""
    for _ in range(8):
        count = 0
        for i in range(len(r)):
            count += abs(r[i]) < guess * sizes[i]
        if count >= wanted:
            break
        guess *= min(1.2 * wanted / max(count, 1), 30.0)
    return guess


@kernel
def _fit(problem: tuple, side: Side | None, lean: float, noise: float, width: float, wanted: int) -> None:
    """Only the rows near zero are pieces. The others are folded into one by their signs, until none changes sign.

    That is after Portnoy and Koenker, "The Gaussian hare and the Laplacian tortoise". `width` is a first guess at
    what is near, or infinite to take all rows.
    """
    Q, b, sizes, z, y = problem
    k, rows, small = len(Q), zeros(2, len(b)), zeros(2, len(Q))
    r, moved, fold, step, chosen = rows[0], rows[1], small[0], small[1], np.empty(len(b) + 1, np.int64)
    combine(Q, z, r, 0)
    for i in range(len(b)):
        r[i] = b[i] - r[i]
    width, count, widen = _width(r, sizes, width, wanted), 0, True
    for _ in range(_MOST_ROUNDS):
        if widen:
            count = 0
            for i in range(len(b)):
                y[i] = (1.0 if r[i] > 0 else -1.0) + lean if sizes[i] > 0 else 0.0
                chosen[count] = i
                count += abs(r[i]) < width * sizes[i]
        pieces, first = with_side(side, z, k, count + 1)
        for place in range(count):
            i, at = chosen[place], first + place
            pieces[TARGET, at], pieces[LOW, at], pieces[HIGH, at] = r[i], lean - 1, lean + 1
            pieces[Y, at], y[i] = (1.0 if r[i] > 0 else -1.0) + lean, 0.0
            for j in range(k):
                pieces[j, at] = Q[j, i]
        project(Q, y, fold)
        at, size = first + count, np.sqrt(len(b))  # which brings the folded row to about the length of the others
        pieces[TARGET, at], pieces[LOW, at], pieces[HIGH, at], pieces[Y, at] = dot(y, r) / size, -size, size, size
        for j in range(k):
            pieces[j, at] = fold[j] / size
        if not _solve(pieces, side, z, noise, step):
            return
        combine(Q, step, moved, 0)
        known, tie = count, 32 * (noise + EPS * np.sqrt(k * dot(step, step)))
        for i in range(len(b)):
            if y[i] * (r[i] - moved[i]) < -tie * abs(y[i]):
                chosen[count], count = i, count + 1
        if count == known:
            for place in range(count):
                y[chosen[place]] = pieces[Y, first + place]
            add(z, 1.0, step)
            keep_multipliers(side, pieces)
            return
        widen = count > 3 * known
        width *= 4.0 if widen else 1.0


@kernel
def fit_absolute(jobs: tuple, sides: Side | None, widths: np.ndarray, wanted: int) -> None:
    """Solve the jobs with p = 1; `quick` says what jobs are."""
    Q, sizes, which, b, facts, z, y = jobs
    for fit in range(len(b)):
        p, quantile, noise = facts[fit, 0], facts[fit, 1], facts[fit, 2]
        if p == 1:
            problem = Q[which[fit]], b[fit], sizes[which[fit]], z[fit], y[fit]
            _fit(problem, side_of(sides, fit), 2 * quantile - 1, noise, widths[fit], wanted)
