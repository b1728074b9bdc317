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
from . import tuning
from .linalg.matrices import inverse
from .outcome import Outcome, better
from .routes import Route
from .solvers.contract import Monitor
from .workspace import Workspace


class Far(NamedTuple):
    """Which lower and upper sides of `Workspace.limits`, and which term constraints, are far."""

    lower: np.ndarray
    upper: np.ndarray
    term_constraints: np.ndarray


def nearest_limits_first(workspace: Workspace, monitor: Monitor, solve: Callable[[Workspace], Outcome]) -> Outcome:
    """Solve with ever more of the far limits, until the answer is proven under all of them."""
    best = None
    for far in _far_limits(workspace):
        monitor.begin(Route.WITHOUT_FAR_LIMITS)
        iterations_before = len(monitor.history)
        try:
            found = _with_all_limits(workspace, far, solve(_without(workspace, far)))
        except UnboundedError:
            # A far limit is reached. The iterations that ran off to infinity must not use up `max_iter`.
            del monitor.history[iterations_before:]
        else:
            best = found if best is None else better(best, found)
            if best.verdict.optimal or monitor.limit_reached():
                return best
        if not monitor.may_retry():
            break
    found = solve(workspace)
    return found if best is None else better(best, found)


def _far_limits(workspace: Workspace) -> Iterator[Far]:
    """All the far limits, and then only those that are far beyond the nearest of them."""
    count = workspace.limits.count
    if not (count or workspace.problem.term_constraints):
        return
    distances = _distances(workspace)
    near = max(1.0, -distances.min(initial=0.0))
    while (is_far := (distances / tuning.FAR_LIMIT > near) & (distances < np.inf)).any():
        yield Far(*np.split(is_far, [count, 2 * count]))
        near = distances[is_far].min()


def _distances(workspace: Workspace) -> np.ndarray:
    """From x = 0 to the lower sides, the upper sides and the term constraints, in units of the data's size for x.

    A distance is negative for a linear limit that x = 0 breaks, and infinite where there is no limit.
    """
    problem = workspace.problem
    limits = workspace.limits
    x_sizes = np.ones(workspace.n)
    for data in workspace.terms:
        x_sizes = np.maximum(x_sizes, data.columns.b_norm * inverse(data.columns.norms))
    row_sizes = limits.sizes.times(x_sizes)
    row_sizes = np.where(row_sizes > 0, row_sizes, 1.0)

    term_limits = np.maximum(problem.term_limits, 0.0)
    to_term_constraints = np.full(len(term_limits), np.inf)
    for number, constraint in enumerate(problem.term_constraints):
        if constraint.cost is not None:
            to_term_constraints[number] = term_limits[number] / (np.abs(constraint.cost) @ x_sizes)
    for data, loss in zip(workspace.terms, workspace.losses, strict=True):
        if not loss.in_objective:
            usual_size = data.columns.b_norm + data.columns.norms @ x_sizes or 1.0
            distance = loss.size_at(term_limits[loss.constraint]) / usual_size
            to_term_constraints[loss.constraint] = min(to_term_constraints[loss.constraint], distance)
    distances = np.r_[-limits.lower / row_sizes, limits.upper / row_sizes, to_term_constraints]
    exists = np.isfinite(np.r_[limits.lower, limits.upper, term_limits])
    return np.where(exists, np.minimum(distances, np.finfo(float).max), np.inf)


def _without(workspace: Workspace, far: Far) -> Workspace:
    """The rows of the linear limits all stay, so that their multipliers keep their places."""
    problem = workspace.problem
    limits = workspace.limits
    far_lower = limits.unstack(far.lower)
    far_upper = limits.unstack(far.upper)
    constraints = [
        Constraint(given.matrix, np.where(no_lower, -np.inf, given.lower), np.where(no_upper, np.inf, given.upper))
        for given, no_lower, no_upper in zip(
            problem.constraints, far_lower.of_constraints, far_upper.of_constraints, strict=True
        )
    ]
    lower = np.where(far_lower.of_bounds, -np.inf, problem.lower)
    upper = np.where(far_upper.of_bounds, np.inf, problem.upper)
    relaxed = replace(problem, lower=lower, upper=upper, constraints=tuple(constraints))
    return workspace.updated(
        relaxed.with_term_constraints(np.flatnonzero(~far.term_constraints).tolist()), limits.bounded
    )


def _with_all_limits(workspace: Workspace, far: Far, relaxed: Outcome) -> Outcome:
    """The same point and proof. The multipliers of the far term constraints and of their terms are zero."""
    proof = relaxed.verdict.proof
    kept_duals = iter(proof.duals)
    duals = []
    for data, loss in zip(workspace.terms, workspace.losses, strict=True):
        was_dropped = not loss.in_objective and far.term_constraints[loss.constraint]
        duals.append(data.rows.zeros() if was_dropped else next(kept_duals))
    omega = np.zeros(len(far.term_constraints))
    omega[~far.term_constraints] = proof.term_multipliers
    return relaxed._replace(
        verdict=relaxed.verdict.within(workspace, proof._replace(duals=duals, term_multipliers=omega))
    )
