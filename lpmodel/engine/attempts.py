"""Run a backend on the normalised problem, and go round again where a fresh centre would help."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import deadline
from ..result import Status
from .backends import Backend
from .certificate import Verdict
from .certificate.verdict import MOST_EXCUSED
from .linalg.precise import Precise
from .outcome import Outcome
from .plan import RETRIES, Route
from .snapping import at_zero, nudged
from .solvers.contract import Monitor
from .solvers.normalised import Attempt, normalise
from .solvers.normalised.problem import finite_or_zero
from .workspace.coordinates import Coordinates
from .workspace.prepared import Prepared
from .workspace.scales import Pressures
from .workspace.survey import has_followed_outliers

Diagnose = Callable[[Outcome], np.ndarray | None]

# What the solver aims at when a gross outlier makes up so much of the objective that the gap says little about x.
_POLISHED = 1e-14
# A point that breaks its limits by less than this is a better centre than one that merely meets them.
NEARLY_FEASIBLE = 1e-3
# The factor by which rounding two equally good points may set their values apart.
_MAX_ROUNDING_RATIO = 1e3
# log₂ of the factor by which the size of an objective must fall for another refinement to follow.
_FALL = 20.0
_MOST_REFINEMENTS = 16
# An x that has lost its null part is much shorter below this share of what it was.
_SHORTER = 0.3
# Roundings by which inequalities are tightened so that a rounded x meets them; and by which they are eased when they
# meet in a single point, which the rounding of the user's own numbers may have pushed them past.
_INWARDS, _OUTWARDS = 0.5, -16.0


class Run(NamedTuple):
    """A backend with its options, at work on one problem. `tol` is relative to the objective F."""

    prepared: Prepared
    backend: Backend
    monitor: Monitor
    options: Mapping[str, Any]
    tol: float

    def once(self, attempt: Attempt, aim: float | None = None) -> Outcome:
        try:
            with deadline.interruptible():
                problem = normalise(self.prepared, attempt, self.tol)
        except deadline.OutOfTime:
            given = attempt.x0 if attempt.around is None else attempt.around.high
            return self._out_of_time(np.zeros(self.prepared.n) if given is None else given)
        if deadline.forbids(problem.frame.time):
            return self._out_of_time(problem.place.origin.high, problem.place.coordinates)
        self.monitor.report, self.monitor.tol = problem.reported, aim or self.tol
        if self.backend.name != "auto":
            self.monitor.begin(Route.INTERIOR_POINT if self.backend.name == "specialized" else self.backend.name)
        candidate, place = self.backend.solve(problem, self.monitor, **self.options), problem.place
        verdict, point = problem.verdict(candidate), place.point(finite_or_zero(candidate.z))
        if place.coordinates.basis.shorten and np.abs(verdict.x).max() < _SHORTER * np.abs(point.high).max():
            point = Precise(verdict.x)  # a better centre, whose terms cancel less
        outcome = Outcome(
            verdict,
            self.monitor.limit_reached() or candidate.stopped,
            candidate.note,
            candidate.backend or self.backend.name,
            place.coordinates,
            place.scales.scale,
            place.origin.high,
            point,
        )
        if verdict.optimal or self.monitor.limit_reached():
            return outcome
        claim = problem.claim(candidate)
        outcome = nudged(outcome._replace(pressures=Pressures(np.abs(claim.multipliers), claim.exponent)))
        return outcome if outcome.verdict.optimal or problem.cost is None else at_zero(outcome, claim)

    def _out_of_time(self, start: np.ndarray, coordinates: Coordinates | None = None) -> Outcome:
        self.monitor.expire()
        x = np.clip(start, self.prepared.problem.lower, self.prepared.problem.upper)
        verdict = Verdict.unproven(self.prepared, x, self.tol)
        coordinates = coordinates or Coordinates.unexplored(self.prepared)
        name = "specialized" if self.backend.name == "auto" else self.backend.name
        note = "It ran out of time while setting up, so x is only a start; raise time_limit."
        return Outcome(verdict, Status.TIME_LIMIT, note, name, coordinates, 1.0, x, Precise(x))

    def with_restarts(self, first: Attempt, diagnose: Diagnose | None = None) -> Outcome:
        """`diagnose` is shown a first outcome that is not optimal. It may raise, or give a feasible point."""
        best = latest = self.once(first)
        if best.verdict.optimal:
            return self._polished(best, first)
        rescue = diagnose(best) if diagnose else None
        around = best.point if rescue is None or best.verdict.violation < NEARLY_FEASIBLE else Precise(rescue)
        for number, retry in enumerate(RETRIES if self.backend.restarts else ()):
            at_rounding = number and best.verdict.feasible and best.verdict.limited_by_rounding
            if best.verdict.optimal or at_rounding or self.monitor.limit_reached() or latest.verdict.proof.followed:
                break
            if attempt := _RETRIES[retry](Attempt(around=around, with_weak=first.with_weak), best):
                self.monitor.begin(retry)
                latest = self._refined(attempt)
                best = latest if _has_converged_further(latest, best) else better(best, latest)
                around = best.point if best.verdict.feasible or rescue is None else latest.point
        # Another solver's point is its opinion, and stands even where it breaks a limit.
        if rescue is not None and not best.verdict.optimal and self.backend.restarts:
            verdict = Verdict.unproven(self.prepared, rescue, self.tol)
            best = better(best, best._replace(verdict=verdict, point=Precise(rescue)))
        return best._replace(stopped=self.monitor.limit_reached() or best.stopped)

    def _refined(self, attempt: Attempt) -> Outcome:
        """Recentre for as long as that shows the objective to be far smaller than the attempt took it to be.

        One solve resolves about 16 digits of that size, and the entries of a cost can be any number of digits apart.
        """
        best = latest = self.once(attempt)
        for _ in range(_MOST_REFINEMENTS):
            assumed, attempt = attempt.log_size, _recentred(attempt._replace(around=latest.point), latest)
            far_smaller = assumed is not None and attempt.log_size is not None and attempt.log_size < assumed - _FALL
            if best.verdict.optimal or self.monitor.limit_reached() or not far_smaller:
                break
            self.monitor.begin(Route.RECENTRED)
            latest = self.once(attempt)
            best = better(best, latest)
        return best

    def _polished(self, best: Outcome, first: Attempt) -> Outcome:
        if not self.backend.restarts or self.monitor.limit_reached() or not _follows_an_outlier(self.prepared, best):
            return best
        self.monitor.begin(Route.RECENTRED)
        again = self.once(Attempt(around=best.point, with_weak=first.with_weak), min(self.tol, _POLISHED))
        return self._polished(again, first) if again.verdict.optimal and (again.origin != best.origin).any() else best


def _recentred(attempt: Attempt, best: Outcome) -> Attempt:
    if best.verdict.problem.cost is not None:
        attempt = attempt._replace(pressures=best.pressures, log_size=_log_size(best.verdict))
    if best.verdict.feasible:
        return attempt
    return attempt._replace(margin=_INWARDS) if best.verdict.limited_by_rounding else attempt._replace(by_size=True)


def _log_size(verdict: Verdict) -> float | None:
    """log₂ of the objective's size and of what it may still fall by, as far as that is known."""
    size = verdict.point.magnitude + (abs(verdict.shortfall) if verdict.bound > -np.inf else 0.0)
    return float(np.log2(size)) + verdict.point.exponent if 0 < size < np.inf else None


def _from_afar(attempt: Attempt, best: Outcome) -> Attempt | None:
    problem = best.verdict.problem
    return attempt._replace(around=None, far=True) if problem.has_limits and problem.terms else None


def _eased(attempt: Attempt, best: Outcome) -> Attempt:
    return attempt._replace(margin=_OUTWARDS) if best.verdict.problem.constraints else attempt


_RETRIES = {Route.RECENTRED: _recentred, Route.UNCONSTRAINED_START: _from_afar, Route.EASED_LIMITS: _eased}


def better(first: Outcome, second: Outcome) -> Outcome:
    """The better point, with the better of the two proofs."""
    if second.verdict.optimal:
        return second
    best, other = sorted((second, first), key=_shortfall)
    borrowed = best.verdict.with_proof(other.verdict.proof)
    return best._replace(verdict=max(best.verdict, borrowed, key=_strength))


def _strength(verdict: Verdict) -> tuple[bool, bool, float]:
    """Short of optimal, a bound that leaves out no direction says more than a higher one that does."""
    proof = verdict.proof
    return verdict.optimal, proof.left_out is None and proof.bound > proof.trivial, verdict.bound


def _has_converged_further(latest: Outcome, best: Outcome) -> bool:
    """Where luck in the rounding of x decides the values, the point with the sharper proof is the better one."""
    new, old = latest.verdict, best.verdict
    sharper = old.with_proof(new.proof).bound > old.bound + MOST_EXCUSED * abs(old.bound)
    return bool(
        new.feasible
        and sharper
        and new.limited_by_rounding
        and old.with_proof(new.proof).limited_by_rounding
        and new.value <= _MAX_ROUNDING_RATIO * old.value
    )


def _shortfall(outcome: Outcome) -> tuple[float, ...]:
    verdict = outcome.verdict
    return (0, verdict.value, verdict.gap) if verdict.feasible else (1, np.nan_to_num(verdict.violation, nan=np.inf))


def _follows_an_outlier(prepared: Prepared, outcome: Outcome) -> bool:
    """Whether the origin has followed a gross outlier, which a term with p = 1 is meant to ignore."""
    if not prepared.terms or prepared.measures[0].p != 1:
        return False
    return has_followed_outliers(prepared.terms[0], outcome.origin, outcome.verdict.x)
