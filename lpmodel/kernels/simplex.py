"""Pivots of a simplex method for min Σ ρ_i(b_i − a_iᵀz), where ρ_i has slope high_i above zero and low_i below.

A vertex has k rows with zero residual, `basis`; a slot that holds −1 is not yet filled. Row j of `edges` is the
direction in which a_iᵀz rises by 1 for the row in slot j and stays put for the others. Every other row has its
multiplier y_i at `high` or `low`, and the vertex is optimal when the multipliers that make Aᵀy = 0 lie in between.
As in Barrodale and Roberts, "An improved algorithm for discrete l1 linear approximation", a pivot passes through
all the vertices on its edge that still lower the objective.
"""

import numpy as np

from .compiler import kernel


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def _add(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    for j in range(len(target)):
        target[j] += multiple * source[j]


@kernel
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


@kernel
def pivots(
    columns: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    r: np.ndarray,
    y: np.ndarray,
    basis: np.ndarray,
    edges: np.ndarray,
    pull: np.ndarray,
    z: np.ndarray,
    noise: float,
    most: int,
) -> int:
    """Pivot until optimal, at most `most` times, and return how often. All of r to z are updated in place.

    `columns` is Aᵀ. y is zero in the basis, `pull` is Aᵀy, and `noise` is the rounding error of `pull`.
    """
    k, m = columns.shape
    slopes, steps, gains, order = np.empty(m), np.empty(m), np.empty(m), np.empty(m, np.int64)
    open_ended, free = np.zeros(k), np.ones(m)
    for j in range(k):
        if basis[j] >= 0:
            free[basis[j]] = 0.0
    reach, done = np.inf, 0
    while done < most:
        slot, best, need, sign, length = -1, 0.0, 0.0, 0.0, 0.0
        for j in range(k):
            row = basis[j]
            multiplier, size = -_dot(pull, edges[j]), np.sqrt(_dot(edges[j], edges[j]))
            above, below = (multiplier - high[row], low[row] - multiplier) if row >= 0 else (multiplier, -multiplier)
            excess = max(above, below)
            score = (excess - 1e-13) / size - noise  # the steepest edge, for a design with orthonormal columns
            if row < 0:
                score = 0.0 if open_ended[j] else 1e100 * (excess / size + noise)
            if score > best:
                slot, best, need, sign, length = j, score, excess, -1.0 if above > below else 1.0, size
        if slot < 0:
            break
        edge = edges[slot]
        np.dot(edge, columns, slopes)
        for i in range(m):
            slope = slopes[i] = sign * slopes[i]
            closing = (slope if y[i] == high[i] else -slope) * free[i]
            step = r[i] / slope
            steps[i] = (0.0 if step < 0.0 else step) if closing > 1e-11 * length else np.inf
            gains[i] = (high[i] - low[i]) * closing if closing > 1e-11 * length else 0.0
        # Only the nearest breakpoints matter, so look as far as the last step went, and further if need be.
        count = 0
        for attempt in range(6):
            reach = 1e300 if attempt == 5 else min(1e300, 4.0 * reach if attempt == 0 else 16.0 * reach)
            gained = 0.0
            for i in range(m):
                gained += gains[i] if steps[i] <= reach else 0.0
            if gained > need or reach == 1e300:
                for i in range(m):
                    if steps[i] <= reach:
                        order[count] = i
                        count += 1
                break
        leaving = basis[slot]
        if count == 0:
            if leaving >= 0:
                return -1
            open_ended[slot] = 1.0
            continue
        place = _crossing(steps, gains, order, count, need)
        entering = order[place]
        reach = float(steps[entering])
        for passed in range(place):
            i = order[passed]
            flipped = low[i] if y[i] == high[i] else high[i]
            _add(pull, flipped - y[i], columns[:, i])
            y[i] = flipped
        _add(r, -reach, slopes)
        _add(z, sign * reach, edge)
        _add(pull, -y[entering], columns[:, entering])
        y[entering], r[entering], free[entering], basis[slot] = 0.0, 0.0, 0.0, entering
        if leaving >= 0:
            y[leaving], free[leaving] = high[leaving] if sign < 0 else low[leaving], 1.0
            _add(pull, y[leaving], columns[:, leaving])
        row_values = columns[:, entering].copy()
        scale = 1.0 / _dot(edge, row_values)
        for j in range(k):
            edge[j] *= scale
        for j in range(k):
            if j != slot:
                _add(edges[j], -_dot(edges[j], row_values), edge)
        done += 1
    return done
