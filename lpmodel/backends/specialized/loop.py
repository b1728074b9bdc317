"""The interior-point iteration: step, measure, and stop on the gap."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ...design.blocks import Block
from ...design.rows import rowless
from ...result import Status
from ..contract import Candidate, Monitor
from .point import Point, Step

Finish = Callable[[Candidate], Candidate | None]

# With this gap the rows that meet at the optimal vertex stand out, and pivoting is cheaper than iterating on.
_CROSSOVER_GAP = 1e-5
# Limits are to be met this much more closely than the gap, since the certificate does not trade one for the other.
_VIOLATION_WEIGHT = 1e3
# An infeasibility below this that outlasts the gap is rounding error.
_ROUNDED = 1e-6
_PATIENCE, _MOST_POLISHING = 25, 2


def iterate(
    point: Point, method: Any, monitor: Monitor, finish: Finish | None = None, power: float | None = None
) -> Candidate:
    """Run `method` until the gap is closed, a limit is reached, or progress stops. Returns the best point.

    `power` is the exponent that a method which changes the point's will end at.
    """
    problem, target = point.problem, max(min(monitor.tol / 10, 1e-2), 2e-15)
    progress = point.advance(Step(0.0, 0.0), None)
    best, best_error, since_best, stopped = None, np.inf, 0, Status.ITERATION_LIMIT
    polishing = 0
    for _ in range(method.most_iterations):
        exact = progress.value <= problem.floor
        error = (0.0 if exact else progress.gap + progress.infeasibility) + _VIOLATION_WEIGHT * progress.violation
        error = error if exact or power in (None, point.p) else max(error, 1.0)
        if os.environ.get("TRACE"):
            print(progress, point.mu, point.t)
        # While nothing is proven the gap reads 1, and the latest point is the best guess.
        if target < error < _ROUNDED and progress.gap + _VIOLATION_WEIGHT * progress.violation <= min(
            target, error / 100
        ):
            best, error, since_best = point.projected_snapshot(), target, 0
        elif best is None or error < best_error or (best_error > 0.1 and error < np.inf):
            best, best_error, since_best = point.snapshot(), error, 0
        if finish and error <= max(target, _CROSSOVER_GAP) and not exact:
            vertex, finish = finish(best), None
            if vertex is not None:
                return vertex
        # The gap is of second order in the gradient's imbalance, which one more step brings down as far.
        lagging = error <= target and not exact and not since_best and point.imbalance > 100 * target
        if lagging and polishing < _MOST_POLISHING and point.mu < 1e-3 and not monitor.limit_reached():
            polishing += 1
        elif error <= target or not error < np.inf or since_best > (3 if best_error < 1e-11 else _PATIENCE):
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        step, direction = method(point, progress)
        if os.environ.get("TRACE"):
            print("   ", step, direction.dt)
        progress, since_best = point.advance(step, direction), since_best + 1
        monitor.record(progress.value, progress.gap + progress.infeasibility, step.primal)
    assert best is not None
    # The split is that of the last point, and says nothing if that is still deep inside.
    best.stopped, best.split = stopped, None if since_best or point.mu > 1e-3 else best.split
    return _in_units_of_the_norm(point, best)


def _in_units_of_the_norm(point: Point, candidate: Candidate) -> Candidate:
    if point.problem.has_ridge and 0 < (factor := point.snapshot_scale) < np.inf:
        point.problem.rows.sweep(_multiply, factor, write=[candidate.y, *(candidate.split or ())[2:]])
        candidate.inequality, candidate.equality = factor * candidate.inequality, factor * candidate.equality
    return candidate


@rowless
def _multiply(block: Block, *arguments: Any) -> None:
    for vector in arguments[:-1]:
        vector *= arguments[-1]
