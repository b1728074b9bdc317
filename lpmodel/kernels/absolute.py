"""The exact ℓ1 or quantile fit of a design in memory: min Σ (|r| + quantile_skew·r) for r = b − Q z, and a side."""

import numpy as np

from . import folding
from .active_set import quadratic_step
from .compiler import kernel, leaf
from .norms import largest
from .padded import EPS, add, assign, clear, combine, dot, empty, zeros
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
# Rows in doubt beyond a multiple of those wanted are tied. So many are left to the general route, which merges them.
_TIED_MULTIPLE, MOST_TIED, _MOST_CURVED = 3, 4000, 500
# A width below this, in units of the mean residual, is a sign of ties, as a negative one is.
_LEAST_WIDTH = 1e-6


@kernel
def _vertex(pieces: np.ndarray, noise: float, step: np.ndarray) -> bool:
    k = len(pieces) - EXTRA_ROWS
    edges, basis = zeros(k, k), np.empty(k, np.int64)
    for j in range(k):
        edges[j, j], basis[j] = 1.0, -1
    most = 50 * k + 1000
    for jitter in JITTERS:  # noqa: SIM110  (Numba takes no generators)
        if not 0 <= pivots(pieces, basis, edges, step, jitter, noise, most) < most:
            return False
    return True


@kernel
def _vertex_within_limits(pieces: np.ndarray, noise: float, step: np.ndarray) -> bool:
    """With steep slopes for the limits. False, with the pieces as they were, if those were not steep enough."""
    posed, steep = empty(len(pieces), pieces.shape[1]), 0.0
    for j in range(len(pieces)):
        assign(posed[j], 1.0, pieces[j])
    low, high, y = posed[LOW], posed[HIGH], posed[Y]
    for i in range(len(y)):
        steep += _STEEP * (high[i] - low[i]) if high[i] - low[i] < np.inf else 0.0
    for i in range(len(y)):
        low[i], high[i] = max(low[i], -steep), min(high[i], steep)
    if not (_vertex(posed, noise, step) and largest(y) < steep / 2):
        return False
    assign(pieces[Y], 1.0, y)
    return True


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
    clear(step)
    if side is not None:
        if not is_curved(side) and _vertex_within_limits(pieces, noise, step):
            return True
        clear(step)
        return solve_curved(pieces, side, z, noise, step)
    return _vertex(pieces, noise, step)


@leaf
def _set_slopes(pieces: np.ndarray, first: int, count: int, quantile_skew: float) -> None:
    for at in range(first, first + count):
        pieces[LOW, at], pieces[HIGH, at] = quantile_skew - 1, quantile_skew + 1
        pieces[Y, at] = quantile_skew + 1 if pieces[TARGET, at] > 0 else quantile_skew - 1


@kernel
def _fit_near(problem: tuple, side: Side | None, quantile_skew: float, noise: float, width: float, wanted: int) -> None:
    """Only the rows near zero are pieces, as `folding` says. `width` is a guess at what is near."""
    Q, b, sizes, z, y, rows = problem
    k, step, chosen = len(Q), zeros(1, len(Q))[0], np.empty(len(b) + 1, np.int64)
    r = rows[0]
    combine(Q, z, r, 0)
    for i in range(len(b)):
        r[i] = b[i] - r[i]
    most = _TIED_MULTIPLE * wanted + MOST_TIED if width < _LEAST_WIDTH else len(b)
    if side is not None:  # noqa: SIM102  (Numba drops the branch only for this test alone)
        if is_curved(side):  # the active-set method would take the ties one by one
            most = _TIED_MULTIPLE * wanted + _MOST_CURVED
    width, count = folding.band(r, sizes, abs(width), wanted), 0
    for _ in range(folding.MOST_ROUNDS):
        count = count or folding.choose(r, sizes, width, quantile_skew, y, chosen)
        if count > most:
            z[0] = np.nan
            return
        pieces, first = with_side(side, z, k, count + 1)
        folding.gather(Q, r, quantile_skew, chosen[:count], y, pieces[:k], pieces[TARGET], first)
        _set_slopes(pieces, first, count + 1, quantile_skew)
        if not _solve(pieces, side, z, noise, step):
            return
        known, count = count, folding.add_changed(Q, r, step, noise, y, chosen, count, rows[1])
        if count == known:
            for place in range(count):
                y[chosen[place]] = pieces[Y, first + place]
            add(z, 1.0, step)
            keep_multipliers(side, pieces)
            return
        if count > folding.MOST_GROWTH * known:
            width, count = folding.WIDENING * width, 0


@kernel
def fit_near(jobs: tuple, sides: Side | None, widths: np.ndarray, wanted: int) -> None:
    """Solve the jobs with p = 1 from z, at which about `wanted` residuals are in doubt, within about `widths`."""
    Q, sizes, which, b, facts, z, y, space = jobs
    for fit in range(len(b)):
        p, quantile, noise = facts[fit, 0], facts[fit, 1], facts[fit, 2]
        if p == 1:
            problem = Q[which[fit]], b[fit], sizes[which[fit]], z[fit], y[fit], space
            _fit_near(problem, side_of(sides, fit), 2 * quantile - 1, noise, widths[fit], wanted)


@kernel
def fit_absolute(jobs: tuple, sides: Side | None) -> None:
    """Solve the jobs with p = 1 on all their rows; `quick` says what jobs are."""
    Q, _, which, b, facts, z, y, _ = jobs
    k, m = Q.shape[1], b.shape[1]
    for fit in range(len(b)):
        if facts[fit, 0] == 1:
            side, origin = side_of(sides, fit), zeros(1, k)[0]
            pieces, first = with_side(side, origin, k, m)
            for j in range(k + 1):
                assign(pieces[j, first : first + m], 1.0, Q[which[fit], j] if j < k else b[fit])
            _set_slopes(pieces, first, m, 2 * facts[fit, 1] - 1)
            _solve(pieces, side, origin, facts[fit, 2], z[fit])
            assign(y[fit], 1.0, pieces[Y, first:])
            keep_multipliers(side, pieces)
