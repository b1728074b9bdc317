"""Newton steps without the Gram matrix, for tall problems.

Where the size of a residual does not depend on its row, the weights average out and the Hessian is close to a
multiple of QᵀQ = m·I. BFGS from that matrix then gains digits almost as fast as Newton's method, for two products
with the rows an iteration. It stops as soon as it does not.
"""

import numpy as np

from ..design.blocks import Block
from ..kernels import descent
from ..normalise import Normalised
from .contract import Candidate, Monitor

# Outside these powers the weights vary too much to average out.
_POWERS = (1.2, 4.0)
_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN = 2000, 50
# An iteration must shrink the gap at least this much, to be worth a quarter of a Newton iteration.
_LEAST_GAIN = 5.0
_MOST_ITERATIONS = 12


def may_pay(problem: Normalised) -> bool:
    tall = problem.m >= max(_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN * problem.k)
    return tall and not problem.sparse and _POWERS[0] <= problem.p <= _POWERS[1]


def approach(problem: Normalised, monitor: Monitor) -> Candidate:
    """The point reached, with multipliers only if it looks optimal."""
    rows, p, y = problem.rows, problem.p, problem.rows.vector()
    z, inverse = np.zeros(problem.k), np.eye(problem.k)
    objective, product, curvature = rows.sweep(_evaluate, None, p, read=[problem.b], write=[y])
    pull, gap = problem.lower(product), np.inf
    inverse /= (p - 1) * curvature
    for iteration in range(_MOST_ITERATIONS):
        step = inverse @ pull
        last_gap, gap = gap, pull @ step / np.float64(objective)  # twice the decrease of the norm that is left
        if gap <= monitor.tol / 2 and not monitor.limit_reached():
            rows.sweep(_project, problem.lift(pull / problem.m), write=[y])
            monitor.record(objective ** (1 / p), gap, 1.0)
            return Candidate(z + step, y)
        if iteration:
            monitor.record(objective ** (1 / p), gap, 1.0)
        if not gap * _LEAST_GAIN <= last_gap or monitor.limit_reached():
            break
        lower, product, _ = rows.sweep(_evaluate, problem.lift(z + step), p, read=[problem.b], write=[y])
        change = pull - problem.lower(product)
        if not (lower < objective and step @ change > 0):
            break
        if iteration == 0:
            inverse = np.eye(problem.k) * (step @ step) / (step @ change)
        z, objective, pull, inverse = z + step, lower, pull - change, _bfgs(inverse, step, change)
    return Candidate(z)


def _bfgs(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    image, size = inverse @ change, step @ change
    mixed = np.outer(step, (1 + change @ image / size) / 2 * step - image) / size
    return inverse + mixed + mixed.T


def _evaluate(block: Block, b: np.ndarray, g: np.ndarray, x: np.ndarray | None, p: float) -> tuple:
    """Σ|r|^p and Qᵀg at x; at the origin, which None stands for, also Σ|r|^(p − 2)."""
    fitted, length = (b, 0.0) if x is None else (block.dot(x), 1.0)
    objective = descent.step(b, fitted, length, g, 1.0, p)[0]
    return objective, block.tdot(g), descent.total_curvature(b, g, 1e-4) if x is None else 0.0


def _project(block: Block, y: np.ndarray, x: np.ndarray) -> None:
    y -= block.dot(x)
