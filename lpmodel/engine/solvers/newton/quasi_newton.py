"""Steps without the Gram matrix, for a plain fit of tall data.

Where the size of a residual does not depend on its row, the weights average out and the Hessian is close to a
multiple of QᵀQ = m·I. BFGS from that matrix then gains digits almost as fast as Newton's method, for two products
with the rows an iteration. It stops as soon as it does not.
"""

from typing import NamedTuple

import numpy as np

from ....kernels import descent
from ... import tuning
from ...linalg.blocks import Block
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from .iterate import WarmStart


def may_pay(problem: Normalised) -> bool:
    least, most = tuning.QUASI_NEWTON_POWERS
    is_tall = problem.m >= max(tuning.SAMPLED_ROWS, tuning.LEAST_QUASI_NEWTON_ROWS_PER_COLUMN * problem.k)
    return is_tall and problem.basis.is_orthogonal and problem.main.loss.is_symmetric and least <= problem.p <= most


def approach(problem: Normalised, monitor: Monitor) -> Candidate | WarmStart:
    """A candidate if the point reached looks optimal, and otherwise a start for Newton's method."""
    rows = problem.rows
    p = problem.p
    y = rows.vector()
    z = np.zeros(problem.k)
    here = rows.sweep(_evaluate, None, p, read=[problem.b], write=[y])
    objective = here.objective
    gradient = problem.to_basis(here.product)  # downhill, and over p
    inverse = _InverseHessian(1 / ((p - 1) * np.float64(here.curvature)))
    # A Newton iteration costs as much as 2 + k/8 of these, which must gain as much for the time.
    least_gain = tuning.NEWTON_GAIN ** (1 / (2 + problem.k / 8))
    allowed_gap = np.inf
    for iteration in range(tuning.MOST_ROUGH_STEPS):
        step = inverse.times(gradient)
        # What the step will still gain, twice over; or what the multipliers will lose by being made feasible.
        gap = max(gradient @ step, gradient @ gradient / (2 * problem.m * min(p - 1, 1))) / np.float64(objective)
        is_closed = gap <= problem.target / 2 and not monitor.limit_reached()
        if iteration or is_closed:
            monitor.record(objective ** (1 / p), gap, 1.0)
        if is_closed:
            rows.sweep(_project, problem.from_basis(gradient / problem.m), write=[y])
            return Candidate(z + step, [y])
        if not gap <= allowed_gap or monitor.limit_reached():
            break
        allowed_gap = min(allowed_gap / least_gain, gap * least_gain if iteration else gap)
        there = rows.sweep(_evaluate, problem.from_basis(z + step), p, read=[problem.b], write=[y])
        change = gradient - problem.to_basis(there.product)
        if not (there.objective < objective and step @ change > 0):
            break
        inverse.update(step, change)
        z = z + step
        objective = there.objective
        gradient = gradient - change
    return WarmStart(z, min(float(np.nan_to_num(gap, nan=1.0)), 1.0) ** 0.5)


class _InverseHessian:
    """The BFGS estimate, held as its updates to a multiple of the identity."""

    def __init__(self, multiple: float) -> None:
        self._multiple = multiple
        self._updates: list[tuple[np.ndarray, np.ndarray, float]] = []

    def update(self, step: np.ndarray, change: np.ndarray) -> None:
        self._updates.append((step, change, step @ change))
        self._multiple = step @ change / (change @ change)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """By the two-loop recursion."""
        parts = []
        for step, change, step_dot_change in reversed(self._updates):
            parts.append(step @ vector / step_dot_change)
            vector = vector - parts[-1] * change
        vector = self._multiple * vector
        for step, change, step_dot_change in self._updates:
            vector = vector + (parts.pop() - change @ vector / step_dot_change) * step
        return vector


class _Sums(NamedTuple):
    objective: float  # Σ|r|^p
    product: np.ndarray  # Qᵀg
    curvature: float  # Σ|r|^(p − 2), at the origin only


def _evaluate(block: Block, b: np.ndarray, g: np.ndarray, x: np.ndarray | None, p: float) -> _Sums:
    """Write the gradient g at x, where None stands for the origin."""
    objective = descent.gradient(b, np.zeros(0) if x is None else block.dot(x), p, g)
    return _Sums(objective, block.tdot(g), descent.total_curvature(b, g, 1e-4) if x is None else 0.0)


def _project(block: Block, y: np.ndarray, x: np.ndarray) -> None:
    y -= block.dot(x)
