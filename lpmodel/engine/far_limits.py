"""Solve without the limits that are far away, and check them afterwards.

People write "no limit" as 1e20, 1e30 or the largest float, and such a number must set no scale. A lower bound for
fewer limits holds for all of them, so an answer that meets the far ones keeps its proof.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import UnboundedError
from ..problem.problem import Constraint
from .attempts import better
from .linalg.matrices import inverse
from .outcome import Outcome
from .plan import Route
from .solvers.contract import Monitor
from .workspace.prepared import Prepared

# A limit is far if it is this many times further from zero than the data and the nearer limits take x.
_FAR = 1e8


class Far(NamedTuple):
    """Which lower and upper sides of `Prepared.limits`, and which term constraints, are far."""

    lower: np.ndarray
    upper: np.ndarray
    term_constraints: np.ndarray


def nearest_limits_first(prepared: Prepared, monitor: Monitor, solve: Callable[[Prepared], Outcome]) -> Outcome:
    """Solve with ever more of the far limits, until the answer is proven under all of them."""
    best = None
    for far in _far_limits(prepared):
        monitor.begin(Route.WITHOUT_FAR_LIMITS)
        iterations_before = len(monitor.history)
        try:
            found = _with_all_limits(prepared, far, solve(_without(prepared, far)))
        except UnboundedError:
            # A far limit is reached. The iterations that ran off to infinity must not use up `max_iter`.
            del monitor.history[iterations_before:]
            continue
        best = found if best is None else better(best, found)
        if best.verdict.optimal or monitor.limit_reached():
            return best
    found = solve(prepared)
    return found if best is None else better(best, found)


def _far_limits(prepared: Prepared) -> Iterator[Far]:
    """All the far limits, and then only those that are far beyond the nearest of them."""
    count = len(prepared.limits.lower)
    if not (count or prepared.problem.term_constraints):
        return
    distances = _distances(prepared)
    reach = max(1.0, -distances.min(initial=0.0))
    while (is_far := (distances / _FAR > reach) & (distances < np.inf)).any():
        yield Far(*np.split(is_far, [count, 2 * count]))
        reach = distances[is_far].min()


def _distances(prepared: Prepared) -> np.ndarray:
    """From x = 0 to the lower sides, the upper sides and the term constraints, in units of the data's size for x.

    A distance is negative for a linear limit that x = 0 breaks, and infinite where there is no limit.
    """
    x_sizes = np.ones(prepared.n)
    for data in prepared.terms:
        x_sizes = np.maximum(x_sizes, data.columns.b_norm * inverse(data.columns.norms))
    _, lower, upper = prepared.limits
    row_sizes = prepared.limit_sizes.times(x_sizes)
    row_sizes = np.where(row_sizes > 0, row_sizes, 1.0)
    term_constraints = prepared.problem.term_constraints
    to_term_constraints = np.full(len(term_constraints), np.inf)
    for number, constraint in enumerate(term_constraints):
        if constraint.cost is not None:
            to_term_constraints[number] = max(constraint.limit, 0.0) / (np.abs(constraint.cost) @ x_sizes)
    for data, measure in zip(prepared.terms, prepared.measures, strict=True):
        if not measure.in_objective:
            allowed = measure.size_at(max(term_constraints[measure.term_constraint].limit, 0.0))
            usual = data.columns.b_norm + data.columns.norms @ x_sizes or 1.0
            to_term_constraints[measure.term_constraint] = min(
                to_term_constraints[measure.term_constraint], allowed / usual
            )
    distances = np.r_[-lower / row_sizes, upper / row_sizes, to_term_constraints]
    exists = np.r_[np.isfinite(lower), np.isfinite(upper), np.ones(len(term_constraints), dtype=bool)]
    return np.where(exists, np.minimum(distances, np.finfo(float).max), np.inf)


def _without(prepared: Prepared, far: Far) -> Prepared:
    """The rows of the linear limits all stay, so that their multipliers keep their places."""
    problem, count = prepared.problem, len(prepared.bounded)
    lower = np.where(far.lower, -np.inf, prepared.limits.lower)
    upper = np.where(far.upper, np.inf, prepared.limits.upper)
    least, most = problem.lower.copy(), problem.upper.copy()
    least[prepared.bounded] = lower[:count]
    most[prepared.bounded] = upper[:count]
    sides = zip(problem.constraints, prepared.unstack(lower)[1], prepared.unstack(upper)[1], strict=True)
    constraints = tuple(Constraint(given.matrix, low, high) for given, low, high in sides)
    relaxed = replace(problem, lower=least, upper=most, constraints=constraints).without_term_constraints(
        far.term_constraints
    )
    return Prepared(relaxed, prepared, prepared.bounded)


def _with_all_limits(prepared: Prepared, far: Far, relaxed: Outcome) -> Outcome:
    """The same point and proof. The multipliers of the far term constraints and of their terms are zero."""
    proof = relaxed.verdict.proof
    kept_duals = iter(proof.duals)
    duals = [
        data.rows.zeros()
        if not measure.in_objective and far.term_constraints[measure.term_constraint]
        else next(kept_duals)
        for data, measure in zip(prepared.terms, prepared.measures, strict=True)
    ]
    term_multipliers = np.zeros(len(far.term_constraints))
    term_multipliers[~far.term_constraints] = proof.term_multipliers
    return relaxed._replace(
        verdict=relaxed.verdict.within(prepared, proof._replace(duals=duals, term_multipliers=term_multipliers))
    )
