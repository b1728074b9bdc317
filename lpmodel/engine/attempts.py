"""Run a backend on the normalised problem, and retry with another normalisation if its answer is not proven."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import deadline
from ..result import Status
from . import tuning
from .certificate import Verdict
from .certificate.tolerances import MOST_EXCUSED
from .linalg.precise import Precise
from .outcome import Outcome, better
from .plan import RETRIES
from .request import Request
from .routes import Route
from .snapping import proven_at_zero, snap_unproven
from .solvers.normalised import Attempt, normalise
from .workspace import Workspace
from .workspace.basis import WorkingBasis
from .workspace.trial import has_followed_outliers
from .workspace.weights import MultiplierSizes

# Is shown the first outcome that is not optimal. It raises if there is no optimum, and may return a feasible point.
Diagnose = Callable[[Outcome], np.ndarray | None]


class Run(NamedTuple):
    """A backend at work on one problem. `tol` is the relative gap in the objective F."""

    workspace: Workspace
    request: Request
    tol: float

    @classmethod
    def of(cls, workspace: Workspace, request: Request) -> "Run":
        return cls(workspace, request, workspace.problem.tolerance(request.tol))

    def once(self, attempt: Attempt, target: float | None = None) -> Outcome:
        """Normalise, solve and certify. `target` is the gap for the solver to aim at, if that is below `tol`."""
        backend, monitor, *_ = self.request
        monitor.runs += 1
        try:
            with deadline.interruptible():
                problem = normalise(self.workspace, attempt, self.tol)
        except deadline.OutOfTime:
            return self._out_of_time(attempt.x0 if attempt.centre is None else attempt.centre.high)
        if deadline.forbids(problem.basis.system.time):
            return self._out_of_time(problem.origin.high, problem.basis)
        problem = problem if target is None else replace(problem, target=target)
        monitor.report = problem.reported
        if backend.name != "auto":
            monitor.begin(Route.INTERIOR_POINT if backend.name == "specialized" else backend.name)
        candidate = backend.solve(problem, monitor, **self.request.options)
        verdict = problem.verdict(candidate)
        point = problem.point(candidate.z)
        if problem.basis.directions.remove_null_part and 3 * np.abs(verdict.x).max() < np.abs(point.high).max():
            point = Precise(verdict.x)  # without its large null part, it is a better centre for a retry
        outcome = Outcome(
            verdict=verdict,
            stopped=monitor.limit_reached() or candidate.stopped,
            note=candidate.note,
            backend=candidate.backend or backend.name,
            basis=problem.basis,
            scale=problem.scales.scale,
            origin=problem.origin.high,
            point=point,
        )
        if verdict.optimal or monitor.limit_reached():
            return outcome
        claim = problem.claim(candidate)
        outcome = snap_unproven(
            outcome._replace(multiplier_sizes=MultiplierSizes(np.abs(claim.multipliers), claim.exponent))
        )
        return outcome if outcome.verdict.optimal or problem.cost is None else proven_at_zero(outcome, claim)

    def with_retries(self, first: Attempt, diagnose: Diagnose | None = None) -> Outcome:
        """The first attempt, and then those of `plan.RETRIES`, until one is proven or no other could be."""
        backend, monitor, *_ = self.request
        best = latest = self.once(first)
        if best.verdict.optimal:
            return self._without_outlier_noise(best, first)
        feasible_point = diagnose(best) if diagnose else None
        is_near = feasible_point is None or best.verdict.violation < tuning.NEARLY_FEASIBLE
        centre = best.point if feasible_point is None or is_near else Precise(feasible_point)
        for number, route in enumerate(RETRIES if backend.retries else ()):
            is_at_rounding = number > 0 and best.verdict.feasible and best.verdict.limited_by_rounding
            if best.verdict.optimal or is_at_rounding or latest.verdict.proof.needs_left_out or not monitor.may_retry():
                break
            if attempt := _attempt_for(route, Attempt(centre=centre, with_weak=first.with_weak), best):
                monitor.begin(route)
                latest = self._refined(attempt)
                best = latest if _has_sharper_proof(latest, best) else better(best, latest)
                centre = best.point if best.verdict.feasible or feasible_point is None else latest.point
        # Return a feasible point if one is known. But another solver's point stands, even where it breaks a limit.
        if feasible_point is not None and not best.verdict.optimal and backend.retries:
            verdict = Verdict.unproven(self.workspace, feasible_point, self.tol)
            best = better(best, best._replace(verdict=verdict, point=Precise(feasible_point)))
        return best._replace(stopped=monitor.limit_reached() or best.stopped)

    def _refined(self, attempt: Attempt) -> Outcome:
        """Run the attempt, and recentre for as long as the objective proves far smaller than it was taken to be.

        One solve resolves about 16 digits of that size, and the entries of a cost can be any number of digits apart.
        """
        monitor = self.request.monitor
        best = latest = self.once(attempt)
        while attempt.log_size is not None and not best.verdict.optimal and monitor.may_retry():
            assumed = attempt.log_size
            # The cost of a centre's breach of a bound would hide all that is left to resolve.
            is_within_bounds = (self.workspace.problem.within_bounds(latest.point.high) == latest.point.high).all()
            centre = latest.point if is_within_bounds else Precise(latest.verdict.x)
            attempt = _recentred(attempt._replace(centre=centre), latest)
            if attempt.log_size is None or attempt.log_size >= assumed - tuning.LOG_REFINEMENT_FALL:
                break
            monitor.begin(Route.RECENTRED)
            latest = self.once(attempt)
            best = better(best, latest)
        return best

    def _without_outlier_noise(self, best: Outcome, first: Attempt) -> Outcome:
        """Recentre a proven ℓ1 fit whose origin followed a gross outlier.

        The outlier then makes up so much of the objective that the gap says little about x.
        """
        backend, monitor, *_ = self.request
        if not (backend.retries and self.workspace.terms and self.workspace.losses[0].p == 1):
            return best
        while monitor.may_retry() and has_followed_outliers(self.workspace.terms[0], best.origin, best.verdict.x):
            monitor.begin(Route.RECENTRED)
            again = self.once(
                Attempt(centre=best.point, with_weak=first.with_weak), min(self.tol, 5 * tuning.LEAST_TARGET)
            )
            if not again.verdict.optimal or (again.origin == best.origin).all():
                break
            best = again
        return best

    def _out_of_time(self, start: np.ndarray | None, basis: WorkingBasis | None = None) -> Outcome:
        workspace = self.workspace
        backend, monitor, *_ = self.request
        monitor.expire()
        x = workspace.problem.within_bounds(0.0 if start is None else start)
        basis = basis or WorkingBasis.empty(workspace.n, workspace.term_weights(), workspace.most_rank)
        name = "specialized" if backend.name == "auto" else backend.name
        note = "It ran out of time while setting up, so x is only a start; raise time_limit."
        return Outcome(
            Verdict.unproven(workspace, x, self.tol), Status.TIME_LIMIT, note, name, basis, 1.0, x, Precise(x)
        )


def _attempt_for(route: Route, attempt: Attempt, best: Outcome) -> Attempt | None:
    """How that retry normalises, from an attempt that has only its centre. None if it does not apply."""
    problem = best.verdict.problem
    if route is Route.UNCONSTRAINED_START:
        return attempt._replace(centre=None, ignore_inequalities=True) if problem.has_limits and problem.terms else None
    if route is Route.EASED_LIMITS:
        return attempt._replace(ease_limits=bool(problem.constraints))
    return _recentred(attempt, best)


def _recentred(attempt: Attempt, last: Outcome) -> Attempt:
    """With what the last outcome tells about the sizes of the objective and of the limits."""
    verdict = last.verdict
    if verdict.problem.cost is not None:
        # The objective's size, and what it may still fall by as far as that is known.
        size = verdict.point.magnitude + (abs(verdict.absolute_gap) if verdict.bound > -np.inf else 0.0)
        log_size = float(np.log2(size)) + verdict.point.exponent if 0 < size < np.inf else None
        attempt = attempt._replace(earlier=last.multiplier_sizes, log_size=log_size)
    return attempt if verdict.feasible or verdict.limited_by_rounding else attempt._replace(by_own_size=True)


def _has_sharper_proof(latest: Outcome, best: Outcome) -> bool:
    """Where the rounding of x decides which value is lower, the point with the sharper proof is the better one."""
    new = latest.verdict
    old = best.verdict
    old_with_new_proof = old.with_proof(new.proof)
    if not (new.feasible and old_with_new_proof.bound > old.bound + MOST_EXCUSED * abs(old.bound)):
        return False
    is_rounding = new.limited_by_rounding and old_with_new_proof.limited_by_rounding
    return is_rounding and new.value <= tuning.MOST_ROUNDING_RATIO * old.value
