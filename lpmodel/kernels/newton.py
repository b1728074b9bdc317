"""Newton's method for Σ (1 + lean·sign r)·|r|^p or Huber's loss beside a side, at one visit of the rows a step.

A row has its residual r, the gradient g of its loss over p, and a weight w. The step dz minimises the model
½dzᵀQᵀWQdz − gᵀQdz and the side, so y = g − w·(Q dz) are multipliers that balance the side's.

- Below p = 2, |r| is smoothed to s = √(r² + h²), and h falls with the steps. The weights use y as a second estimate of
  the gradient. That makes them cautious where a residual is about to change sign, so no line search is needed (Chan,
  Golub and Mulet, "A nonlinear primal-dual method for total variation-based image restoration").
- From p = 2 on, a step that raises the objective is taken back in part, and a large p is reached in stages.

`decide` holds the method. Whoever holds the rows visits them as it says.
"""

from typing import NamedTuple

import numpy as np

from .active_set import quadratic_step
from .compiler import inline, kernel, leaf
from .elementary import bits, exp, from_bits, log
from .norms import tilted_sizes
from .padded import TILE, add, add_gram, assign, combine, dot, project, zeros
from .pieces import Side, add_curvature, keep_multipliers, penalty, side_of, with_side

# The most by which h falls in a step at p = 1.
_SHRINK = 8.0
# The share of the usual residual by which a neighbouring fit is taken to differ.
WARM = 0.1
# Newton's method converges in a few steps from the solution at a quarter of p, however large p is.
_CONTINUATION, _FIRST_POWER, _STAGE_GAP = 4.0, 8.0, 0.1
# The share of a failed step that is kept.
_RETREAT = 0.3
# The least weight from p = 2 on, beside the average. Rows far below the largest would let the step run wild.
_DAMPING = 1e-3
# After a step whose model promised less than this share of the objective, the gap is worth measuring.
NEAR = 1e-5
MOST_STEPS = 80


class Goal(NamedTuple):
    p: float
    lean: float
    priced: bool  # whether the side has penalties or a cost, which fix the scale of the multipliers
    rows: float
    spread: float  # the root mean square of the rows' sizes, by which h is multiplied
    noise: float  # of the residuals
    tol: float
    wanted: float  # if positive, h stops falling when only this many residuals are within it


class Plan(NamedTuple):
    """For the next visit, which moves by length·dz."""

    power: float
    unit: float  # of r, in g
    h: float  # from p = 2 on, the least weight
    length: float
    trust: float  # on the first visit, which has no y: the share of the gradient that stands in
    merit: float  # the objective to beat
    promise: float  # the model's decrease and the loss by smoothing, over the objective
    price: float  # the multipliers are price·y


class Sums(NamedTuple):
    value: float  # rᵀg
    blur: float  # about what the smoothing costs
    within: float  # the residuals that are within h
    top: float  # the largest |r|, from p = 2 on


@leaf
def typical(r: np.ndarray, sizes: np.ndarray) -> tuple[float, float, float]:
    """Σ log|r/sizes| and the number of its terms, for a geometric mean that outliers hardly move; and Σ sizes²."""
    logs = count = squares = 0.0
    for i in range(len(r)):
        counted = (r[i] != 0) & (sizes[i] > 0)
        logs += float(np.int32((bits(abs(r[i])) - bits(sizes[i])) >> 42)) if counted else 0.0
        count += 1.0 if counted else 0.0
        squares += sizes[i] ** 2
    return logs * (np.log(2.0) / 1024), count, squares


@leaf
def first_plan(goal: Goal, usual: float, has_side: bool, warm: bool) -> Plan:
    """`usual` is the geometric mean of the residuals, over their sizes. A `warm` start is a neighbour's answer."""
    if goal.p < 2:
        h = max(usual * (2 - goal.p) ** 2 * (WARM if warm else 1.0), goal.noise)
        return Plan(goal.p, 1.0, h, 0.0, 1.0 if warm else (goal.p - 1) ** 0.5, np.inf, np.inf, 1.0)
    power = goal.p
    while power > _FIRST_POWER:
        power /= _CONTINUATION
    # A least-squares step meets the limits, and the others stay within them.
    return Plan(2.0 if has_side else power, 1.0, 0.0, 0.0, 0.0, np.inf, np.inf, 1.0)


@inline
def _clipped(value: float) -> float:
    return -1.0 if value < -1.0 else (1.0 if value > 1.0 else value)


@leaf
def _move(rows: tuple, fitted: np.ndarray, length: float) -> None:
    r, g, w, y = rows
    for i in range(len(r)):
        y[i] = g[i] - w[i] * fitted[i]
        r[i] -= length * fitted[i]


@leaf
def _smoothed(rows: tuple, sizes: np.ndarray, plan: Plan, lean: float) -> Sums:
    (r, g, w, y), p, h, trust = rows, plan.power, plan.h, plan.trust
    for i in range(len(r)):
        w[i] = r[i] * r[i] + (h * sizes[i]) ** 2 + 1e-200
        g[i] = 1.0
    if p > 1:
        for i in range(len(r)):
            g[i] = (p - 1) / 2 * log(w[i])
        for i in range(len(r)):
            g[i] = exp(g[i])
    value = blur = within = 0.0
    for i in range(len(r)):
        power, inverse = g[i], 1.0 / np.sqrt(w[i])
        sign = r[i] * inverse
        estimate = _clipped(y[i] / power - lean) if plan.length else trust * sign
        g[i] = power * (sign + lean) if sizes[i] > 0 else 0.0
        w[i] = power * inverse * (1 + 1e-9 + ((p - 1) * lean - (2 - p) * estimate) * sign)
        value += power * (abs(r[i]) + lean * r[i])
        blur += power * abs(r[i]) * (1 - abs(sign)) ** 2
        within += 1.0 if abs(r[i]) < h * sizes[i] else 0.0
    return Sums(value, blur, within, 0.0)


@leaf
def _steep(rows: tuple, plan: Plan, lean: float) -> Sums:
    (r, g, w, _), p, inverse = rows, plan.power, 1 / plan.unit
    if p > 2:
        for i in range(len(r)):
            g[i] = (p - 2) * log(abs(r[i]) * inverse)
        for i in range(len(r)):
            g[i] = exp(g[i])
    value, top = 0.0, 0
    for i in range(len(r)):
        curvature = (g[i] if p > 2 else 1.0) * (1 + lean if r[i] > 0 else 1 - lean) * inverse
        g[i], w[i] = curvature * r[i], max((p - 1) * curvature, plan.h)
        value += r[i] * g[i]
        top = max(top, bits(abs(r[i])))
    return Sums(value, 0.0, 0.0, from_bits(top))


@leaf
def visit(rows: tuple, fitted: np.ndarray, sizes: np.ndarray, plan: Plan, lean: float) -> Sums:
    """`rows` is (r, g, w, y), and `fitted` is Q dz. Write y, take the step, and write g and w."""
    _move(rows, fitted, plan.length)
    return _smoothed(rows, sizes, plan, lean) if plan.power < 2 else _steep(rows, plan, lean)


@leaf
def visit_huber(rows: tuple, fitted: np.ndarray, sizes: np.ndarray, plan: Plan, knee: np.ndarray) -> Sums:
    """As `visit` at p = 1, with h as the least knee."""
    _move(rows, fitted, plan.length)
    r, g, w, y = rows
    value = blur = within = 0.0
    for i in range(len(r)):
        size, reach = abs(r[i]), max(knee[i], plan.h * sizes[i])
        inverse = 1 / max(size, reach)
        g[i] = r[i] * inverse
        w[i] = inverse * (1.0 if size <= reach else 1 + 1e-9 - _clipped(y[i]) * g[i]) if sizes[i] > 0 else 0.0
        value += r[i] * g[i]
        blur += size * (size / max(size, knee[i]) - abs(g[i]))
        within += 1.0 if size < reach else 0.0
    return Sums(value, blur, within, 0.0)


@kernel
def _direction(H: np.ndarray, pull: np.ndarray, side: Side | None, price: float, noise: float, z: np.ndarray, dz: np.ndarray) -> float:
    """Write dz, and return dzᵀH dz with the side's curvature; NaN if there is none. H and the pull are overwritten."""
    if side is None:
        return dot(dz, pull) if quadratic_step(H, pull, None, noise, dz) else np.nan
    for j in range(len(H)):
        assign(H[j], price, H[j])
    assign(pull, price, pull)
    add_curvature(side, z, H, pull)
    pieces = with_side(side, z, len(H), 0)[0]
    if not quadratic_step(H, pull, pieces, noise, dz):
        return np.nan
    keep_multipliers(side, pieces)
    decrease = 0.0
    for j in range(len(H)):
        for i in range(j + 1):
            decrease += (1.0 if i == j else 2.0) * dz[j] * H[j, i] * dz[i]
    return max(decrease, 0.0) / price


@kernel
def decide(goal: Goal, plan: Plan, sums: Sums, H: np.ndarray, pull: np.ndarray, side: Side | None, z: np.ndarray, dz: np.ndarray) -> Plan:
    """The next plan, from what the visit for this one found: the sums, H = QᵀWQ and the pull Qᵀg.

    z moves at once to where the next visit will be. A promise of NaN means that the method has failed.
    """
    p, unit, power = goal.p, plan.unit, plan.power
    price = power * unit ** (power - 1) if goal.priced else 1.0
    merit = price * sums.value / power + penalty(side, z)
    if power >= 2:
        if plan.merit < np.inf and not merit <= plan.merit + 1e-13 * abs(plan.merit):
            ahead = plan.length if plan.length > 0 else -plan.length * _RETREAT / (1 - _RETREAT)
            add(z, (_RETREAT - 1) * ahead, dz)
            return Plan(power, unit, plan.h, (_RETREAT - 1) * ahead, 0.0, plan.merit, np.inf, price)
        finished = power < p and plan.promise < np.inf and (plan.promise <= _STAGE_GAP or power == 2)
        if finished or (power > 2 and not 1e-30 < (sums.top / unit) ** power < 1e30 and sums.top > 0):
            if finished:
                power = first_plan(goal, 0.0, False, False).power if power == 2 else min(power * _CONTINUATION, p)
            return Plan(power, sums.top or 1.0, 0.0, 0.0, 0.0, np.inf, np.inf, price)

    decrease = _direction(H, pull, side, price, goal.noise, z, dz)
    share = decrease / sums.value if sums.value else decrease
    if power < 2:
        moved, bend = np.sqrt(dot(dz, dz)) / goal.spread, 2 - p
        enough = plan.h * goal.wanted / max(sums.within, 1.0)
        blurred = sums.blur > goal.tol / 8 * sums.value or goal.wanted > 0
        h = max(plan.h * _SHRINK ** (-1 / bend) if blurred else plan.h, min(plan.h, max(moved * bend**2 / 2, enough)), goal.noise)
        if goal.wanted:
            promise = 0.0 if plan.h <= 2 * max(enough, goal.noise) and moved <= plan.h else np.inf
        else:
            promise = share + NEAR / goal.tol * sums.blur / (sums.value or 1.0) * (h / plan.h)
        add(z, 1.0, dz)
        return Plan(power, unit, h, 1.0, 1.0, np.inf, promise + 0 * share, price)
    # Without limits, take the longer step of Newton's method on the square of the norm.
    length = 1 / max(1 - (power - 2) * share, 1 / power) if side is None else 1.0
    least = _DAMPING * (power - 1) * min(max(share, 1e-12), 1e-2) * sums.value / goal.rows / (sums.top or 1.0) ** 2
    add(z, length, dz)
    exact = power == 2 and goal.lean == 0
    feasible = side is None or plan.promise < np.inf or plan.merit < np.inf or power > 2
    return Plan(power, unit, 0.0 if power == 2 else least, length, 0.0, merit if feasible else np.inf, share * (0.0 if exact else power), price)


@leaf
def is_near(goal: Goal, plan: Plan) -> bool:
    return plan.promise <= NEAR and plan.power == goal.p


@leaf
def gap_of(goal: Goal, plan: Plan, size: float, dual_size: float, level: float) -> float:
    """From the norms of r and y after a visit, and rᵀy. Beside penalties, y cannot be scaled at will."""
    if goal.p == 1 and size:  # or Huber's loss, for which `level` is less the conjugate
        return max(dual_size, 1.0) - level / size
    if not (goal.priced and size):
        return 1 - level / (size * dual_size) if size else 0.0
    p, own = goal.p, (size / plan.unit) ** (goal.p - 1)
    excess = dual_size / own
    conjugate = (p - 1) / p * excess ** (p / (p - 1)) + 1 / p
    return conjugate - level / (size * own)


@kernel
def fit_one(problem: tuple, side: Side | None, goal: Goal, warm: bool) -> Plan:
    """`problem` is (Q, b, sizes, z, y), with z at zero. Returns the last plan."""
    Q, b, sizes, z, y = problem
    k, space, small = len(Q), zeros(5, len(b)), zeros(len(Q) + 2, len(Q))
    rows, fitted, H, pull, dz = (space[0], space[1], space[2], y), space[3], small[:k], small[k], small[k + 1]
    assign(rows[0], 1.0, b)
    logs, count, squares = typical(b, sizes)
    goal = Goal(goal.p, goal.lean, goal.priced, goal.rows, np.sqrt(squares / goal.rows), goal.noise, goal.tol, goal.wanted)
    plan = first_plan(goal, np.exp(logs / max(count, 1.0)), side is not None, warm)
    for _ in range(MOST_STEPS):
        near = is_near(goal, plan)
        if (near and goal.wanted > 0) or plan.promise != plan.promise:
            break
        combine(Q, dz, fitted, 0)
        sums = visit(rows, fitted, sizes, plan, goal.lean)
        if near:
            size, dual_size = tilted_sizes(rows[0], y, goal.p, (1 + goal.lean) / 2, space[4])
            if gap_of(goal, plan, size, dual_size, dot(rows[0], y)) <= goal.tol:
                break
        for j in range(k):
            for i in range(H.shape[1]):
                H[j, i] = 0.0
        add_gram(Q, rows[2], H, space[4, :TILE])
        project(Q, rows[1], pull)
        plan = decide(goal, plan, sums, H, pull, side, z, dz)
    assign(y, plan.price, y)
    return plan


@kernel
def fit_smooth(jobs: tuple, sides: Side | None, priced: bool, warm: bool, m: int, tol: float, widths: np.ndarray, wanted: int) -> None:
    """Solve the jobs with 1 < p < ∞; `quick` says what jobs are.

    If `wanted` is positive, those with p = 1 are brought near enough that about so many rows, within `widths` of zero,
    are left in doubt.
    """
    Q, sizes, which, b, facts, z, y = jobs
    for fit in range(len(b)):
        p, quantile, noise = facts[fit, 0], facts[fit, 1], facts[fit, 2]
        if 1 < p < np.inf or (p == 1 and wanted > 0):
            goal = Goal(p, 2 * quantile - 1, priced, float(m), 1.0, noise, tol, wanted / 2 if p == 1 else 0.0)
            problem = Q[which[fit]], b[fit], sizes[which[fit]], z[fit], y[fit]
            widths[fit] = fit_one(problem, side_of(sides, fit), goal, warm).h
