"""Normalise, run a backend, map back and certify; and go round again where a fresh centre would help."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..backends import BACKENDS, Backend
from ..certificate import ROUNDED_VIOLATION, Verdict, judge
from ..design.blocks import Block
from ..design.prepared import Prepared
from ..design.rows import rowless
from ..normalise import normalise
from ..normalise.build import FIRST_ATTEMPT, RESTARTS, Attempt, typical_term
from ..result import Status
from ..solvers.contract import Monitor

# Centring on a point this many times larger than the answer leaves that many roundings in it.
_DISTANT = 1e3
_NEARLY_FEASIBLE = 1e-3
_MANY_ROWS = 1000


class Outcome(NamedTuple):
    verdict: Verdict
    status: Status
    note: str
    backend: str


def solve(
    prepared: Prepared, backend: Backend, monitor: Monitor, options: Mapping[str, Any], x0: np.ndarray | None = None
) -> Outcome:
    """The best certified outcome. Raises `InfeasibleError` if the limits contradict each other."""

    @cache
    def inside() -> np.ndarray:
        from .feasibility import feasible_point

        silent = Monitor(1e-8, time_limit=monitor.seconds_left)
        return feasible_point(prepared, lambda relaxed: _attempts(relaxed, BACKENDS["specialized"], silent, {}).verdict)

    if not prepared.problem.constraints:
        return _attempts(prepared, backend, monitor, options, x0)
    # Looking for a contradiction needs no rows, so where those are the larger part it comes first.
    if prepared.rows.m >= _MANY_ROWS * (len(prepared.limits.lower) + prepared.rows.n):
        inside()
    return _attempts(prepared, backend, monitor, options, x0, inside)


def _attempts(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    options: Mapping[str, Any],
    x0: np.ndarray | None = None,
    inside: Callable[[], np.ndarray] | None = None,
) -> Outcome:
    """`inside()` gives a feasible point, or raises."""
    best, origin = _round(prepared, backend, monitor, options, x0, FIRST_ATTEMPT)
    around = best.verdict.x
    # Beside large coefficients, even a contradiction is a small relative violation.
    if inside and best.verdict.violation > ROUNDED_VIOLATION:
        point = inside()
        around = around if best.verdict.violation < _NEARLY_FEASIBLE else point
    for attempt in RESTARTS if backend.restarts else ():
        if (
            (best.status is Status.OPTIMAL and not _is_distant(prepared, origin, best.verdict.x))
            or monitor.limit_reached()
            or not best.verdict.value < np.inf
        ):
            break
        outcome, origin = _round(prepared, backend, monitor, options, around, attempt)
        best = min(outcome, best, key=_shortfall)
        around = best.verdict.x if best.verdict.feasible else outcome.verdict.x
    if best.status is not Status.OPTIMAL and (limit := monitor.limit_reached()):
        return best._replace(status=limit)
    return best


def _is_distant(prepared: Prepared, origin: np.ndarray, x: np.ndarray) -> bool:
    """Whether the origin has followed a gross outlier, which a vertex at p = 1 is meant to ignore."""
    excess = typical_term(prepared, origin) / _DISTANT - typical_term(prepared, x) if prepared.problem.p == 1 else 0.0
    if not excess > 0:
        return False
    sample = np.concatenate(prepared.rows.sweep(_nonzero_sample, 1 + prepared.rows.m // 1000, read=[prepared.b]))
    return not len(sample) or bool(excess > np.quantile(sample, 0.25, method="lower"))


@rowless
def _nonzero_sample(block: Block, b: np.ndarray, stride: int) -> list[np.ndarray]:
    sizes = np.abs(block.scaled(b)[::stride])
    return [sizes[sizes > 0]]


def _round(
    prepared: Prepared,
    backend: Backend,
    monitor: Monitor,
    options: Mapping[str, Any],
    around: np.ndarray | None,
    attempt: Attempt,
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
    return (1, verdict.gap, verdict.value) if verdict.feasible else (2, verdict.violation)
