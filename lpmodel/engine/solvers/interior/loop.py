"""The interior-point iteration: take a step, keep the best point, and decide whether to stop."""

from collections.abc import Callable

import numpy as np

from ....result import Status
from ... import tuning
from ..contract import Candidate, Monitor
from .iterate import Iterate, Progress, Step
from .methods import Method

Crossover = Callable[[Candidate], Candidate | None]


def iterate(
    point: Iterate,
    method: Method,
    monitor: Monitor,
    crossover: Crossover | None = None,
    final_power: float | None = None,
    may_restart: bool = False,
) -> Candidate:
    """Run `method` until the gap is closed, a limit is reached, or progress stops. Returns the best point.

    `crossover` is offered the first nearly optimal point. `final_power` is the exponent at which a method that changes
    the first term's will end. If it `may_restart`, it stops as `Status.FAILED` when it crawls towards the limits.
    """
    problem = point.problem
    best = _BestPoint(point)
    solves_problem = not problem.is_subproblem and (final_power is None or final_power == problem.p)
    ending = _Ending(best, problem.target, certifies=solves_problem)
    stalling = _Stalling()
    progress = point.advance(Step(0.0, 0.0), None)
    step = Step(1.0, 1.0)
    stopped = Status.ITERATION_LIMIT
    for iteration in range(method.most_iterations + 1):
        stalling.note_step(step.primal)
        error = best.consider(progress, stalling.is_moving, final_power is None or final_power == point.terms[0].loss.p)
        stalling.note_point(progress, best.age == 0, ending.target)
        if crossover and error <= max(ending.target, tuning.CROSSOVER_GAP) and not best.is_exact:
            if (vertex := crossover(best.candidate)) is not None:
                return vertex
            crossover = None
        if ending.is_reached() or not error < np.inf or stalling.iterations > ending.patience or _diverges(point):
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        if may_restart and stalling.crawls:
            stopped = Status.FAILED
            break
        if iteration < method.most_iterations:
            step, direction = method(point, progress)
            progress = point.advance(step, direction)
            monitor.record(progress.value, progress.gap + progress.infeasibility, step.primal)
    best.candidate.stopped = stopped
    return best.with_splits()


def _diverges(point: Iterate) -> bool:
    """Whether z is so large that b is lost in rounding. The objective is then probably unbounded."""
    return bool(np.abs(point.z).max(initial=0.0) > 1e16 * point.problem.radius)


class _BestPoint:
    """The point with the least error so far, which is the sum of the gap and the two infeasibilities."""

    def __init__(self, point: Iterate) -> None:
        self.point = point
        self.candidate = Candidate(point.z)
        self.error = np.inf
        self.age = 0  # in iterations
        self.is_exact = False  # whether the latest objective is only rounding error

    def consider(self, progress: Progress, is_moving: bool, has_final_power: bool) -> float:
        """Keep the current point if it is better, and return its error."""
        problem = self.point.problem
        # Beside a cost, zero is not the least that the objective can be.
        self.is_exact = progress.magnitude <= problem.floor and (problem.cost is None or self.point.mu <= problem.floor)
        error = tuning.VIOLATION_WEIGHT * progress.violation
        if not self.is_exact:
            error += progress.gap + progress.infeasibility + (0.0 if has_final_power else 1.0)
        self.age += 1
        # While nothing is proven the gap reads 1, and the latest point is the best guess, unless the steps have died.
        is_moving = is_moving and error < np.inf
        if error < self.error * (1.0 if is_moving else 0.5) or (self.error > 0.1 and is_moving):
            self.candidate = self.point.snapshot()
            self.error = error
            self.age = 0
        return error

    @property
    def is_current(self) -> bool:
        """Whether it is the iterate itself, and close enough to the boundary for u, v and z to describe the optimum."""
        return self.age == 0 and self.point.mu < 1e-3

    def with_splits(self) -> Candidate:
        self.candidate.splits = [term.split for term in self.point.terms] if self.is_current else []
        return self.candidate


class _Ending:
    """Three stages: the error reaches the target, the KKT residuals follow, and the certificate agrees."""

    def __init__(self, best: _BestPoint, gap: float, certifies: bool) -> None:
        self.target = max(min(gap / 10, 1e-2), tuning.LEAST_TARGET)
        self._best = best
        self._certifies = certifies
        self._polishing_steps = 0
        self._rejections = 0

    @property
    def patience(self) -> int:
        """The iterations to allow without improvement. They are few once the error is down to rounding."""
        return tuning.MOST_STALLS if self._best.error < 1e-11 or self._rejections else tuning.PATIENCE

    def is_reached(self) -> bool:
        return self._has_converged() and not self._needs_polishing() and not self._is_rejected()

    def _has_converged(self) -> bool:
        """A point that is nearly good enough counts, if the next was worse."""
        return self._best.error <= (5 if self._best.age else 1) * self.target

    def _needs_polishing(self) -> bool:
        """The gap is of second order in the KKT residuals, so those get a few more steps."""
        best = self._best
        self._polishing_steps += 1
        if self._polishing_steps > tuning.MOST_POLISHING_STEPS or best.is_exact or not best.is_current:
            return False
        return best.point.kkt_residual() > 100 * self.target

    def _is_rejected(self) -> bool:
        """Ask the certificate. If it wants more, the target is tightened, but only so often."""
        best = self._best
        can_tighten = self._rejections < tuning.MOST_STALLS and self.target > tuning.LEAST_TARGET
        if best.is_exact or not (self._certifies and can_tighten) or best.point.problem.is_final(best.with_splits()):
            return False
        self.target = max(self.target / tuning.TIGHTENING, tuning.LEAST_TARGET)
        self._rejections += 1
        return True


class _Stalling:
    """Watches for a lack of progress. `iterations` counts those since the last improvement."""

    def __init__(self) -> None:
        self.iterations = 0
        self._lengths: list[float] = []
        self._least_violation = np.inf
        self._is_infeasible = False

    def note_step(self, length: float) -> None:
        self._lengths.append(length)

    def note_point(self, progress: Progress, is_best: bool, target: float) -> None:
        """Mending a broken limit counts as an improvement, since the gap may well grow on the way."""
        self._is_infeasible = tuning.VIOLATION_WEIGHT * progress.violation > target
        is_mending = self._is_infeasible and progress.violation < 0.9 * self._least_violation
        if is_mending:
            self._least_violation = progress.violation
        self.iterations = 0 if is_mending or is_best else self.iterations + 1

    @property
    def is_moving(self) -> bool:
        return max(self._lengths[-tuning.MOST_STALLS :]) >= tuning.SHORT_STEP

    @property
    def crawls(self) -> bool:
        """Whether limits are still broken, and the last steps together have left over a quarter of that."""
        recent = np.array(self._lengths[-tuning.CRAWLING_STEPS :])
        return self._is_infeasible and len(recent) == tuning.CRAWLING_STEPS and np.prod(1 - recent) > 0.25
