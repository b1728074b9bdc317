"""At a large p only the largest residuals matter. Work on the worst rows, until no row outside them is worse."""

from collections.abc import Callable

import numpy as np

from ...problem.kinds import Vector
from ...problem.losses import Loss
from .. import tuning
from ..certificate.tolerances import ROUNDINGS
from ..linalg.blocks import Block
from ..linalg.rows import rowless
from ..linalg.sums import Largest
from .contract import Candidate, Monitor
from .normalised import Normalised
from .working_set import RowSet, Taken, WorkingSetMethod


class WorstRows(WorkingSetMethod):
    """Rows are added, and never removed. One is violated if it exceeds the set's worst by the share `tolerance`.

    `solve_on` solves on a set of rows, or gives up with None. Each round is recorded if there is a monitor.
    """

    answer: Candidate

    def __init__(
        self,
        problem: Normalised,
        rows: RowSet,
        solve_on: Callable[[RowSet], Candidate | None],
        tolerance: float,
        monitor: Monitor | None = None,
    ) -> None:
        self.rows = rows
        self._problem = problem
        self._solve_on = solve_on
        self._tolerance = tolerance
        self._monitor = monitor

    def solve(self) -> bool:
        answer = self._solve_on(self.rows) if self.rows.Q.size <= tuning.MOST_WORKING_SET_VALUES else None
        if answer is not None:
            self.answer = answer
        return answer is not None

    def add_violated(self) -> int | None:
        z = self.answer.z
        in_set = self.worst_in_set()
        worst, added = worst_rows(self._problem, z, in_set * (1 + self._tolerance) + ROUNDINGS * self._problem.noise(z))
        if self._monitor:
            self._monitor.record(self._problem.objective(z, worst), max(0.0, 1 - in_set / worst) if worst else 0.0, 1.0)
        if added.size:
            self.rows = self.rows.union(added)
        return added.size

    def worst_in_set(self) -> float:
        return float(np.abs(self._problem.main.loss.tilted(self.rows.b - self.rows.Q @ self.answer.z)).max())


def worst_rows(problem: Normalised, z: np.ndarray, above: float = -1.0) -> tuple[float, RowSet]:
    """The largest tilted residual at z, and the worst row of each run of rows, where it exceeds `above`.

    Taking one row from each run spreads the choice over all the peaks of a smooth residual curve.
    """
    run = max(1, problem.m // tuning.worst_row_count(problem.k))
    read = [problem.b, problem.main.loss]
    worst, taken = problem.rows.sweep(_worst_of_runs, problem.from_basis(z), run, above, read=read)
    return float(worst.value), RowSet.collect(problem, taken)


def rows_above(problem: Normalised, z: np.ndarray, level: float, most_share: float) -> RowSet | None:
    """All rows with a tilted residual above the level, or None if they are over this share, or too many."""
    share = min(tuning.MOST_WORKING_SET_VALUES / problem.k / problem.m, most_share)
    count, taken = problem.rows.sweep(
        _take_above, problem.from_basis(z), level, share, read=[problem.b, problem.main.loss]
    )
    return RowSet.collect(problem, taken) if count == sum(map(len, taken.numbers)) else None


def rows_with_largest_multipliers(problem: Normalised, y: Vector, count: int) -> RowSet:
    sizes = np.concatenate(problem.rows.sweep(_largest_sizes, count, read=[y]))
    threshold = np.sort(sizes)[-min(count, len(sizes))]
    return RowSet.collect(problem, problem.rows.sweep(_take_largest, threshold, count, read=[problem.b, y]))


@rowless
def _largest_sizes(block: Block, y: np.ndarray, count: int) -> list[np.ndarray]:
    return [np.sort(np.abs(y))[-count:].copy()]


def _take_largest(block: Block, b: np.ndarray, y: np.ndarray, threshold: float, count: int) -> Taken:
    return Taken.of(block, b, np.flatnonzero(np.abs(y) >= threshold)[: 2 * count])


def _take_above(
    block: Block, b: np.ndarray, loss: Loss, x: np.ndarray, level: float, share: float
) -> tuple[int, Taken]:
    chosen = np.flatnonzero(np.abs(loss.tilted(b - block.dot(x))) > level)
    return len(chosen), Taken.of(block, b, chosen[: int(share * block.size) + 16])


def _worst_of_runs(
    block: Block, b: np.ndarray, loss: Loss, x: np.ndarray, run: int, above: float
) -> tuple[Largest[float], Taken]:
    run = min(run, block.size)
    sizes = np.zeros(-(-block.size // run) * run)
    np.abs(loss.tilted(b - block.dot(x) if x.any() else b), out=sizes[: block.size])
    chosen = sizes.reshape(-1, run).argmax(axis=1) + np.arange(0, len(sizes), run)
    return Largest(sizes[chosen].max()), Taken.of(block, b, chosen[sizes[chosen] > above])
