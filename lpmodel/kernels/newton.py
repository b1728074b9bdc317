"""Newton's method for Σ (1 + quantile_skew·sign r)·|r|^p or Huber's loss beside a side, at one pass a step.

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
from .elementary import bits, from_bits, raise_to
from .padded import add, assign, dot
from .pieces import Side, add_curvature, keep_multipliers, penalty, with_side

# The most by which h falls in a step at p = 1.
_SHRINK = 8.0
# Newton's method converges in a few steps from the solution at a quarter of p, however large p is.
_CONTINUATION, _FIRST_POWER, _STAGE_GAP = 4.0, 8.0, 0.1
# The share of a failed step that is kept.
_RETREAT = 0.3
# The least weight from p = 2 on, over the average and the gain: rows far below the largest would let the step run wild.
_DAMPING, _LEAST_DAMPED, _MOST_DAMPED = 1e-3, 1e-10, 1e-2
# After a step whose model promised less than this share of the objective, the gap is worth measuring.
_NEAR = 1e-5
# The unit is renewed when the largest residual, to the power p, is this far from 1.
_IN_RANGE = 1e30
MOST_STEPS = 80


class Goal(NamedTuple):
    p: float
    quantile_skew: float
    has_penalties: bool  # whether the side has penalties or a cost, which fix the scale of the multipliers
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
    gain: float  # the decrease that the model expects, over the objective; NaN if the method has failed
    near: bool  # whether the gap will be worth measuring
    multiplier_scale: float  # the multipliers are multiplier_scale·y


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
def _fresh(power: float, unit: float, h: float, trust: float) -> Plan:
    return Plan(power, unit, h, 0.0, trust, np.inf, np.inf, False, 1.0)


@leaf
def _stage(goal: Goal, power: float, unit: float) -> Plan:
    least = _DAMPING * _MOST_DAMPED * (power - 1) / goal.rows / unit if power > 2 else 0.0
    return _fresh(power, unit, least, 0.0)


@leaf
def _next_power(p: float, present: float) -> float:
    while p > max(_FIRST_POWER, _CONTINUATION * present * 1.001):
        p /= _CONTINUATION
    return p


@leaf
def first_plan(goal: Goal, usual: float, has_side: bool, warm: bool) -> Plan:
    """`usual` is the geometric mean of the residuals over their sizes; or for a `warm` start, how far off it is."""
    if goal.p < 2:
        h = max(usual * (2 - goal.p) ** 2, goal.noise)
        return _fresh(goal.p, 1.0, h, 1.0 if warm else (goal.p - 1) ** 0.5)
    # A least-squares step meets the limits, and the others stay within them.
    return _stage(goal, 2.0 if has_side else (goal.p if warm else _next_power(goal.p, 2.0)), 1.0)


@inline
def _clipped(value: float) -> float:
    return -1.0 if value < -1.0 else (1.0 if value > 1.0 else value)


@leaf
def move(rows: tuple, fitted: np.ndarray, length: float, even: float) -> None:
    """`rows` is (r, g, w, y), and `fitted` is Q dz for the weights w + `even`. Write y, and take the step."""
    r, g, w, y = rows
    for i in range(len(r)):
        y[i] = g[i] - (w[i] + even) * fitted[i]
        r[i] -= length * fitted[i]


@leaf
def _smoothed(rows: tuple, sizes: np.ndarray, plan: Plan, quantile_skew: float) -> Sums:
    (r, g, w, y), p, h, trust = rows, plan.power, plan.h, plan.trust
    for i in range(len(r)):
        w[i] = s = np.sqrt(r[i] * r[i] + (h * sizes[i]) ** 2 + 1e-200)
        g[i] = s if p > 1 else 1.0
    if p > 1:
        raise_to(g, p - 1)
    value = blur = within = 0.0
    for i in range(len(r)):
        power, over_both = g[i], 1.0 / (g[i] * w[i])
        inverse = over_both * power
        sign = r[i] * inverse
        estimate = _clipped(y[i] * (over_both * w[i]) - quantile_skew) if plan.length else trust * sign
        g[i] = power * (sign + quantile_skew) if sizes[i] > 0 else 0.0
        w[i] = power * inverse * (1 + 1e-9 + ((p - 1) * quantile_skew - (2 - p) * estimate) * sign)
        value += power * (abs(r[i]) + quantile_skew * r[i])
        blur += power * abs(r[i]) * (1 - abs(sign)) ** 2
        within += 1.0 if abs(r[i]) < h * sizes[i] else 0.0
    return Sums(value, blur, within, 0.0)


@leaf
def _steep(rows: tuple, plan: Plan, quantile_skew: float) -> Sums:
    (r, g, w, _), p, inverse = rows, plan.power, 1 / plan.unit
    if p > 2:
        for i in range(len(r)):
            g[i] = abs(r[i]) * inverse
        raise_to(g, p - 2)
    value, top = 0.0, 0
    for i in range(len(r)):
        curvature = (g[i] if p > 2 else 1.0) * (1 + quantile_skew if r[i] > 0 else 1 - quantile_skew) * inverse
        g[i], w[i] = curvature * r[i], max((p - 1) * curvature, plan.h)
        value += r[i] * g[i]
        top = max(top, bits(abs(r[i])))
    return Sums(value, 0.0, 0.0, from_bits(top))


@leaf
def linearise(rows: tuple, sizes: np.ndarray, plan: Plan, quantile_skew: float) -> Sums:
    """Write g and w."""
    return _smoothed(rows, sizes, plan, quantile_skew) if plan.power < 2 else _steep(rows, plan, quantile_skew)


@leaf
def linearise_huber(rows: tuple, sizes: np.ndarray, plan: Plan, huber_threshold: np.ndarray) -> Sums:
    """As at p = 1, with h as the least threshold."""
    r, g, w, y = rows
    value = blur = within = 0.0
    for i in range(len(r)):
        size, reach = abs(r[i]), max(huber_threshold[i], plan.h * sizes[i])
        inverse = 1 / max(size, reach)
        g[i] = r[i] * inverse
        w[i] = inverse * (1.0 if size <= reach else 1 + 1e-9 - _clipped(y[i]) * g[i]) if sizes[i] > 0 else 0.0
        value += r[i] * g[i]
        blur += size * (size / max(size, huber_threshold[i]) - abs(g[i]))
        within += 1.0 if size < reach else 0.0
    return Sums(value, blur, within, 0.0)


@kernel
def _direction(
    H: np.ndarray,
    pull: np.ndarray,
    side: Side | None,
    multiplier_scale: float,
    noise: float,
    z: np.ndarray,
    dz: np.ndarray,
) -> float:
    """Write dz, and return dzᵀH dz with the side's curvature; NaN if there is none. H and the pull are overwritten."""
    if side is None:
        return dot(dz, pull) if quadratic_step(H, pull, None, noise, dz) else np.nan
    for j in range(len(H)):
        assign(H[j], multiplier_scale, H[j])
    assign(pull, multiplier_scale, pull)
    add_curvature(side, z, H, pull)
    pieces = with_side(side, z, len(H), 0)[0]
    if not quadratic_step(H, pull, pieces, noise, dz):
        return np.nan
    keep_multipliers(side, pieces)
    decrease = 0.0
    for j in range(len(H)):
        for i in range(j + 1):
            decrease += (1.0 if i == j else 2.0) * dz[j] * H[j, i] * dz[i]
    return max(decrease, 0.0) / multiplier_scale


@leaf
def _after_smoothed(goal: Goal, plan: Plan, sums: Sums, gain: float, moved: float, multiplier_scale: float) -> Plan:
    bend, enough = 2 - plan.power, plan.h * goal.wanted / max(sums.within, 1.0)
    blur, h = sums.blur / (sums.value or 1.0), plan.h
    if blur > goal.tol / 8 or goal.wanted or plan.near:
        h = max(h * _SHRINK ** (-1 / bend), min(h, max(moved * bend**2 / 2, enough)), goal.noise)
    # Towards p = 1 the last step no longer squares the error.
    near = gain <= max(_NEAR * min(2 * (1 - bend), 1.0) ** 2, 20 * goal.tol) and blur * h / plan.h <= goal.tol
    if goal.wanted:
        near = plan.h <= 2 * max(enough, goal.noise) and moved <= plan.h
    return Plan(plan.power, 1.0, h, 1.0, 0.0, np.inf, gain, near, multiplier_scale)


@leaf
def _after_steep(
    goal: Goal, plan: Plan, sums: Sums, gain: float, merit: float, free: bool, multiplier_scale: float
) -> Plan:
    power = plan.power
    # Without limits, take the longer step of Newton's method on the square of the norm.
    length = 1 / max(1 - (power - 2) * gain, 1 / power) if free else 1.0
    average = (power - 1) * sums.value / goal.rows / (sums.top or 1.0) ** 2
    least = _DAMPING * min(max(gain, _LEAST_DAMPED), _MOST_DAMPED) * average if power > 2 else 0.0
    near = power == goal.p and (power * gain <= _NEAR or (power == 2 and goal.quantile_skew == 0))
    within_limits = free or plan.length != 0 or power > 2
    return Plan(power, plan.unit, least, length, 0.0, merit if within_limits else np.inf, gain, near, multiplier_scale)


@kernel
def decide(
    goal: Goal,
    plan: Plan,
    sums: Sums,
    H: np.ndarray,
    pull: np.ndarray,
    side: Side | None,
    z: np.ndarray,
    dz: np.ndarray,
) -> Plan:
    """The next plan, from what the visit for this one found: the sums, H = QᵀWQ and the pull Qᵀg.

    z moves at once to where the next visit will be.
    """
    is_revised, revised = revise(goal, plan, sums, side, z, dz)
    if is_revised:
        return revised
    decrease = _direction(H, pull, side, _multiplier_scale(goal, plan), goal.noise, z, dz)
    plan = plan_step(goal, plan, sums, decrease, np.sqrt(dot(dz, dz)) / goal.spread, side, z)
    add(z, plan.length, dz)
    return plan


@leaf
def _multiplier_scale(goal: Goal, plan: Plan) -> float:
    return plan.power * plan.unit ** (plan.power - 1) if goal.has_penalties else 1.0


@kernel
def revise(goal: Goal, plan: Plan, sums: Sums, side: Side | None, z: np.ndarray, dz: np.ndarray) -> tuple[bool, Plan]:
    unit, power = plan.unit, plan.power
    multiplier_scale = _multiplier_scale(goal, plan)
    merit = multiplier_scale * sums.value / power + penalty(side, z)
    if plan.merit < np.inf and not merit <= plan.merit + 1e-13 * abs(plan.merit):
        ahead = plan.length if plan.length > 0 else -plan.length * _RETREAT / (1 - _RETREAT)
        add(z, (_RETREAT - 1) * ahead, dz)
        return True, Plan(
            power, unit, plan.h, (_RETREAT - 1) * ahead, 0.0, plan.merit, plan.gain, False, multiplier_scale
        )
    if power < goal.p and plan.length != 0 and (power * plan.gain <= _STAGE_GAP or power == 2):
        return True, _stage(goal, _next_power(goal.p, power), sums.top or 1.0)
    if power > 2 and sums.top > 0 and not 1 / _IN_RANGE < (sums.top / unit) ** power < _IN_RANGE:
        return True, _stage(goal, power, sums.top)
    return False, plan


@kernel
def plan_step(
    goal: Goal, plan: Plan, sums: Sums, decrease: float, moved: float, side: Side | None, z: np.ndarray
) -> Plan:
    multiplier_scale = _multiplier_scale(goal, plan)
    merit = multiplier_scale * sums.value / plan.power + penalty(side, z)
    gain = decrease / (sums.value or 1.0)
    if plan.power < 2:
        plan = _after_smoothed(goal, plan, sums, gain, moved, multiplier_scale)
    else:
        plan = _after_steep(goal, plan, sums, gain, merit, side is None, multiplier_scale)
    return plan


@leaf
def gap_of(goal: Goal, plan: Plan, size: float, dual_size: float, level: float) -> float:
    """From the norms of r and y after a visit, and rᵀy. Beside penalties, y cannot be scaled at will."""
    if goal.p == 1 and size:  # or Huber's loss, for which `level` is less the conjugate
        return max(dual_size, 1.0) - level / size
    if not (goal.has_penalties and size):
        return 1 - level / (size * dual_size) if size else 0.0
    p, own = goal.p, (size / plan.unit) ** (goal.p - 1)
    excess = dual_size / own
    conjugate = (p - 1) / p * excess ** (p / (p - 1)) + 1 / p
    return conjugate - level / (size * own)
