"""The whole solve: what to try, and in which order."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..backends import BACKENDS, Backend
from ..certificate.weak import threshold
from ..design.matrices import single_entries
from ..design.prepared import Prepared
from ..normalise import Attempt
from ..problem import inputs
from ..problem.problem import OBJECTIVE, Problem
from ..solvers.contract import Monitor
from .attempts import Outcome, Run, better
from .feasibility import feasible_point
from .rays import refuse_if_unbounded
from .snapping import snapped

# With this many rows for each limit, looking for a contradiction costs little beside one iteration, and comes first.
_MANY_ROWS = 1000
# Above this power a loss changes by so many orders of magnitude that its start must be close to its least value.
_STEEP = 8.0
# Under limits, a weak direction may lower the objective by this factor before that counts as more than chance.
_LEAST_CHANCE = 1.3


def solve(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    options: Mapping[str, Any],
    x0: np.ndarray | None = None,
    with_weak: bool = False,
) -> Outcome:
    """The best certified outcome. Raises `InfeasibleError` or `UnboundedError` where either is proven."""
    problem = prepared.problem
    run = Run(prepared, backend, monitor, options, problem.tolerance(monitor.tol))

    def aside(other: Problem) -> Outcome:
        """Solve a problem that serves this one, in silence and with our own method."""
        helper = Run(
            Prepared(other, prepared), BACKENDS["specialized"], Monitor(1e-8, time_limit=monitor.seconds_left), {}, 1e-8
        )
        return _with_weak_if_needed(helper, Attempt(rivals=_rivals(helper.prepared, aside)), None)

    @cache
    def inside() -> np.ndarray | None:
        return feasible_point(prepared, aside)

    def diagnose(outcome: Outcome) -> np.ndarray | None:
        verdict = outcome.verdict
        point = None if verdict.feasible or verdict.limited_by_rounding else inside()
        if problem.cost is not None and verdict.bound == -np.inf and (verdict.feasible or point is not None):
            refuse_if_unbounded(prepared, aside)
        return point

    if problem.constraints and prepared.m >= _MANY_ROWS * (len(prepared.limits.lower) + prepared.n):
        inside()
    best = _with_weak_if_needed(run, Attempt(x0, with_weak=with_weak, rivals=_rivals(prepared, aside)), diagnose)
    if backend.ours and (backend.name == "auto" or not best.verdict.optimal) and not monitor.limit_reached():
        best = snapped(best, aside)
    return best


def _with_weak_if_needed(run: Run, attempt: Attempt, diagnose: Any) -> Outcome:
    """Leave out the directions that are null only to rounding, unless they turn out to matter."""
    best = run.with_restarts(attempt, diagnose)
    verdict, problem = best.verdict, run.prepared.problem
    linked = bool(problem.constraints or problem.budgets)
    exact = verdict.optimal and verdict.is_exact
    if not best.coordinates.left_out.shape[1] or not (verdict.proof.followed or linked) or exact:
        return best
    unbounded = best._replace(verdict=verdict.with_proof(verdict.proof.withdrawn()))
    if run.monitor.limit_reached():
        return unbounded
    full = run.with_restarts(attempt._replace(with_weak=True))
    if not verdict.proof.followed and verdict.feasible:
        # Limits tie the residuals down, so a t-ratio cannot tell. The gain that it stands for can.
        count, freedom = best.coordinates.left_out.shape[1], max(run.prepared.m - full.coordinates.frame.k, 1)
        chance = max(np.sqrt(1 + threshold(count, freedom) ** 2 / freedom), _LEAST_CHANCE)
        gain = verdict.with_proof(full.verdict.proof).shortfall / verdict.point.magnitude
        if gain <= 1 - chance**-problem.root and not full.verdict.value < verdict.value:
            return best
    return better(unbounded, full)


def _rivals(prepared: Prepared, aside: Any) -> tuple[np.ndarray, ...]:
    """For a steep loss among other terms, the points that minimise it alone: freely, and with penalties held at zero."""
    problem = prepared.problem
    aims = [term for term in problem.terms if term.measure.budget == OBJECTIVE]
    steep = [term for term in aims if term.measure.degree > _STEEP]
    points = [aside(problem.aiming_at([term])).verdict.x for term in steep]
    held = np.zeros(problem.n, dtype=bool)
    for data, term in zip(prepared.terms, problem.terms, strict=True):
        if steep and term.measure.budget == OBJECTIVE and inputs.is_sparse(term.A) and not data.columns.b_norm:
            held[single_entries(data.sparse)[1]] = True
    if held.any() and not held.all() and not problem.constraints and not problem.budgets:
        nearest = np.clip(0.0, problem.lower, problem.upper)
        pinned = replace(
            problem, lower=np.where(held, nearest, problem.lower), upper=np.where(held, nearest, problem.upper)
        )
        points += [aside(pinned.aiming_at([term])).verdict.x for term in steep]
    return tuple(points)
