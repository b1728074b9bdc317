"""A simplex method for the problems of `pieces` that have no quadratic part.

A vertex has k pieces with zero residual, `basis`; a slot that holds −1 is not yet filled. Row j of `edges` is the
direction in which a_iᵀz rises by 1 for the piece in slot j and stays put for the others. Every other piece has its
multiplier y_i at `high` or `low`, and the vertex is optimal when those that make Σ y_i·a_i = 0 lie in between.
As in Barrodale and Roberts, "An improved algorithm for discrete l1 linear approximation", a pivot passes through
all the vertices on its edge that still lower the objective.
"""

import numpy as np

from .compiler import kernel, leaf
from .padded import EPS, add, assign, combine, dot, project, zeros
from .pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y

# Ties make vertices degenerate, so the pivots first run on targets that are perturbed by this many rounding errors.
# The basis that is optimal there almost always is for the targets themselves, with tied pieces keeping their side.
JITTERS = (1e5, 0.0)
_GOLDEN = 0.6180339887498949
# A piece that an edge moves by less than this share of its length is parallel to it.
_PARALLEL = 1e-11


@leaf
def _crossing(steps: np.ndarray, gains: np.ndarray, order: np.ndarray, count: int, need: float) -> int:
    """Arrange order[:count] around the first step at which the summed gains reach `need`, and return its place."""
    low, high = 0, count - 1
    while low < high:
        pivot = steps[order[(low + high) // 2]]
        i, j = low - 1, high + 1
        while True:
            i, j = i + 1, j - 1
            while steps[order[i]] < pivot:
                i += 1
            while steps[order[j]] > pivot:
                j -= 1
            if i >= j:
                break
            order[i], order[j] = order[j], order[i]
        gained = 0.0
        for place in range(low, j + 1):
            gained += gains[order[place]]
        if gained >= need:
            high = j
        else:
            low, need = j + 1, need - gained
    return low


@leaf
def _settle(
    pieces: np.ndarray, basis: np.ndarray, edges: np.ndarray, z: np.ndarray, jitter: float, noise: float, space: tuple
) -> float:
    """Put z on the vertex, and write r and y, which is zero in the basis. Returns the rounding error of Σ y_i·a_i."""
    (r, column, change), k = space, len(basis)
    target, low, high, y = pieces[TARGET], pieces[LOW], pieces[HIGH], pieces[Y]
    for _ in range(2):
        combine(pieces[:k], z, r, 0)
        for i in range(len(r)):
            phase = (i + 1.0) ** 2 * _GOLDEN
            r[i] = target[i] + jitter * noise * (phase - np.floor(phase) - 0.5) - r[i]
        for j in range(k):
            column[j] = r[basis[j]] if basis[j] >= 0 else 0.0
        combine(edges, column, change, 0)
        add(z, 1.0, change)
        if dot(change, change) == 0:
            break
    tie, total = 4 * (noise + EPS * np.sqrt(k * dot(z, z))), 0.0
    for i in range(len(r)):
        y[i] = high[i] if r[i] > tie else (low[i] if (r[i] < -tie) | (y[i] < high[i]) else high[i])
        total += abs(y[i])
    for j in range(k):
        if basis[j] >= 0:
            y[basis[j]] = 0.0
    return 8 * EPS * total**0.75


@leaf
def _steepest(
    pieces: np.ndarray, basis: np.ndarray, edges: np.ndarray, pulls: np.ndarray, open_ended: np.ndarray, noise: float
) -> tuple[int, float, float, float]:
    """The slot to leave, or −1; how steeply the objective falls, in which direction, and the length of the edge."""
    slot, best, need, sign, length = -1, 0.0, 0.0, 0.0, 0.0
    for j in range(len(basis)):
        piece, multiplier = basis[j], -pulls[j]
        above = multiplier - (pieces[HIGH, piece] if piece >= 0 else 0.0)
        below = (pieces[LOW, piece] if piece >= 0 else 0.0) - multiplier
        excess = max(above, below)
        if excess > 0 or piece < 0:
            size = np.sqrt(dot(edges[j], edges[j]))
            score = (excess - 1e-13) / size - noise  # the steepest edge, for a design with orthonormal columns
            if piece < 0:
                score = 0.0 if open_ended[j] else 1e100 * (excess / size + noise + 1e-100)
            if score > best:
                slot, best, need, sign, length = j, score, excess, -1.0 if above > below else 1.0, size
    return slot, need, sign, length


@leaf
def _breakpoints(pieces: np.ndarray, rows: tuple, order: np.ndarray, least: float, need: float, reach: float) -> int:
    """Write each piece's step to its kink and the slope gained there. List the nearest in `order`, and count them."""
    r, slopes, steps, gains, held = rows
    low, high, y = pieces[LOW], pieces[HIGH], pieces[Y]
    for i in range(len(r)):
        closing = (slopes[i] if y[i] == high[i] else -slopes[i]) * (1.0 - held[i])
        step = r[i] / slopes[i]
        steps[i] = (0.0 if step < 0.0 else step) if closing > least else np.inf
        gains[i] = (high[i] - low[i]) * closing if closing > least else 0.0
    # Only the nearest breakpoints matter, so look about as far as the last step went, and further if need be.
    for attempt in range(8):
        reach = 1e300 if attempt == 7 else min(1e300, 2.0 * reach if attempt == 0 else 6.0 * reach)
        gained = 0.0
        for i in range(len(r)):
            gained += gains[i] if steps[i] <= reach else 0.0
        if gained > need or reach == 1e300:
            break
    count = 0
    for i in range(len(r)):
        order[count] = i
        count += steps[i] <= reach
    return count


@kernel
def pivots(
    pieces: np.ndarray, basis: np.ndarray, edges: np.ndarray, z: np.ndarray, jitter: float, noise: float, most: int
) -> int:
    """Pivot until optimal, at most `most` times, and return how often; or −1 if the problem looks unbounded.

    The multipliers, `basis`, `edges` and z are updated in place. `noise` is the rounding error of the targets.
    """
    k, y = len(pieces) - EXTRA_ROWS, pieces[Y]
    rows, small, order = zeros(5, len(y)), zeros(5, k), np.empty(len(y), np.int64)
    r, slopes, steps, gains, held = rows[0], rows[1], rows[2], rows[3], rows[4]
    pull, pulls, column, edge, open_ended = small[0], small[1], small[2], small[3], small[4]
    pull_noise = _settle(pieces, basis, edges, z, jitter, noise, (r, column, edge))
    for j in range(k):
        if basis[j] >= 0:
            held[basis[j]] = 1.0
    project(pieces[:k], y, pull)
    reach, done = np.inf, 0
    while True:
        project(edges, pull, pulls)
        slot, need, sign, length = _steepest(pieces, basis, edges, pulls, open_ended, pull_noise)
        if slot < 0 or done == most:
            break
        assign(edge, sign, edges[slot])
        combine(pieces[:k], edge, slopes, 0)
        count = _breakpoints(pieces, (r, slopes, steps, gains, held), order, _PARALLEL * length, need, reach)
        leaving = basis[slot]
        if count == 0:
            if leaving >= 0:
                return -1
            open_ended[slot] = 1.0
            continue
        place = _crossing(steps, gains, order, count, need)
        entering = order[place]
        reach = steps[entering]
        for passed in range(place):
            i = order[passed]
            _set_multiplier(pieces, i, pieces[LOW if y[i] == pieces[HIGH, i] else HIGH, i], pull)
        add(r, -reach, slopes)
        add(z, reach, edge)
        _set_multiplier(pieces, entering, 0.0, pull)
        r[entering], held[entering], basis[slot] = 0.0, 1.0, entering
        if leaving >= 0:
            _set_multiplier(pieces, leaving, pieces[HIGH if sign < 0 else LOW, leaving], pull)
            held[leaving] = 0.0
        for j in range(k):
            column[j] = pieces[j, entering]
        project(edges, column, pulls)
        assign(edge, 1.0 / pulls[slot], edges[slot])
        for j in range(k):
            add(edges[j], -pulls[j], edge)
        assign(edges[slot], 1.0, edge)
        done += 1
    for _ in range(2):  # the second round mends the rounding of the edges
        for j in range(k):
            if basis[j] >= 0:
                _set_multiplier(pieces, basis[j], y[basis[j]] - pulls[j], pull)
        project(edges, pull, pulls)
    return done


@leaf
def _set_multiplier(pieces: np.ndarray, i: int, value: float, pull: np.ndarray) -> None:
    change, pieces[Y, i] = value - pieces[Y, i], value
    for j in range(len(pieces) - EXTRA_ROWS):
        pull[j] += change * pieces[j, i]
