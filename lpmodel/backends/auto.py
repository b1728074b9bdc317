"""The fastest of our own routes, with the interior-point method behind each of them."""

from collections.abc import Callable

import numpy as np

from ..certificate.bound import with_ridge
from ..design.blocks import Block
from ..design.rows import rowless
from ..design.sums import Norm, norm
from ..normalise import Normalised
from ..solvers import quasi_newton
from ..solvers.contract import Candidate, Monitor
from ..solvers.newton import descend
from ..solvers.screening import screen_absolute, screen_minimax
from ..solvers.simplex import has_vertices
from . import specialized

Route = Callable[[Normalised, Monitor], Candidate | None]

# Outside this range of p, and beyond this many iterations, the interior-point method is the quicker one.
_NEWTON_POWERS, _NEWTON_ITERATIONS = (1.03, 100.0), 40
# Pivots take time as the cube of the columns, at the speed of memory; factorisations at that of the processor.
_MOST_PIVOTED_COLUMNS = 200


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    name, route = _fast_route(problem)
    candidate = route(problem, monitor) if route and not monitor.limit_reached() else None
    if candidate is None or not (problem.proves(candidate, monitor.tol) or monitor.limit_reached()):
        del candidate  # its rows' memory
        name, candidate = "specialized", specialized.solve(problem, monitor)
    candidate.route = name
    return candidate


def _fast_route(problem: Normalised) -> tuple[str, Route | None]:
    p, m, k = problem.p, problem.m, problem.k
    if problem.has_limits or k == 0:
        return "", None
    if problem.has_ridge:
        return "gncs", _ridge_regression if p == 2 else None
    if _NEWTON_POWERS[0] <= p <= _NEWTON_POWERS[1]:
        return "gncs", _newton
    if not has_vertices(problem) or k > _MOST_PIVOTED_COLUMNS or m <= k:
        return "", None
    return "specialized", screen_absolute if p == 1 else screen_minimax if m > 100 * k + 5000 else None


def _newton(problem: Normalised, monitor: Monitor) -> Candidate:
    start = None
    if quasi_newton.may_pay(problem):
        candidate = quasi_newton.approach(problem, monitor)
        if candidate.y is not None and problem.proves(candidate, monitor.tol):
            return candidate
        start = candidate.z
        del candidate  # its rows' memory
    return descend(problem, monitor, complementary=True, most_iterations=_NEWTON_ITERATIONS, start=start)


def _ridge_regression(problem: Normalised, monitor: Monitor) -> Candidate:
    """At p = 2 the origin is the Newton point from anywhere, and its multipliers are its residuals over N."""
    value = with_ridge(problem.rows.sweep(_length, read=[problem.b]).value, norm(problem.ridge_offset), 2.0)
    y = problem.rows.vector()
    problem.rows.sweep(_divide, value or 1.0, read=[problem.b], write=[y])
    return Candidate(np.zeros(problem.k), y)


@rowless
def _length(block: Block, b: np.ndarray) -> Norm:
    return Norm.of(b, 2.0)


@rowless
def _divide(block: Block, b: np.ndarray, y: np.ndarray, value: float) -> None:
    np.divide(b, value, out=y)
