"""Newton's method, as `newton` states it, for a design in memory."""

import numpy as np

from .compiler import kernel, leaf
from .newton import MOST_STEPS, Goal, Plan, Sums, decide, first_plan, gap_of, linearise, move, typical
from .norms import tilted_sizes
from .padded import TILE, add_gram, add_products, assign, clear, combine, dot, empty, zeros
from .pieces import Side, side_of

# Where the size of a residual does not depend on its row, the weights average out, and the Gram matrix is not needed.
# That is tried in this range of p and from this many columns and rows for each, for as long as it gains this fast.
_EVEN_POWERS, _EVEN_COLUMNS, _EVEN_ROWS, _EVEN_GAIN = (1.3, 3.0), 8, 150, 10.0
# If h falls by this factor and much the same rows stay within it, they are tied, and a smaller h would not part them.
_TIE_TEST = 50.0
# A row of the log holds the norm, an estimate of the gap and the length of the step, and then z.
LOGGED_FIGURES = 3


@leaf
def _even_out(w: np.ndarray, sizes: np.ndarray, H: np.ndarray) -> None:
    """Give all rows the mean weight, for which the Gram matrix is a multiple of the identity."""
    total = count = 0.0
    for i in range(len(w)):
        total, count = total + (w[i] if sizes[i] > 0 else 0.0), count + (1.0 if sizes[i] > 0 else 0.0)
    for i in range(len(w)):
        w[i] = total / count
    for j in range(len(H)):
        H[j, j] = total


@leaf
def _visit(
    problem: tuple, rows: tuple, plan: Plan, quantile_skew: float, moves: bool, sums_up: bool, model: tuple
) -> Sums:
    """Tile by tile, take the step if it `moves`, and sum the model at the new point if it `sums_up`."""
    (Q, sizes, fitted, evenly), (H, pull, dz) = problem, model
    value = blur = within = top = 0.0
    for j in range(len(H)):
        clear(H[j])
    clear(pull)
    for start in range(0, len(sizes), TILE):
        part = slice(start, start + TILE)
        tile = rows[0][part], rows[1][part], rows[2][part], rows[3][part]
        if moves:
            combine(Q, dz, fitted[: len(tile[0])], start)
            move(tile, fitted, plan.length, 0.0)
        if sums_up:
            sums = linearise(tile, sizes[part], plan, quantile_skew)
            value, blur, within, top = value + sums.value, blur + sums.blur, within + sums.within, max(top, sums.top)
            if not evenly:
                add_gram(Q, start, tile[2], H)
            add_products(Q, tile[1], pull, start)
    if evenly and sums_up:
        _even_out(rows[2], sizes, H)
    return Sums(value, blur, within, top)


@leaf
def _write_log(row: np.ndarray, plan: Plan, sums: Sums, z: np.ndarray) -> None:
    row[0] = plan.unit * (sums.value / plan.unit) ** (1 / plan.power)
    row[1] = min(plan.gain + sums.blur / (sums.value or 1.0), 1.0)
    row[2] = plan.length
    for j in range(len(row) - LOGGED_FIGURES):
        row[LOGGED_FIGURES + j] = z[j]


@kernel
def _fit(
    problem: tuple, side: Side | None, goal: Goal, distance: float, orthogonal: bool, log: np.ndarray
) -> tuple[float, int]:
    """Move z towards the optimum, and write the multipliers y. Returns the width, and the number of rows logged."""
    Q, b, sizes, z, y, space = problem
    k, small, scratch = len(Q), zeros(len(Q) + 2, len(Q)), empty(2, min(len(b), 4 * TILE))
    rows, model = (space[0], space[1], space[2], y), (small[:k], small[k], small[k + 1])
    r = rows[0]
    combine(Q, z, r, 0)
    for i in range(len(b)):
        r[i] = b[i] - r[i]
    logs, count, squares = typical(r, sizes)
    spread = np.sqrt(squares / goal.rows)
    goal = Goal(goal.p, goal.quantile_skew, goal.has_penalties, goal.rows, spread, goal.noise, goal.tol, goal.wanted)
    plan = first_plan(goal, distance or np.exp(logs / max(count, 1.0)), side is not None, distance > 0)
    evenly = _EVEN_POWERS[0] <= goal.p <= _EVEN_POWERS[1] and _EVEN_COLUMNS <= k <= goal.rows / _EVEN_ROWS
    evenly &= orthogonal and goal.quantile_skew == 0 and side is None and squares == goal.rows
    earlier_h, earlier_within = np.inf, np.inf
    logged = 0
    for step in range(MOST_STEPS):
        measured, last_gain = plan.near and not (evenly and plan.gain > goal.tol), plan.gain
        if (plan.near and goal.wanted > 0) or plan.gain != plan.gain:
            break
        if measured:
            _visit((Q, sizes, scratch[0], evenly), rows, plan, goal.quantile_skew, True, False, model)
            size, dual_size = tilted_sizes(r, y, goal.p, (1 + goal.quantile_skew) / 2, scratch)
            if gap_of(goal, plan, size, dual_size, dot(r, y)) <= goal.tol:
                break
        sums = _visit(
            (Q, sizes, scratch[0], evenly),
            rows,
            plan,
            goal.quantile_skew,
            plan.length != 0 and not measured,
            True,
            model,
        )
        if step > 0 and logged < len(log):
            _write_log(log[logged], plan, sums, z)
            logged += 1
        h = plan.h
        plan = decide(goal, plan, sums, model[0], model[1], side, z, model[2])
        if goal.wanted > 0 and plan.h < h <= earlier_h / _TIE_TEST:
            if max(earlier_within / 4, goal.wanted) < sums.within < goal.rows / 2:
                return -_TIE_TEST * h, logged
            earlier_h, earlier_within = h, sums.within
        evenly &= plan.gain * _EVEN_GAIN <= last_gain
    if goal.has_penalties:
        assign(y, plan.multiplier_scale, y)
    return plan.h, logged


@kernel
def fit_smooth(
    jobs: tuple,
    sides: Side | None,
    has_penalties: bool,
    m: int,
    tol: float,
    widths: np.ndarray,
    wanted: int,
    orthogonal: bool,
    log: np.ndarray,
) -> int:
    """Solve the jobs of `engine.compiled.jobs` with 1 < p < ∞. `widths` tell how far off each z is, or are zero.

    If `wanted` is positive, those with p = 1 are brought near enough that about so many rows, within `widths` of zero,
    are left in doubt. A negative width says that many more are, which are tied.

    `log` takes a row for each step of the last fit, as far as it has room. Returns the number of those rows.
    """
    Q, sizes, which, b, facts, z, y, space = jobs
    logged = 0
    for fit in range(len(b)):
        p, quantile, noise = facts[fit, 0], facts[fit, 1], facts[fit, 2]
        if 1 < p < np.inf or (p == 1 and wanted > 0):
            goal = Goal(p, 2 * quantile - 1, has_penalties, float(m), 1.0, noise, tol, wanted / 2 if p == 1 else 0.0)
            problem = Q[which[fit]], b[fit], sizes[which[fit]], z[fit], y[fit], space
            widths[fit], logged = _fit(problem, side_of(sides, fit), goal, widths[fit], orthogonal, log)
    return logged
