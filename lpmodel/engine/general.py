"""The general route, which takes every problem: normalise it, run a backend, certify, diagnose and retry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import deadline
from ..problem import inputs
from ..problem.problem import Problem
from . import report
from .answer import Answer
from .attempts import NEARLY_FEASIBLE, Diagnose, Run, better
from .backends import BACKENDS, Backend
from .certificate.weak import threshold
from .far_limits import nearest_limits_first
from .feasibility import feasible_point
from .few_columns import on_few_columns
from .linalg.matrices import single_entries
from .linalg.threads import single_threaded_blas
from .outcome import AUXILIARY_TOL, Outcome, Solve
from .plan import Route, may_rest_most_columns
from .rays import refuse_if_unbounded
from .snapping import snapped
from .solvers.contract import Monitor
from .solvers.normalised import Attempt
from .workspace.prepared import Prepared

# With this many rows for each limit, looking for a contradiction costs little beside one iteration, and comes first.
_MANY_ROWS = 1000
# Above this power a loss changes by so many orders of magnitude that its start must be close to its least value.
_STEEP = 8.0
# Under limits, a weak direction may lower the objective by this factor before that counts as more than chance.
_LEAST_CHANCE = 1.3


@single_threaded_blas
def solve(
    problem: Problem,
    backend: Backend,
    monitor: Monitor,
    tol: float,
    options: Mapping[str, Any],
    x0: np.ndarray | None,
    needs_rank: bool,
) -> Answer:
    with np.errstate(all="ignore"):
        outcome = best_outcome(Prepared(problem), backend, monitor, tol, options, x0)
        return report.answer(outcome, monitor, tol, needs_rank)


def best_outcome(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    tol: float,
    options: Mapping[str, Any],
    x0: np.ndarray | None = None,
    with_weak: bool = False,
) -> Outcome:
    """Raises `InfeasibleError` or `UnboundedError` where either is proven."""

    def within(limited: Prepared) -> Outcome:
        monitor.tol = tol
        run = Run(limited, backend, monitor, options, limited.problem.tolerance(tol))
        return _Solve(run).outcome(x0, with_weak)

    with deadline.time_limit(monitor.seconds_left):
        return nearest_limits_first(prepared, monitor, within)


class _Solve:
    """One problem, with the auxiliary problems that start it, diagnose a failure and tidy the answer."""

    def __init__(self, run: Run) -> None:
        self._run, self._prepared, self._problem = run, run.prepared, run.prepared.problem
        self._has_searched = False
        self._feasible_point: np.ndarray | None = None

    def outcome(self, x0: np.ndarray | None, with_weak: bool) -> Outcome:
        run, is_auto = self._run, self._run.backend.name == "auto"
        if self._checks_feasibility_first:
            self._find_feasible_point()
        best = None
        if is_auto and may_rest_most_columns(self._problem):
            best = on_few_columns(run, x0, self._solve_part)
        if best is None:
            starts = _alternative_starts(self._prepared, self._solve_auxiliary)
            attempt = Attempt(x0, with_weak=with_weak, alternative_starts=starts)
            best = _with_weak_if_needed(run, attempt, self._diagnose)
        if is_auto and best.verdict.optimal and not run.monitor.limit_reached():
            best = snapped(best, self._solve_auxiliary)
        return best

    @property
    def _checks_feasibility_first(self) -> bool:
        """Whether that costs little beside the solve, or is all that the problem asks."""
        problem, prepared = self._problem, self._prepared
        if problem.term_constraints:
            return problem.cost is None and not any(term.measure.in_objective for term in problem.terms)
        return bool(problem.constraints) and prepared.m >= _MANY_ROWS * (len(prepared.limits.lower) + prepared.n)

    def _solve_auxiliary(
        self, problem: Problem, start: np.ndarray | None = None, tol: float = AUXILIARY_TOL
    ) -> Outcome:
        run = Run(Prepared(problem, self._prepared), BACKENDS["specialized"], self._run.monitor.inner(tol), {}, tol)
        starts = _alternative_starts(run.prepared, self._solve_auxiliary)
        return _with_weak_if_needed(run, Attempt(start, alternative_starts=starts), None)

    def _solve_part(self, problem: Problem) -> Outcome:
        """On a working set of columns."""
        monitor = self._run.monitor.inner(self._run.monitor.tol / 4)
        found = Run(Prepared(problem), self._run.backend, monitor, {}, problem.tolerance(monitor.tol)).once(Attempt())
        return snapped(found, self._solve_auxiliary) if found.verdict.optimal else found

    def _find_feasible_point(self, near: np.ndarray | None = None) -> np.ndarray | None:
        if not self._has_searched:
            self._has_searched = True
            self._run.monitor.begin(Route.FEASIBILITY_CHECK)
            self._feasible_point = feasible_point(self._prepared, self._solve_auxiliary, near)
        return self._feasible_point

    def _diagnose(self, outcome: Outcome) -> np.ndarray | None:
        """Raise if the problem has no optimum. Returns a feasible point, if the outcome's is not and one is found."""
        verdict, point = outcome.verdict, None
        if self._run.monitor.seconds_left == 0:
            return None
        if not (verdict.feasible or (verdict.limited_by_rounding and verdict.violation < NEARLY_FEASIBLE)):
            # A point that has run off along a ray is no place to look for a feasible one.
            point = self._find_feasible_point(verdict.x if verdict.bound > -np.inf else None)
        may_be_unbounded = self._problem.cost is not None and verdict.bound == -np.inf
        # Far out along a ray, a breach can be small beside the limits' terms though no point meets them.
        if may_be_unbounded and (verdict.violation == 0 or self._find_feasible_point() is not None):
            self._run.monitor.begin(Route.RAY_SEARCH)
            refuse_if_unbounded(self._prepared, self._solve_auxiliary)
        return point


def _with_weak_if_needed(run: Run, attempt: Attempt, diagnose: Diagnose | None) -> Outcome:
    """Leave out the directions that are null only to rounding, unless they turn out to matter."""
    best = run.with_restarts(attempt, diagnose)
    verdict, problem = best.verdict, run.prepared.problem
    linked = bool(problem.constraints or problem.term_constraints)
    exact = verdict.optimal and verdict.is_exact
    if not best.coordinates.left_out.shape[1] or not (verdict.proof.followed or linked) or exact:
        return best
    unbounded = best._replace(verdict=verdict.with_proof(verdict.proof.withdrawn()))
    if run.monitor.limit_reached():
        return unbounded
    run.monitor.begin(Route.WEAK_DIRECTIONS)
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


def _alternative_starts(prepared: Prepared, solve_auxiliary: Solve) -> tuple[np.ndarray, ...]:
    """For a steep loss among other terms, the points that minimise it alone: freely, and with penalties at zero."""
    problem = prepared.problem
    objective_terms = [term for term in problem.terms if term.measure.in_objective]
    steep = [term for term in objective_terms if term.measure.degree > _STEEP]
    points = [solve_auxiliary(problem.with_objective([term])).verdict.x for term in steep]
    held = np.zeros(problem.n, dtype=bool)
    for data, term in zip(prepared.terms, problem.terms, strict=True):
        if steep and term.measure.in_objective and inputs.is_sparse(term.A) and not data.columns.b_norm:
            held[single_entries(data.sparse)[1]] = True
    if held.any() and not held.all() and not problem.constraints and not problem.term_constraints:
        nearest = np.clip(0.0, problem.lower, problem.upper)
        pinned = replace(
            problem, lower=np.where(held, nearest, problem.lower), upper=np.where(held, nearest, problem.upper)
        )
        points += [solve_auxiliary(pinned.with_objective([term])).verdict.x for term in steep]
    return tuple(points)
