"""Newton's method, globalised with the complementary slackness conditions.

After Li, "A globally convergent method for lp problems". Below p = 2 the multipliers temper the weights, so that a
residual near zero can still change sign; from p = 2 on this is Newton's method with a line search.
"""

from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from ..solvers.papers.gncs import descend


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    return descend(problem, monitor, complementary=True, most_iterations=300)
