"""Solve without the limits that are far away, and check them afterwards.

People write "no limit" as 1e20, 1e30 or the largest float, and such a number must set no scale. A lower bound for
fewer limits holds for all of them, so an answer that meets the far ones keeps its proof.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import UnboundedError
from ..problem.problem import Constraint
from .attempts import better
from .linalg.matrices import inverse
from .outcome import Outcome
from .solvers.contract import Monitor
from .workspace.prepared import Prepared

# A limit is far if it is this many times further from zero than the data and the nearer limits take x.
_FAR = 1e8


def nearest_limits_first(prepared: Prepared, monitor: Monitor, solve: Callable[[Prepared], Outcome]) -> Outcome:
    """Solve with ever more of the far limits, until the answer is proven under all of them."""
    best = None
    for relaxed in _relaxations(prepared):
        with suppress(UnboundedError):
            found = solve(relaxed)
            found = found._replace(verdict=found.verdict.within(prepared))
            best = found if best is None else better(best, found)
            if best.verdict.optimal or monitor.limit_reached():
                return best
    found = solve(prepared)
    return found if best is None else better(best, found)


def _relaxations(prepared: Prepared) -> Iterator[Prepared]:
    """The problem without its far limits, and then without only those that are far beyond the nearest of them."""
    _, lower, upper = prepared.limits
    if not len(lower):
        return
    sizes = np.ones(prepared.n)
    for data in prepared.terms:
        sizes = np.maximum(sizes, data.columns.b_norm * inverse(data.columns.norms))
    # In multiples of those sizes. They are negative for a limit that x = 0 breaks.
    terms = prepared.limit_sizes.times(sizes)
    distances = np.array([-lower, upper]) / np.where(terms > 0, terms, 1.0)
    finite = np.isfinite([lower, upper])
    reach = max(1.0, -distances[finite].min(initial=0.0))
    while (far := finite & (distances / _FAR > reach)).any():
        yield _with_limits(prepared, np.where(far[0], -np.inf, lower), np.where(far[1], np.inf, upper))
        reach = distances[far].min()


def _with_limits(prepared: Prepared, lower: np.ndarray, upper: np.ndarray) -> Prepared:
    """The same rows of limits, with these sides."""
    problem, count = prepared.problem, len(prepared.bounded)
    least, most = problem.lower.copy(), problem.upper.copy()
    least[prepared.bounded] = lower[:count]
    most[prepared.bounded] = upper[:count]
    sides = zip(problem.constraints, prepared.unstack(lower)[1], prepared.unstack(upper)[1], strict=True)
    constraints = tuple(Constraint(given.matrix, low, high) for given, low, high in sides)
    return Prepared(replace(problem, lower=least, upper=most, constraints=constraints), prepared, prepared.bounded)
