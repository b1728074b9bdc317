"""The interior-point iteration: step, measure, and stop on the gap."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...result import Status
from ..contract import Candidate, Monitor
from .point import Point, Progress, Step

Finish = Callable[[Candidate], Candidate | None]

# With this gap the rows that meet at the optimal vertex stand out, and pivoting is cheaper than iterating on.
_CROSSOVER_GAP = 1e-5
# Limits are to be met this much more closely than the gap, since the certificate does not trade one for the other.
_VIOLATION_WEIGHT = 1e3
# An infeasibility below this that outlasts the gap is rounding error.
_ROUNDED = 1e-6
# Iterations without improvement before giving up, and the same once the error is down to rounding.
_PATIENCE, _FINAL_PATIENCE = 25, 3
# The gap is of second order in the KKT residuals; this many more steps are spent on bringing those down too.
_MOST_POLISHING = 2
# A point with a larger μ is deep inside, and its u, v and z say nothing about the optimum.
_DEEP_INSIDE = 1e-3


class _Best:
    """The best point so far, and how long it has stood."""

    def __init__(self, point: Point, target: float) -> None:
        self.point, self.target = point, target
        self.error, self.age = np.inf, 0
        self.candidate = Candidate(point.z)
        self._least_violation, self._idle = np.inf, 0

    def consider(self, progress: Progress, final_power: bool) -> float:
        """Keep the current point if it is better, and return its error."""
        primal = _VIOLATION_WEIGHT * progress.violation
        if progress.value <= self.point.problem.floor:
            error = primal
        else:
            error = primal + progress.gap + progress.infeasibility + (0.0 if final_power else 1.0)
            if self.target < error < _ROUNDED and primal + progress.gap <= min(self.target, error / 100):
                self.point.project_multipliers()
                error = self.target
        self.age += 1
        # While nothing is proven the gap reads 1, and the latest point is the best guess.
        if error < self.error or (self.error > 0.1 and error < np.inf):
            self.candidate, self.error, self.age = self.point.snapshot(), error, 0
        # While a limit is broken, the gap may well grow on the way to mending it.
        mending = self.target < primal < 0.9 * self._least_violation
        self._least_violation = primal if mending else self._least_violation
        self._idle = 0 if mending or self.age == 0 else self._idle + 1
        return error

    @property
    def stale(self) -> bool:
        return self._idle > (_FINAL_PATIENCE if self.error < 1e-11 else _PATIENCE)

    @property
    def is_current(self) -> bool:
        return self.age == 0 and self.point.mu < _DEEP_INSIDE


def iterate(
    point: Point, method: Any, monitor: Monitor, finish: Finish | None = None, power: float | None = None
) -> Candidate:
    """Run `method` until the gap is closed, a limit is reached, or progress stops. Returns the best point.

    `finish` is offered the first nearly optimal point. `power` is the exponent at which a method that changes the
    point's will end.
    """
    target = max(min(monitor.tol / 10, 1e-2), 2e-15)
    best, polishing, stopped = _Best(point, target), 0, Status.ITERATION_LIMIT
    progress = point.advance(Step(0.0, 0.0), None)
    for _ in range(method.most_iterations):
        error, exact = best.consider(progress, power in (None, point.p)), progress.value <= point.problem.floor
        if finish and error <= max(target, _CROSSOVER_GAP) and not exact:
            vertex, finish = finish(best.candidate), None
            if vertex is not None:
                return vertex
        closed = best.error <= target
        polishing += closed
        rough = closed and not exact and best.is_current and point.kkt_residual() > 100 * target
        if (closed and not (rough and polishing <= _MOST_POLISHING)) or not error < np.inf or best.stale:
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        step, direction = method(point, progress)
        progress = point.advance(step, direction)
        monitor.record(progress.value, progress.gap + progress.infeasibility, step.primal)
    else:
        best.consider(progress, power in (None, point.p))
    best.candidate.stopped, best.candidate.split = stopped, point.release_split() if best.is_current else None
    return best.candidate
