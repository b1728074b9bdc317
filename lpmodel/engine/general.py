"""The general route, which takes every problem: normalise it, run a backend, certify, diagnose and retry."""

import numpy as np

from .. import deadline
from ..problem.problem import Problem
from . import plan, report, tuning
from .answer import Answer
from .attempts import Diagnose, Run
from .backends import BACKENDS
from .certificate import tolerances, weak
from .far_limits import nearest_limits_first
from .feasibility import feasible_point
from .few_columns import on_few_columns
from .linalg.threads import single_threaded_blas
from .outcome import Outcome, better
from .rays import refuse_if_unbounded
from .request import Request
from .routes import Route
from .snapping import snap_proven
from .solvers.normalised import Attempt
from .workspace import Workspace


@single_threaded_blas
def solve(problem: Problem, request: Request) -> Answer:
    with np.errstate(all="ignore"):
        return report.answer(best_outcome(Workspace(problem), request), request)


def best_outcome(workspace: Workspace, request: Request, with_weak: bool = False) -> Outcome:
    """Raises `InfeasibleError` or `UnboundedError` where either is proven."""

    def solve_within(limited: Workspace) -> Outcome:
        return _Solve(Run.of(limited, request)).outcome(with_weak)

    with deadline.time_limit(request.monitor.seconds_left):
        return nearest_limits_first(workspace, request.monitor, solve_within)


class _Solve:
    """One problem, with the auxiliary problems that start it, diagnose a failure and tidy the answer."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._workspace = run.workspace
        self._problem = run.workspace.problem
        self._monitor = run.request.monitor
        self._has_searched = False
        self._feasible_point: np.ndarray | None = None

    def outcome(self, with_weak: bool) -> Outcome:
        is_auto = self._run.request.backend.name == "auto"
        if self._checks_feasibility_first:
            self._find_feasible_point()
        best = None
        if is_auto and plan.may_have_few_active_columns(self._problem):
            best = on_few_columns(self._run, self._solve_on_columns)
        if best is None:
            starts = self._starts_for_steep_losses(self._problem)
            attempt = Attempt(self._run.request.x0, with_weak=with_weak, alternative_starts=starts)
            best = _with_weak_if_needed(self._run, attempt, self._diagnose)
        if is_auto and best.verdict.optimal and not self._monitor.limit_reached():
            best = snap_proven(best, self._solve_auxiliary)
        return best

    @property
    def _checks_feasibility_first(self) -> bool:
        """Whether that costs little beside the solve, or is all that the problem asks."""
        problem = self._problem
        if problem.term_constraints:
            return problem.cost is None and not problem.objective_terms
        least_rows = tuning.ROWS_PER_CHECKED_LIMIT * (self._workspace.limits.count + problem.n)
        return bool(problem.constraints) and self._workspace.m >= least_rows

    def _solve_auxiliary(
        self, problem: Problem, x0: np.ndarray | None = None, tol: float = tuning.AUXILIARY_TOL
    ) -> Outcome:
        run = Run(self._workspace.updated(problem), Request(BACKENDS["specialized"], self._monitor.inner(), tol), tol)
        return _with_weak_if_needed(run, Attempt(x0, alternative_starts=self._starts_for_steep_losses(problem)), None)

    def _solve_on_columns(self, problem: Problem) -> Outcome:
        """The subproblem of a working set of columns. Most of the tolerance is left for the whole."""
        request = Request(BACKENDS["auto"], self._monitor.inner(), self._run.request.tol / 4)
        found = Run.of(Workspace(problem), request).once(Attempt())
        return snap_proven(found, self._solve_auxiliary) if found.verdict.optimal else found

    def _starts_for_steep_losses(self, problem: Problem) -> tuple[np.ndarray, ...]:
        """For each loss of a high degree among other terms, the point that minimises it alone."""
        steep = [term for term in problem.objective_terms if term.loss.degree > tuning.STEEP_DEGREE]
        return tuple(self._solve_auxiliary(problem.minimising(term)).verdict.x for term in steep)

    def _find_feasible_point(self, near: np.ndarray | None = None) -> np.ndarray | None:
        """The search is made only once."""
        if not self._has_searched:
            self._has_searched = True
            self._monitor.begin(Route.FEASIBILITY_CHECK)
            self._feasible_point = feasible_point(self._workspace, self._solve_auxiliary, near)
        return self._feasible_point

    def _diagnose(self, outcome: Outcome) -> np.ndarray | None:
        """Raise if the problem has no optimum. Returns a feasible point, if the outcome's is not and one is found."""
        if self._monitor.seconds_left == 0:
            return None
        verdict = outcome.verdict
        point = None
        if not (verdict.feasible or (verdict.limited_by_rounding and verdict.violation < tuning.NEARLY_FEASIBLE)):
            # A point that has run off along a ray is no place to look for a feasible one.
            point = self._find_feasible_point(verdict.x if verdict.bound > -np.inf else None)
        may_be_unbounded = self._problem.cost is not None and verdict.bound == -np.inf
        # Far out along a ray, a breach can be small beside the limits' terms though no point meets them.
        if may_be_unbounded and (verdict.violation == 0 or self._find_feasible_point() is not None):
            self._monitor.begin(Route.RAY_SEARCH)
            refuse_if_unbounded(self._workspace, self._solve_auxiliary)
        return point


def _with_weak_if_needed(run: Run, attempt: Attempt, diagnose: Diagnose | None) -> Outcome:
    """Solve without the weak directions. Solve again with them if the residuals follow them, or a constraint may."""
    best = run.with_retries(attempt, diagnose)
    verdict = best.verdict
    has_constraints = bool(verdict.problem.constraints or verdict.problem.term_constraints)
    may_need_weak = best.basis.left_out_count and (verdict.proof.needs_left_out or has_constraints)
    if not may_need_weak or (verdict.optimal and verdict.is_exact):
        return best
    unproven = best._replace(verdict=verdict.with_proof(verdict.proof.withdrawn()))
    if run.request.monitor.limit_reached():
        return unproven
    run.request.monitor.begin(Route.WEAK_DIRECTIONS)
    attempt = attempt._replace(with_weak=True)
    if not verdict.proof.needs_left_out and verdict.feasible and _gains_only_by_chance(best, run.once(attempt)):
        return best
    return better(unproven, run.with_retries(attempt))


def _gains_only_by_chance(without_weak: Outcome, with_weak: Outcome) -> bool:
    """Under constraints a t-ratio of the residuals says nothing, so the objective's gain is tested instead."""
    verdict = without_weak.verdict
    degrees_of_freedom = max(verdict.workspace.m - with_weak.basis.k, 1)
    t_ratio = weak.threshold(without_weak.basis.left_out_count, degrees_of_freedom)
    by_chance = max(np.sqrt(1 + t_ratio**2 / degrees_of_freedom), tolerances.WEAK_GAIN_UNDER_LIMITS)
    gain = verdict.with_proof(with_weak.verdict.proof).absolute_gap / np.float64(verdict.point.magnitude)
    return bool(gain <= 1 - by_chance**-verdict.problem.root and not with_weak.verdict.optimal)
