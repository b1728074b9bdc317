"""The whole solve: what to try, and in which order."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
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
from .attempts import NEARLY_FEASIBLE, Diagnose, Run, better
from .far_limits import nearest_limits_first
from .feasibility import feasible_point
from .few_columns import on_few_columns
from .outcome import AUXILIARY_TOL, Outcome, Solve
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
    solve_within = partial(_solve, backend=backend, monitor=monitor, options=options, x0=x0, with_weak=with_weak)
    return nearest_limits_first(prepared, monitor, solve_within)


def _solve(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    options: Mapping[str, Any],
    x0: np.ndarray | None,
    with_weak: bool,
) -> Outcome:
    problem = prepared.problem
    run = Run(prepared, backend, monitor, options, problem.tolerance(monitor.tol))

    def aside(other: Problem, start: np.ndarray | None = None, tol: float = AUXILIARY_TOL) -> Outcome:
        helper = Run(
            Prepared(other, prepared), BACKENDS["specialized"], monitor.inner(tol), {}, tol
        )
        return _with_weak_if_needed(helper, Attempt(start, rivals=_rivals(helper.prepared, aside)), None)

    def part(other: Problem) -> Outcome:
        quiet = Monitor(monitor.tol / 4, time_limit=monitor.seconds_left)
        helper = Run(Prepared(other), backend, quiet, {}, other.tolerance(quiet.tol))
        return snapped(found, aside) if (found := helper.once(Attempt())).verdict.optimal else found

    searched: list[np.ndarray | None] = []

    def inside(near: np.ndarray | None = None) -> np.ndarray | None:
        if not searched:
            searched.append(feasible_point(prepared, aside, near))
        return searched[0]

    def diagnose(outcome: Outcome) -> np.ndarray | None:
        verdict = outcome.verdict
        if monitor.seconds_left == 0:
            return None
        rounded = verdict.limited_by_rounding and verdict.violation < NEARLY_FEASIBLE
        # A point that has run off along a ray is no place to look for a feasible one.
        near = verdict.x if verdict.bound > -np.inf else None
        point = None if verdict.feasible or rounded else inside(near)
        # Far out along a ray, a breach of the limits can be small beside their terms though no point meets them.
        if problem.cost is not None and verdict.bound == -np.inf and (verdict.violation == 0 or inside() is not None):
            refuse_if_unbounded(prepared, aside)
        return point

    has_objective = problem.cost is not None or any(term.measure.budget == OBJECTIVE for term in problem.terms)
    many_rows = prepared.m >= _MANY_ROWS * (len(prepared.limits.lower) + prepared.n)
    if (problem.constraints and many_rows and not problem.budgets) or (problem.budgets and not has_objective):
        inside()
    best = on_few_columns(run, x0, part) if backend.name == "auto" else None
    if best is None:
        best = _with_weak_if_needed(run, Attempt(x0, with_weak=with_weak, rivals=_rivals(prepared, aside)), diagnose)
    if backend.name == "auto" and best.verdict.optimal and not monitor.limit_reached():
        best = snapped(best, aside)
    return best


def _with_weak_if_needed(run: Run, attempt: Attempt, diagnose: Diagnose | None) -> Outcome:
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
    attempt = attempt._replace(with_weak=True)
    if not verdict.proof.followed and verdict.feasible and _gains_only_by_chance(best, run.once(attempt)):
        return best
    return better(unbounded, run.with_restarts(attempt))


def _gains_only_by_chance(without: Outcome, full: Outcome) -> bool:
    """Limits tie the residuals down, so a t-ratio cannot tell whether they follow. The gain that it stands for can."""
    verdict, prepared = without.verdict, without.coordinates.prepared
    count, freedom = without.coordinates.left_out.shape[1], max(prepared.m - full.coordinates.frame.k, 1)
    chance = max(np.sqrt(1 + threshold(count, freedom) ** 2 / freedom), _LEAST_CHANCE)
    gain = verdict.with_proof(full.verdict.proof).shortfall / np.float64(verdict.point.magnitude)
    return bool(gain <= 1 - chance**-prepared.problem.root and not full.verdict.optimal)


def _rivals(prepared: Prepared, aside: Solve) -> tuple[np.ndarray, ...]:
    """For a steep loss among other terms, the points that minimise it alone: freely, and with penalties at zero."""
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
