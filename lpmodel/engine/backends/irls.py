"""Iteratively reweighted least squares, with the weights |r|^(p − 2) and a line search.

After Merle and Späth, "Computational experience with discrete lp-approximation".
"""

from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from ..solvers.papers.gncs import descend


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    return descend(problem, monitor, complementary=False, most_iterations=1000)
