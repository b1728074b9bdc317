"""The one way into the engine: try the shortcuts that `plan` names, in order, and then the general route."""

from collections.abc import Sequence

from ..problem.problem import Problem
from ..result import Status
from . import general, plan
from .answer import Answer
from .compiled.single import solve_compiled
from .merged_rows import MergedRows
from .request import Request
from .routes import Route


def solve(problem: Problem, request: Request) -> Answer:
    """The best answer. Raises `InfeasibleError` or `UnboundedError` where either is proven."""
    return _solve_by(plan.shortcuts(problem) if request.backend.name == "auto" else [], problem, request)


def _solve_by(shortcuts: Sequence[Route], problem: Problem, request: Request) -> Answer:
    for route in shortcuts:
        if request.monitor.limit_reached():
            break
        answer = _on_merged_rows(problem, request) if route is Route.MERGED_ROWS else solve_compiled(problem, request)
        if answer is not None:
            return answer
    return general.solve(problem, request)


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
