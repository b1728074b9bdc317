"""Newton's method for 1 < p < ∞ and for Huber's loss. `iterate` has the method, and `starts` the ways to begin."""

from ... import tuning
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints
from . import quasi_newton, starts
from .iterate import NewtonIterate


def solve(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """None if the steps fail or run out."""
    start = None
    if quasi_newton.may_pay(problem):
        reached = quasi_newton.approach(problem, monitor)
        if isinstance(reached, Candidate) and problem.proves(reached):
            return reached
        start = starts.after_quasi_newton(reached)
        del reached  # to free its rows' memory
    elif problem.p > 2:
        start = starts.from_worst_rows(problem, monitor)
    point = NewtonIterate(problem, PenaltiesAndConstraints(problem), tuning.NEWTON_AIM * problem.target)
    point.begin(start or starts.from_sample(point))
    return point.converge(monitor)
