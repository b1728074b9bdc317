"""The ℓ∞ fit on a working set that grows by the worst rows until no row outside it is worse."""

from collections.abc import Callable

import numpy as np

from ...design.blocks import Block
from ...design.rows import Vector, rowless
from ...design.sums import Largest
from ...normalise import Normalised
from ..contract import Candidate, Monitor
from .pieces import rounding, solve_pieces
from .working_set import MOST_VALUES, Parts, WorkingSet, scatter, take

_VERTEX_ROUNDS = 4


def exchange(
    problem: Normalised,
    working: WorkingSet,
    solve: Callable[[WorkingSet], Candidate | None],
    slack: float,
    rounds: int,
    report: Callable[[float, float], object] | None = None,
) -> tuple[Candidate, WorkingSet] | None:
    """Solve on the working set until no row exceeds its maximum by more than the fraction `slack`."""
    for _ in range(rounds):
        found = solve(working) if working.Q.size <= MOST_VALUES else None
        if found is None:
            return None
        top = np.abs(working.b - working.Q @ found.z).max()
        worst, added = worst_rows(problem, found.z, top * (1 + slack) + 16 * rounding(problem, found.z))
        if report:
            report(worst, max(0.0, 1 - top / worst))
        if not len(added.b):
            return found, working
        working = working.union(added)
    return None


def worst_rows(problem: Normalised, z: np.ndarray, above: float) -> tuple[float, WorkingSet]:
    """max|r| at z, and the worst row of each run of rows, where it exceeds `above`.

    Taking one row per run spreads the choice over all the peaks of a smooth residual curve.
    """
    run = max(1, problem.m // (20 * problem.k + 200))
    worst, parts = problem.rows.sweep(_worst_of_runs, problem.lift(z), run, above, read=[problem.b])
    return float(worst.value), WorkingSet.collect(problem, parts)


def fit_minimax(
    problem: Normalised, near: Candidate, monitor: Monitor, working: WorkingSet | None = None
) -> Candidate | None:
    """The exact vertex from a nearly optimal point. None if it is not found soon, as when it is far from unique."""
    if working is None:
        working = _weightiest(problem, near.y[0], 4 * problem.k + 200)

    def solve(rows: WorkingSet) -> Candidate | None:
        return solve_pieces(problem, rows.Q, rows.b, np.ones(len(rows.b)), 0.0, near, monitor)

    outcome = exchange(problem, working, solve, 1e-14, _VERTEX_ROUNDS)
    if outcome is None:
        return None
    found, working = outcome
    found.y = [scatter(problem, working.numbers, found.y[0])]
    return found


def _weightiest(problem: Normalised, y: Vector, count: int) -> WorkingSet:
    """The `count` rows with the largest multipliers."""
    sizes = np.concatenate(problem.rows.sweep(_largest_sizes, count, read=[y]))
    threshold = np.sort(sizes)[-min(count, len(sizes))]
    return WorkingSet.collect(problem, problem.rows.sweep(_take_largest, threshold, count, read=[problem.b, y]))


@rowless
def _largest_sizes(block: Block, y: np.ndarray, count: int) -> list[np.ndarray]:
    return [np.sort(np.abs(y))[-count:].copy()]


def _take_largest(block: Block, b: np.ndarray, y: np.ndarray, threshold: float, count: int) -> Parts:
    return take(block, b, np.flatnonzero(np.abs(y) >= threshold)[: 2 * count])


def _worst_of_runs(block: Block, b: np.ndarray, x: np.ndarray, run: int, above: float) -> tuple[Largest, Parts]:
    run = min(run, block.size)
    sizes = np.zeros(-(-block.size // run) * run)
    np.abs(b - block.dot(x), out=sizes[: block.size])
    chosen = sizes.reshape(-1, run).argmax(axis=1) + np.arange(0, len(sizes), run)
    return Largest(sizes[chosen].max()), take(block, b, chosen[sizes[chosen] > above])
