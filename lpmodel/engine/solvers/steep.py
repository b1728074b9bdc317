"""For a very large but finite p: the interior-point method on the rows that add anything to the loss."""

import numpy as np

from ...problem.kinds import local
from .. import tuning
from .contract import Candidate, Monitor
from .interior.iterate import Iterate
from .interior.loop import iterate
from .interior.methods import PredictorCorrector
from .normalised import Normalised
from .working_set import RowSet
from .worst_rows import WorstRows, rows_above, worst_rows


class _SignificantRows(WorstRows):
    """After the worst rows have been found: a row is violated if its share of the loss is not negligible."""

    def add_violated(self) -> int | None:
        problem = self._problem
        z = self.answer.z
        ratio = (tuning.NEGLIGIBLE_SHARE * problem.target / problem.m) ** (1 / problem.p)
        level = ratio * self.worst_in_set()
        significant = rows_above(problem, z, level, tuning.MOST_STEEP_SHARE)
        if significant is None:
            return None
        missing = int(np.count_nonzero(~np.isin(significant.numbers, self.rows.numbers)))
        if missing:  # with a margin, for the rows that the next answer will bring above the level
            self.rows = self.rows.union(
                rows_above(problem, z, level * ratio**0.25, tuning.MOST_STEEP_SHARE) or significant
            )
        return missing


def solve_on_worst_rows(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """None if too many rows count."""

    def solve_on(rows: RowSet) -> Candidate | None:
        if monitor.limit_reached() or rows.size > tuning.MOST_STEEP_SHARE * problem.m:
            return None
        return iterate(Iterate(rows.subproblem(problem)), PredictorCorrector(), monitor.inner())

    # A row that is worse by the share 1/p counts e times as much, which is close enough to find the optimum's region.
    rough = WorstRows(problem, worst_rows(problem, np.zeros(problem.k))[1], solve_on, 1 / problem.p, monitor)
    if not rough.run():
        return None
    method = _SignificantRows(problem, rough.rows, solve_on, 0.0)
    method.answer = rough.answer
    missing = method.add_violated()
    if missing is None or (missing and not method.run()):
        return None
    answer = method.answer
    of_rows = local(answer.y[problem.main_number])[: method.rows.size]
    answer.y[problem.main_number] = method.rows.scatter(problem, of_rows)
    answer.splits = []
    return answer
