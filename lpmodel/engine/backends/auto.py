"""Run the methods that `plan` chooses for a normalised problem, until one of them is proven."""

from collections.abc import Callable
from typing import NamedTuple

from .. import plan
from ..routes import Route
from ..solvers import interior, least_squares, newton, screening, steep
from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from ..solvers.simplex import minimax


class Method(NamedTuple):
    """`solve` returns None if it gives up. `backend` is what `Result.backend` then calls the method."""

    solve: Callable[[Normalised, Monitor], Candidate | None]
    backend: str


_METHODS = {
    Route.LEAST_SQUARES: Method(least_squares.solve, "gncs"),
    Route.ROW_SCREENING: Method(screening.solve, "specialized"),
    Route.ROW_EXCHANGE: Method(minimax.solve, "specialized"),
    Route.WORST_ROWS: Method(steep.solve_on_worst_rows, "specialized"),
    Route.NEWTON: Method(newton.solve, "gncs"),
}


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    *fast_routes, last_resort = plan.methods(problem)
    for route in fast_routes:
        if monitor.limit_reached():
            break
        monitor.begin(route)
        candidate = _METHODS[route].solve(problem, monitor)
        if candidate is not None and (problem.is_final(candidate) or monitor.limit_reached()):
            candidate.backend = _METHODS[route].backend
            return candidate
        del candidate  # to free its rows' memory
    monitor.begin(last_resort)
    candidate = interior.solve(problem, monitor)
    candidate.backend = "specialized"
    return candidate
