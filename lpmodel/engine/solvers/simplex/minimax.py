"""The exact ℓ∞ fit, by the active-set method on the worst rows."""

import numpy as np

from ....kernels import minimax
from ....kernels.padded import zeros
from ... import tuning
from ...linalg.precise import EPS
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints
from ..working_set import RowSet
from ..worst_rows import WorstRows, worst_rows


def solve(problem: Normalised, monitor: Monitor) -> Candidate | None:
    z = np.zeros(problem.k)
    return fit_minimax(problem, PenaltiesAndConstraints(problem), z, worst_rows(problem, z)[1], monitor)


def fit_minimax(
    problem: Normalised,
    penalties: PenaltiesAndConstraints,
    start: np.ndarray,
    rows: RowSet,
    monitor: Monitor,
    most_rounds: int = tuning.MOST_WORKING_SET_ROUNDS,
) -> Candidate | None:
    """From this point and these rows. None if it is not found within the rounds."""
    k = problem.k
    z = zeros(1, k)[0]
    z[:k] = start

    def solve_on(rows: RowSet) -> Candidate | None:
        count = len(rows.b)
        space = zeros(k + 3, len(rows.b))
        space[:k, :count] = rows.Q.T
        space[k, :count] = rows.b
        facts = problem.main.loss.quantile, problem.noise(z)
        solved = not monitor.limit_reached() and minimax.fit_one(
            space[:k], space[k], penalties.arrays, *facts, z, *space[k + 1 :]
        )
        return Candidate(z[:k].copy(), [space[k + 1, :count]]) if solved else None

    method = WorstRows(problem, rows, solve_on, 45 * EPS, monitor)
    if not method.run(most_rounds):
        return None
    return penalties.candidate(method.answer.z, method.rows.scatter(problem, np.asarray(method.answer.y[0])))
