"""The fastest of our own routes, with the interior-point method behind each of them."""

from collections.abc import Callable

import numpy as np

from ..linalg.blocks import Block, weighted
from ..linalg.sums import total
from ..solvers import interior, quasi_newton
from ..solvers.contract import Candidate, Monitor
from ..solvers.newton import descend
from ..solvers.normalised import Normalised
from ..solvers.screening import screen_absolute, screen_minimax, screen_steep, start_from_worst
from ..solvers.side import has_side
from ..solvers.simplex import MOST_PIVOTED_COLUMNS
from ..solvers.smoothed import descend_smoothly

Route = Callable[[Normalised, Monitor], Candidate | None]

# The range of p in which GNCS is the quickest, and the iterations after which it no longer is.
_NEWTON_POWERS, _NEWTON_ITERATIONS = (1.03, 100.0), 40
# With more limits, an active-set method takes too many steps.
_MOST_LIMITS = 1000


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
    if problem.budgets or problem.k == 0 or not problem.terms:
        return "", None
    p, m, k, free = problem.p, problem.m, problem.k, not problem.has_limits and problem.cost is None
    if free and not problem.lone and all(t.measure.degree == 2 and t.measure.quantile == 0.5 for t in problem.terms):
        return "gncs", _least_squares
    if _is_plain(problem) and _NEWTON_POWERS[0] <= p <= _NEWTON_POWERS[1]:
        return "gncs", _newton
    if not has_side(problem) or k > MOST_PIVOTED_COLUMNS or m <= k or len(problem.h) + len(problem.f) > _MOST_LIMITS:
        return "", None
    if p == 1 and not problem.main.knee:
        return "specialized", screen_absolute
    if p <= _NEWTON_POWERS[1]:
        return "gncs", descend_smoothly
    return "specialized", screen_minimax if p == np.inf else _steep if m > 100 * k + 5000 else None


def _is_plain(problem: Normalised) -> bool:
    return not problem.has_limits and problem.cost is None and problem.lone and problem.main.measure.quantile == 0.5


def _steep(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """Where most rows count even at this p, as beside a lone outlier, they curve the loss enough for Newton."""
    found = screen_steep(problem, monitor)
    return found or (_newton(problem, monitor) if _is_plain(problem) else None)


def _newton(problem: Normalised, monitor: Monitor) -> Candidate:
    start = None
    if quasi_newton.may_pay(problem):
        candidate = quasi_newton.approach(problem, monitor)
        if candidate.y and problem.proves(candidate):
            return candidate
        start = candidate.z
        del candidate  # its rows' memory
    elif problem.p > 2:
        start = start_from_worst(problem, monitor)
    return descend(problem, monitor, True, _NEWTON_ITERATIONS, start, thrifty=True)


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
