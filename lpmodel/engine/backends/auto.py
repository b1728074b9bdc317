"""Run the methods that `plan` chooses for a normalised problem, until one of them is proven."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import plan
from ..linalg.blocks import Block, weighted
from ..linalg.sums import total
from ..plan import Route
from ..solvers import interior, quasi_newton
from ..solvers.contract import Candidate, Monitor
from ..solvers.newton import descend
from ..solvers.normalised import Normalised
from ..solvers.screening import screen_absolute, screen_minimax, screen_steep, start_from_worst
from ..solvers.smoothed import descend_smoothly

# After so many iterations of GNCS, the interior-point method is the better bet.
_MOST_GNCS_ITERATIONS = 40


class Method(NamedTuple):
    """`solve` returns None if it gives up. `backend` is what `Result.backend` then calls the method."""

    solve: Callable[[Normalised, Monitor], Candidate | None]
    backend: str


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    *fast_routes, last_resort = plan.methods(problem)
    for route in fast_routes:
        if monitor.limit_reached():
            break
        monitor.begin(route)
        candidate = _METHODS[route].solve(problem, monitor)
        if candidate is not None and (_suffices(problem, candidate) or monitor.limit_reached()):
            candidate.backend = _METHODS[route].backend
            return candidate
        del candidate  # to free its rows' memory
    monitor.begin(last_resort)
    candidate = interior.solve(problem, monitor)
    candidate.backend = "specialized"
    return candidate


def _suffices(problem: Normalised, candidate: Candidate) -> bool:
    return problem.proves(candidate) or problem.verdict(candidate).limited_by_rounding


def _gncs(problem: Normalised, monitor: Monitor) -> Candidate:
    start = None
    if quasi_newton.may_pay(problem):
        candidate = quasi_newton.approach(problem, monitor)
        if candidate.y and problem.proves(candidate):
            return candidate
        start = candidate.z
        del candidate  # its rows' memory
    elif problem.p > 2:
        start = start_from_worst(problem, monitor)
    return descend(problem, monitor, True, _MOST_GNCS_ITERATIONS, start, approximate_hessian=True)


def _least_squares(problem: Normalised, monitor: Monitor) -> Candidate:
    """For a sum of squares one Newton step is exact."""
    frame, slopes = problem.frame, [2 * term.measure.rate**2 for term in problem.terms]
    frame.update([weighted(gram, slope) for gram, slope in zip(frame.plain_grams, slopes, strict=True)])
    pairs = list(zip(problem.terms, slopes, strict=True))
    z = frame.solve(total(slope * t.design.lower(t.design.rows.sweep(_product, read=[t.b])) for t, slope in pairs)).z
    duals = [term.design.rows.vector() for term in problem.terms]
    for (term, slope), y in zip(pairs, duals, strict=True):
        term.design.rows.sweep(_gradient, term.design.lift(z), slope, read=[term.b], write=[y])
    return Candidate(z, duals)


def _product(block: Block, b: np.ndarray) -> np.ndarray:
    return block.tdot(b)


def _gradient(block: Block, b: np.ndarray, y: np.ndarray, x: np.ndarray, slope: float) -> None:
    np.multiply(b - block.dot(x), slope, out=y)


_METHODS = {
    Route.LEAST_SQUARES: Method(_least_squares, "gncs"),
    Route.ROW_SCREENING: Method(screen_absolute, "specialized"),
    Route.ROW_EXCHANGE: Method(screen_minimax, "specialized"),
    Route.WORST_ROWS: Method(screen_steep, "specialized"),
    Route.GNCS: Method(_gncs, "gncs"),
    Route.NEWTON: Method(descend_smoothly, "gncs"),
}
