"""Normalise, run a backend, map back and certify; and go round again where a fresh centre would help."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .backends import Backend
from .backends.contract import Monitor
from .certificate import Verdict, judge
from .design.prepared import Prepared
from .normalise import normalise
from .normalise.build import typical_term
from .result import Status

_MOST_ROUNDS = 4
# Centring on a point this many times larger than the answer leaves that many roundings in it.
_DISTANT = 1e3
_NEARLY_FEASIBLE = 1e-3


class Outcome(NamedTuple):
    verdict: Verdict
    status: Status
    note: str
    backend: str


def solve(
    prepared: Prepared, backend: Backend, monitor: Monitor, options: Mapping[str, Any], x0: np.ndarray | None = None
) -> Outcome:
    """The best certified outcome. Raises `InfeasibleError` if the limits contradict each other."""
    best, origin = _round(prepared, backend, monitor, options, x0, 0)
    around = best.verdict.x
    if not best.verdict.feasible and prepared.problem.constrained:
        from .feasibility import feasible_point

        inside = feasible_point(prepared, monitor.seconds_left)
        if not best.verdict.kkt.primal < _NEARLY_FEASIBLE:
            around = inside
    for attempt in range(1, _MOST_ROUNDS if backend.restarts else 1):
        x, proven = best.verdict.x, best.status is Status.OPTIMAL
        # The least-squares origin follows a gross outlier, which a vertex at p = 1 is meant to ignore.
        distant = prepared.problem.p == 1 and typical_term(prepared, origin) > _DISTANT * typical_term(prepared, x)
        if (proven and not distant) or monitor.limit_reached() or not best.verdict.value < np.inf:
            break
        outcome, origin = _round(prepared, backend, monitor, options, around, attempt)
        best = min(outcome, best, key=_shortfall)
        around = best.verdict.x if best.verdict.feasible else outcome.verdict.x
    if best.status is not Status.OPTIMAL and (limit := monitor.limit_reached()):
        return best._replace(status=limit)
    return best


def _round(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    options: Mapping[str, Any],
    around: np.ndarray | None,
    attempt: int,
) -> tuple[Outcome, np.ndarray]:
    problem = normalise(prepared, around, attempt)
    monitor.unit, origin = problem.place.scale, problem.place.origin
    candidate = backend.solve(problem, monitor, **options)
    verdict = candidate.verdict or judge(prepared, problem.restore(candidate))
    status = Status.OPTIMAL if verdict.proven(monitor.tol) else candidate.stopped
    return Outcome(verdict, status, candidate.note, candidate.route or backend.name), origin


def _shortfall(outcome: Outcome) -> tuple[float, ...]:
    verdict = outcome.verdict
    if outcome.status is Status.OPTIMAL:
        return (0,)
    return (1, verdict.gap, verdict.value) if verdict.feasible else (2, verdict.kkt.primal)
