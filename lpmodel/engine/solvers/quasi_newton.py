"""Newton steps without the Gram matrix, for tall problems.

Where the size of a residual does not depend on its row, the weights average out and the Hessian is close to a
multiple of QᵀQ = m·I. BFGS from that matrix then gains digits almost as fast as Newton's method, for two products
with the rows an iteration. It stops as soon as it does not.
"""

import numpy as np

from ...kernels import descent
from ..linalg.blocks import Block
from .contract import Candidate, Monitor
from .normalised import Normalised

# Above this power a few rows carry all the weight, and nothing averages out.
_LARGEST_POWER = 4.0
_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN = 2000, 50
# A Newton iteration shrinks the gap about this much, and costs 2 + k/8 of these iterations.
_NEWTON_GAIN = 50.0
_MOST_ITERATIONS = 25


def may_pay(problem: Normalised) -> bool:
    tall = problem.m >= max(_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN * problem.k)
    return tall and problem.frame.orthogonal and problem.p <= _LARGEST_POWER


def approach(problem: Normalised, monitor: Monitor) -> Candidate:
    """The point reached, with multipliers only if it looks optimal."""
    rows, p, m, y = problem.rows, problem.p, problem.m, problem.rows.vector()
    objective, product, curvature = rows.sweep(_evaluate, None, p, read=[problem.b], write=[y])
    z, pull, inverse = np.zeros(problem.k), problem.lower(product), _Inverse(1 / ((p - 1) * np.float64(curvature)))
    least_gain, allowed = _NEWTON_GAIN ** (1 / (2 + problem.k / 8)), np.inf
    for iteration in range(_MOST_ITERATIONS):
        step = inverse.times(pull)
        # What the step will still gain, twice over; or what the multipliers will lose by being made feasible.
        gap = max(pull @ step, pull @ pull / (2 * m * min(p - 1, 1))) / np.float64(objective)
        closed = gap <= monitor.tol / 2 and not monitor.limit_reached()
        if iteration or closed:
            monitor.record(objective ** (1 / p), gap, 1.0)
        if closed:
            rows.sweep(_project, problem.lift(pull / m), write=[y])
            return Candidate(z + step, [y])
        if not gap <= allowed or monitor.limit_reached():
            break
        allowed = min(allowed / least_gain, gap * least_gain if iteration else gap)
        lower, product, _ = rows.sweep(_evaluate, problem.lift(z + step), p, read=[problem.b], write=[y])
        change = pull - problem.lower(product)
        if not (lower < objective and step @ change > 0):
            break
        inverse.update(step, change)
        z, objective, pull = z + step, lower, pull - change
    return Candidate(z)


class _Inverse:
    """The BFGS estimate of the inverse Hessian, as its updates to a multiple of the identity."""

    def __init__(self, multiple: float) -> None:
        self._multiple = multiple
        self._pairs: list[tuple[np.ndarray, np.ndarray, float]] = []

    def update(self, step: np.ndarray, change: np.ndarray) -> None:
        self._pairs.append((step, change, step @ change))
        self._multiple = step @ change / (change @ change)

    def times(self, vector: np.ndarray) -> np.ndarray:
        parts = []
        for step, change, size in reversed(self._pairs):
            parts.append(step @ vector / size)
            vector = vector - parts[-1] * change
        vector = self._multiple * vector
        for step, change, size in self._pairs:
            vector = vector + (parts.pop() - change @ vector / size) * step
        return vector


def _evaluate(block: Block, b: np.ndarray, g: np.ndarray, x: np.ndarray | None, p: float) -> tuple:
    """Σ|r|^p and Qᵀg at x; at the origin, which None stands for, also Σ|r|^(p − 2)."""
    objective = descent.gradient(b, np.zeros(len(b)) if x is None else block.dot(x), g, p)
    return objective, block.tdot(g), descent.total_curvature(b, g, 1e-4) if x is None else 0.0


def _project(block: Block, y: np.ndarray, x: np.ndarray) -> None:
    y -= block.dot(x)
