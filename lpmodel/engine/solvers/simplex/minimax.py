"""The ℓ∞ fit on a working set that grows by the worst rows until no row outside it is worse."""

from collections.abc import Callable

import numpy as np

from ....kernels import minimax
from ....kernels.padded import zeros
from ....problem.problem import Measure
from ...linalg.blocks import Block
from ...linalg.residuals import tilted
from ...linalg.rows import Vector, rowless
from ...linalg.sums import Largest
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..side import Side
from ..working_set import MOST_VALUES, Parts, WorkingSet, scatter, take

_SLACK = 1e-14


def exchange(
    problem: Normalised,
    working: WorkingSet,
    solve: Callable[[WorkingSet], Candidate | None],
    slack: float,
    rounds: int,
    monitor: Monitor | None,
) -> tuple[Candidate, WorkingSet] | None:
    """Solve on the working set until no row exceeds its maximum by more than the fraction `slack`."""
    for _ in range(rounds):
        found = solve(working) if working.Q.size <= MOST_VALUES else None
        if found is None:
            return None
        top = working.worst(found.z, problem.main.measure)
        worst, added = worst_rows(problem, found.z, top * (1 + slack) + 16 * problem.rounding(found.z))
        if monitor:
            monitor.record(problem.objective(found.z, worst), max(0.0, 1 - top / worst) if worst else 0.0, 1.0)
        if not len(added.b):
            return found, working
        working = working.union(added)
    return None


def worst_rows(problem: Normalised, z: np.ndarray, above: float) -> tuple[float, WorkingSet]:
    """The largest tilted residual at z, and the worst row of each run of rows, where it exceeds `above`."""
    run = max(1, problem.m // (20 * problem.k + 200))
    arguments = problem.lift(z), problem.main.measure, run, above
    worst, parts = problem.rows.sweep(_worst_of_runs, *arguments, read=[problem.b])
    return float(worst.value), WorkingSet.collect(problem, parts)


def rows_above(problem: Normalised, z: np.ndarray, level: float, share: float) -> WorkingSet | None:
    """All rows with a tilted residual above the level, or None if they are over this share, or too many."""
    arguments = problem.lift(z), problem.main.measure, level, min(MOST_VALUES / problem.k / problem.m, share)
    count, parts = problem.rows.sweep(_take_above, *arguments, read=[problem.b])
    return WorkingSet.collect(problem, parts) if count == sum(map(len, parts[0])) else None


def fit_minimax(
    problem: Normalised, side: Side, start: np.ndarray, working: WorkingSet, rounds: int, monitor: Monitor, record: bool
) -> Candidate | None:
    """The exact fit, or None if it is not found within the rounds."""
    k, z = problem.k, zeros(1, problem.k)[0]
    z[:k] = start

    def solve(rows: WorkingSet) -> Candidate | None:
        count, space = len(rows.b), zeros(k + 3, len(rows.b))
        space[:k, :count], space[k, :count] = rows.Q.T, rows.b
        facts = problem.main.measure.quantile, problem.rounding(z)
        stopped = monitor.limit_reached() if record else monitor.seconds_left == 0
        solved = not stopped and minimax.fit_one(space[:k], space[k], side.arrays, *facts, z, *space[k + 1 :])
        return Candidate(z[:k].copy(), [space[k + 1, :count]]) if solved else None

    outcome = exchange(problem, working, solve, _SLACK, rounds, monitor if record else None)
    if outcome is None:
        return None
    found, working = outcome
    return side.candidate(found.z, scatter(problem, working.numbers, found.y[0]))


def weightiest(problem: Normalised, y: Vector, count: int) -> WorkingSet:
    """The `count` rows with the largest multipliers."""
    sizes = np.concatenate(problem.rows.sweep(_largest_sizes, count, read=[y]))
    threshold = np.sort(sizes)[-min(count, len(sizes))]
    return WorkingSet.collect(problem, problem.rows.sweep(_take_largest, threshold, count, read=[problem.b, y]))


@rowless
def _largest_sizes(block: Block, y: np.ndarray, count: int) -> list[np.ndarray]:
    return [np.sort(np.abs(y))[-count:].copy()]


def _take_largest(block: Block, b: np.ndarray, y: np.ndarray, threshold: float, count: int) -> Parts:
    return take(block, b, np.flatnonzero(np.abs(y) >= threshold)[: 2 * count])


def _take_above(block: Block, b: np.ndarray, x: np.ndarray, measure: Measure, level: float, share: float) -> tuple:
    chosen = np.flatnonzero(np.abs(tilted(b - block.dot(x), measure)) > level)
    return len(chosen), take(block, b, chosen[: int(share * block.size) + 16])


def _worst_of_runs(
    block: Block, b: np.ndarray, x: np.ndarray, measure: Measure, run: int, above: float
) -> tuple[Largest, Parts]:
    run = min(run, block.size)
    sizes = np.zeros(-(-block.size // run) * run)
    np.abs(tilted(b - block.dot(x) if x.any() else b, measure), out=sizes[: block.size])
    chosen = sizes.reshape(-1, run).argmax(axis=1) + np.arange(0, len(sizes), run)
    return Largest(sizes[chosen].max()), take(block, b, chosen[sizes[chosen] > above])
