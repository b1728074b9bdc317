"""The exact ℓ∞ fit, by the active-set method on the worst rows."""

import numpy as np

from ....kernels import solvers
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
    z = start.copy()
    quantile = problem.main.loss.quantile

    def solve_on(rows: RowSet) -> Candidate | None:
        if monitor.limit_reached():
            return None
        y = np.empty(len(rows.b))
        is_solved = solvers.fit_minimax(rows.Q, rows.b, quantile, penalties.for_kernels, problem.noise(z), z, y)
        return Candidate(z.copy(), [y]) if is_solved else None

    method = WorstRows(problem, rows, solve_on, 45 * EPS, monitor)
    if not method.run(most_rounds):
        return None
    return penalties.candidate(method.answer.z, method.rows.scatter(problem, np.asarray(method.answer.y[0])))
