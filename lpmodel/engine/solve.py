"""The one way into the engine: try the routes of `plan` in order, until one of them proves its answer."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..result import Status
from . import general, plan
from .answer import Answer
from .backends import Backend
from .compiled.single import solve_compiled
from .merged_rows import MergedRows
from .plan import Route
from .solvers.contract import Monitor


class Request(NamedTuple):
    """How the user wants a problem solved. The monitor holds the limits on time and iterations."""

    backend: Backend
    monitor: Monitor
    tol: float
    options: Mapping[str, Any]
    x0: np.ndarray | None = None
    needs_rank: bool = False


def solve(problem: Problem, request: Request) -> Answer:
    """The best answer. Raises `InfeasibleError` or `UnboundedError` where either is proven."""
    routes = plan.shortcuts(problem) if request.backend.name == "auto" else []
    return _solve_by(routes, problem, request)


def _solve_by(shortcuts: Sequence[Route], problem: Problem, request: Request) -> Answer:
    backend, monitor, tol, options, x0, needs_rank = request
    for route in shortcuts:
        if monitor.limit_reached():
            break
        if route is Route.MERGED_ROWS:
            answer = _on_merged_rows(problem, request)
        else:
            answer = solve_compiled(problem, monitor, tol, x0)
        if answer is not None:
            return answer
    return general.solve(problem, backend, monitor, tol, options, x0, needs_rank)


def _on_merged_rows(problem: Problem, request: Request) -> Answer | None:
    """None if too few rows repeat, or if the answer is not fully proven and there is time for another try."""
    merged = MergedRows.of(problem, request.tol)
    if merged is None:
        return None
    request.monitor.begin(Route.MERGED_ROWS)
    others = [route for route in plan.shortcuts(merged.problem) if route is not Route.MERGED_ROWS]
    answer = _solve_by(others, merged.problem, request._replace(tol=request.tol - merged.added_gap))
    # Whether a weak direction may be left out is a statistical test, which needs the true number of rows.
    if not answer.caveat and (answer.status is Status.OPTIMAL or request.monitor.limit_reached()):
        return merged.for_all_rows(answer)
    return None
