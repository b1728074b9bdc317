"""The interior-point iteration: step, measure, and stop when the certificate is satisfied."""

from collections.abc import Callable

import numpy as np

from ....result import Status
from ..contract import Candidate, Monitor
from .methods import Method
from .point import Iterate, Progress, Step

Finish = Callable[[Candidate], Candidate | None]

# With this gap the rows that meet at the optimal vertex stand out, and pivoting is cheaper than iterating on.
_CROSSOVER_GAP = 1e-5
# Limits are to be met this much more closely than the gap, since the certificate does not trade one for the other.
_VIOLATION_WEIGHT = 1e3
# An infeasibility below this that outlasts the gap is rounding error, which the certificate can repair.
_ROUNDED = 1e-6
# Iterations without improvement before giving up, and the same once the error is down to rounding.
_PATIENCE, _FINAL_PATIENCE = 25, 3
# The gap is of second order in the KKT residuals; this many more steps are spent on bringing those down too.
_MOST_POLISHING = 2
# A point with a larger μ is deep inside, and its u, v and z say nothing about the optimum.
_DEEP_INSIDE = 1e-3
# Each time the certificate is not satisfied, the target is cut by this factor; but only so many times.
_TIGHTENING, _MOST_REJECTIONS = 30.0, 3
_LEAST_TARGET = 2e-15
_SHORT_STEP, _MOST_SHORT_STEPS = 1e-2, 3
# Crawling: this many steps in a row leave this share of the limits' violation.
_CRAWL_STEPS, _CRAWL_LEFT = 6, 0.25
# So far from the origin nothing is left of b, and the objective is probably unbounded.
_OUT_OF_REACH = 1e16


class _Best:
    """The best point so far, and how long it has stood."""

    def __init__(self, point: Iterate, target: float) -> None:
        self.point, self.target = point, target
        self.error, self.age, self.exact = np.inf, 0, False
        self.candidate, self._broken = Candidate(point.z), False
        self._lengths: list[float] = []
        self._least_violation, self._idle, self._polishing, self._rejections = np.inf, 0, 0, 0

    def consider(self, progress: Progress, length: float, final_power: bool) -> float:
        """Keep the current point if it is better, and return its error."""
        primal, problem = _VIOLATION_WEIGHT * progress.violation, self.point.problem
        # Beside a cost, zero is not the least that the objective can be.
        self.exact = progress.magnitude <= problem.floor and (problem.cost is None or self.point.mu <= problem.floor)
        error = primal if self.exact else primal + progress.gap + progress.infeasibility + (0.0 if final_power else 1.0)
        if (
            self.target < error < _ROUNDED
            and not self._nearly
            and primal + progress.gap <= min(self.target, error / 100)
        ):
            error = self.target
        self.age += 1
        self._broken = primal > self.target
        self._lengths.append(length)
        # While nothing is proven the gap reads 1, and the latest point is the best guess, unless the steps have died.
        alive = error < np.inf and max(self._lengths[-_MOST_SHORT_STEPS:]) >= _SHORT_STEP
        if error < self.error * (1.0 if alive else 0.5) or (self.error > 0.1 and alive):
            self.candidate, self.error, self.age = self.point.snapshot(), error, 0
        # While a limit is broken, the gap may well grow on the way to mending it.
        mending = self.target < primal < 0.9 * self._least_violation
        self._least_violation = primal if mending else self._least_violation
        self._idle = 0 if mending or self.age == 0 else self._idle + 1
        return error

    def is_final(self, certify: bool) -> bool:
        """Whether the gap is closed, the KKT residuals have followed, and the certificate agrees or never will."""
        if not (self.error <= self.target or (self._nearly and self.age)):
            return False
        self._polishing += 1
        if (
            self._polishing <= _MOST_POLISHING
            and not self.exact
            and self.is_current
            and self.point.kkt_residual() > 100 * self.target
        ):
            return False
        if self.exact or not certify or self._rejections == _MOST_REJECTIONS or self.target == _LEAST_TARGET:
            return True
        verdict = self.point.problem.verdict(self.release())
        if verdict.optimal or verdict.limited_by_rounding:
            return True
        self.target, self._rejections = max(self.target / _TIGHTENING, _LEAST_TARGET), self._rejections + 1
        return False

    def release(self) -> Candidate:
        """The candidate, with the split if the point has not moved on."""
        self.candidate.splits = [term.split for term in self.point.terms] if self.is_current else []
        return self.candidate

    @property
    def _nearly(self) -> bool:
        """Whether the best point is good enough to settle for, should the next be worse."""
        return self.error <= 5 * self.target

    @property
    def crawls(self) -> bool:
        """Whether limits are still broken, and the last steps together have hardly mended that."""
        recent = self._lengths[-_CRAWL_STEPS:]
        return self._broken and len(recent) == _CRAWL_STEPS and np.prod(1 - np.array(recent)) > _CRAWL_LEFT

    @property
    def stale(self) -> bool:
        return self._idle > (_FINAL_PATIENCE if self.error < 1e-11 or self._rejections else _PATIENCE)

    @property
    def is_current(self) -> bool:
        return self.age == 0 and self.point.mu < _DEEP_INSIDE


def _diverges(point: Iterate) -> bool:
    return bool(np.abs(point.z).max(initial=0.0) > _OUT_OF_REACH * point.problem.reach)


def iterate(
    point: Iterate,
    method: Method,
    monitor: Monitor,
    finish: Finish | None = None,
    power: float | None = None,
    impatient: bool = False,
) -> Candidate:
    """Run `method` until the gap is closed, a limit is reached, or progress stops. Returns the best point.

    `finish` is offered the first nearly optimal point. `power` is the exponent at which a method that changes the
    first term's will end. If `impatient`, it stops as `Status.FAILED` when it crawls towards the limits.
    """
    problem, best, stopped = (
        point.problem,
        _Best(point, max(min(monitor.tol / 10, 1e-2), _LEAST_TARGET)),
        Status.ITERATION_LIMIT,
    )
    certify = problem.placement is not None and (power is None or power == problem.p)
    progress, step = point.advance(Step(0.0, 0.0), None), Step(1.0, 1.0)
    for iteration in range(method.most_iterations + 1):
        error = best.consider(progress, step.primal, power is None or power == point.terms[0].p)
        if finish and error <= max(best.target, _CROSSOVER_GAP) and not best.exact:
            vertex, finish = finish(best.candidate), None
            if vertex is not None:
                return vertex
        if best.is_final(certify) or not error < np.inf or best.stale or _diverges(point):
            stopped = Status.INACCURATE
            break
        if impatient and best.crawls and not monitor.limit_reached():
            stopped = Status.FAILED
            break
        if (limit := monitor.limit_reached()) or iteration == method.most_iterations:
            stopped = limit or stopped
            break
        step, direction = method(point, progress)
        progress = point.advance(step, direction)
        monitor.record(progress.value, progress.gap + progress.infeasibility, step.primal)
    best.candidate.stopped = stopped
    return best.release()
