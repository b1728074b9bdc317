"""The fastest of our own routes, with the interior-point method behind each of them."""

from collections.abc import Callable

import numpy as np

from ..design.blocks import Block, weighted
from ..design.sums import total
from ..normalise import Normalised
from ..solvers import interior, quasi_newton
from ..solvers.contract import Candidate, Monitor
from ..solvers.newton import descend
from ..solvers.screening import screen_absolute, screen_minimax
from ..solvers.simplex import MOST_PIVOTED_COLUMNS, has_vertices

Route = Callable[[Normalised, Monitor], Candidate | None]

# Outside this range of p, and beyond this many iterations, the interior-point method is the quicker one.
_NEWTON_POWERS, _NEWTON_ITERATIONS = (1.03, 100.0), 40


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    name, route = _fast_route(problem)
    candidate = route(problem, monitor) if route and not monitor.limit_reached() else None
    if candidate is None or not (_suffices(problem, candidate) or monitor.limit_reached()):
        del candidate  # its rows' memory
        name, candidate = "specialized", interior.solve(problem, monitor)
    candidate.route = name
    return candidate


def _suffices(problem: Normalised, candidate: Candidate) -> bool:
    return problem.proves(candidate) or problem.verdict(candidate).limited_by_rounding


def _fast_route(problem: Normalised) -> tuple[str, Route | None]:
    if problem.has_limits or problem.budgets or problem.cost is not None or problem.k == 0 or not problem.terms:
        return "", None
    p, m, k = problem.p, problem.m, problem.k
    if not problem.lone:
        squares = all(term.measure.degree == 2 and term.measure.quantile == 0.5 for term in problem.terms)
        return "gncs", _least_squares if squares else None
    if _NEWTON_POWERS[0] <= p <= _NEWTON_POWERS[1] and problem.terms[0].measure.quantile == 0.5:
        return "gncs", _newton
    if not has_vertices(problem) or k > MOST_PIVOTED_COLUMNS or m <= k:
        return "", None
    return "specialized", screen_absolute if p == 1 else screen_minimax if m > 100 * k + 5000 else None


def _newton(problem: Normalised, monitor: Monitor) -> Candidate:
    start = None
    if quasi_newton.may_pay(problem):
        candidate = quasi_newton.approach(problem, monitor)
        if candidate.y and problem.proves(candidate):
            return candidate
        start = candidate.z
        del candidate  # its rows' memory
    return descend(problem, monitor, complementary=True, most_iterations=_NEWTON_ITERATIONS, start=start)


def _least_squares(problem: Normalised, monitor: Monitor) -> Candidate:
    """For a sum of squares one Newton step is exact."""
    frame, slopes = problem.frame, [2 * term.measure.rate**2 for term in problem.terms]
    frame.update([weighted(gram, slope) for gram, slope in zip(frame.plain_grams, slopes, strict=True)])
    pairs = list(zip(problem.terms, slopes, strict=True))
    z = frame.solve(total(slope * t.design.lower(t.design.rows.sweep(_product, read=[t.b])) for t, slope in pairs)).z
    duals = [term.design.rows.vector() for term in problem.terms]
    for (term, slope), y in zip(pairs, duals, strict=True):
        term.design.rows.sweep(_gradient, term.design.lift(z), slope, read=[term.b], write=[y])
    return Candidate(z, duals)


def _product(block: Block, b: np.ndarray) -> np.ndarray:
    return block.tdot(b)


def _gradient(block: Block, b: np.ndarray, y: np.ndarray, x: np.ndarray, slope: float) -> None:
    np.multiply(b - block.dot(x), slope, out=y)
