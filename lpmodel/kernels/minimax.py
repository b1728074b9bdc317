"""The ℓ∞ fit of a design in memory: the least level t that the tilted residuals of r = b − Q z stay under, and a side.

The worst rows join a working set until no other is worse. Each round is a proximal step in z and t, so a direction
that the working set leaves open does not move, and does not stir up the other rows.
"""

import numpy as np

from .active_set import quadratic_step
from .compiler import kernel, leaf
from .padded import EPS, add, combine, dot, zeros
from .pieces import HIGH, TARGET, Side, Y, add_curvature, keep_multipliers, side_of, with_side

# The curvature that holds a step of the size of the largest residual, beside the slope 1 of t.
_PROXIMITY = 1e-3
# Rounds that find no new row cut it by this factor, down to the second.
_FADING, _LEAST_PROXIMITY = 0.03, 1e-9
# What the last step may leave of the multipliers' balance, whose terms add up to 1.
_SETTLED = 1e-13
_MOST_ROUNDS = 60
# A round reads every row, so with many rows it is cheaper to list more of them and to need fewer rounds.
_LONG_RUN, _LONGEST_RUN = 64, 1000


@leaf
def _any_above(r: np.ndarray, tilt: tuple, level: float) -> bool:
    """Unlike a search for the worst row, this vectorises."""
    count = 0
    for i in range(len(r)):
        count += (tilt[0] * r[i] > level) | (-tilt[1] * r[i] > level)
    return count > 0


@leaf
def _add_worst(r: np.ndarray, tilt: tuple, level: float, run: int, chosen: np.ndarray, count: int) -> tuple[int, float]:
    """List the worst row of each run, if it is above the level, as i for a positive residual and ~i for a negative one.

    Taking one row per run spreads the choice over all the peaks of a smooth residual curve.
    """
    top = 0.0
    for start in range(0, len(r), run):
        if run > _LONG_RUN and not _any_above(r[start : start + run], tilt, level):
            continue
        worst, place = level, -1
        for i in range(start, min(start + run, len(r))):
            size = max(tilt[0] * r[i], -tilt[1] * r[i])
            if size > worst:
                worst, place = size, i
        if place >= 0:
            chosen[count], count, top = place if r[place] > 0 else ~place, count + 1, max(top, worst)
    return count, top


@kernel
def fit_one(
    Q: np.ndarray,
    b: np.ndarray,
    side: Side | None,
    quantile: float,
    noise: float,
    z: np.ndarray,
    y: np.ndarray,
    r: np.ndarray,
) -> bool:
    """Move z to the optimum, write the multipliers y, and say whether that worked. r is scratch."""
    k, tilt = len(Q), (2 * quantile, 2 - 2 * quantile)
    run = min(1 + len(b) // (3 * k + 8), _LONGEST_RUN)
    most = _MOST_ROUNDS * (len(b) // run + 1)
    chosen, multipliers = np.empty(most, np.int64), np.empty(most)
    level, count, proximity, unit, settled = 0.0, 0, _PROXIMITY, 0.0, False
    for _ in range(_MOST_ROUNDS):
        combine(Q, z, r, 0)
        for i in range(len(b)):
            r[i] = b[i] - r[i]
        known, tie = count, 16 * (noise + EPS * (level + np.sqrt(k * dot(z, z))))
        count, top = _add_worst(r, tilt, level + 2 * tie, run, chosen, count)
        if count == known and settled:
            for place in range(count):
                i = chosen[place]
                y[max(i, ~i)] += multipliers[place] * (tilt[0] if i >= 0 else -tilt[1])
            return True
        unit = unit or top or 1.0
        proximity = max(proximity * _FADING, _LEAST_PROXIMITY) if count == known else proximity

        pieces, first = with_side(side, z, k + 1, count + 1)
        for place in range(count):
            i, at = max(chosen[place], ~chosen[place]), first + place
            factor = tilt[0] if chosen[place] >= 0 else -tilt[1]
            for j in range(k):
                pieces[j, at] = factor * Q[j, i]
            pieces[k, at], pieces[TARGET, at], pieces[HIGH, at] = 1.0, factor * r[i] - level, np.inf
            pieces[Y, at] = multipliers[place] if place < known else 0.0
        at = first + count  # t ≥ 0
        pieces[k, at], pieces[TARGET, at], pieces[HIGH, at] = 1.0, -level, np.inf
        space = zeros(k + 3, k + 1)
        H, pull, step = space[: k + 1], space[k + 1], space[k + 2]
        add_curvature(side, z, H, pull)
        pull[k] = -1.0
        for j in range(k + 1):
            H[j, j] += proximity / unit
        if not quadratic_step(H, pull, pieces, tie / 2, step):
            return False
        settled = proximity / unit * np.sqrt(dot(step, step)) <= _SETTLED
        level, step[k] = level + step[k], 0.0
        add(z, 1.0, step)
        keep_multipliers(side, pieces)
        for place in range(count):
            multipliers[place] = pieces[Y, first + place]
    return False


@kernel
def fit_minimax(jobs: tuple, sides: Side | None) -> None:
    """Solve the jobs with p = ∞; `quick` says what jobs are."""
    Q, _, which, b, facts, z, y, space = jobs
    for fit in range(len(b)):
        if facts[fit, 0] == np.inf:
            fit_one(Q[which[fit]], b[fit], side_of(sides, fit), facts[fit, 1], facts[fit, 2], z[fit], y[fit], space[0])
