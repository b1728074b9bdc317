"""The table of routes: what a solve tries, in which order, and the sizes at which one route gives way to another.

Nothing here solves anything. Each function only reads a problem's shape and kind, and returns names. A route that is
tried may still decline or fail to prove its answer, and the next one then takes over.

There are three stages. `shortcuts` come first, and work on the user's problem. If none proves an answer, the problem is
normalised and given to its `methods`. If those prove nothing, it is normalised differently for each of the `RETRIES`.
"""

from enum import StrEnum

import numpy as np

from ..problem.problem import Constraint, Problem, Term, exponent
from .solvers.normalised import Normalised
from .solvers.side import has_side
from .solvers.simplex import MOST_PIVOTED_COLUMNS
from .workspace.layout import FEW_COLUMNS


class Route(StrEnum):
    """The words of `Result.route`, beside the names of the backends. The manual has the same table."""

    MERGED_ROWS = "merged-rows"
    COMPILED = "compiled"
    WITHOUT_FAR_LIMITS = "without-far-limits"
    COLUMN_WORKING_SET = "column-working-set"

    LEAST_SQUARES = "least-squares"
    ROW_SCREENING = "row-screening"
    ROW_EXCHANGE = "row-exchange"
    WORST_ROWS = "worst-rows"
    GNCS = "gncs"
    NEWTON = "newton"
    INTERIOR_POINT = "interior-point"

    FEASIBILITY_CHECK = "feasibility-check"
    RAY_SEARCH = "ray-search"

    RECENTRED = "recentred"
    UNCONSTRAINED_START = "unconstrained-start"
    EASED_LIMITS = "eased-limits"
    WEAK_DIRECTIONS = "weak-directions"


RETRIES = (Route.RECENTRED, Route.UNCONSTRAINED_START, Route.RECENTRED, Route.EASED_LIMITS)

# Merged rows. With fewer rows, even looking at a sample for repeats is a noticeable share of the fit.
_LEAST_MERGED_ROWS = 20_000
# Up to this power, the weights that stand for row scales neither overflow nor underflow.
_MOST_MERGED_POWER = 2.0

# The compiled route copies the design. Beyond these sizes the general route is as quick, with its threads and BLAS.
MOST_COMPILED_ENTRIES = 2_100_000
MOST_COMPILED_COLUMNS = 64
# For one fit at 1 < p < ∞, the copies cost more than they save from this size on.
_MOST_COMPILED_SMOOTH_ENTRIES = 1_200_000
# From this size on, the general route wins where it has a short cut: at moderate p, its steps need no Gram matrix; and
# at an extreme quantile, it looks only at the tail.
_MOST_COMPILED_ENTRIES_WITH_SHORT_CUT = 500_000
_MODERATE_POWERS = (1.2, 4.0)
_EXTREME_QUANTILE = 0.005
# With more constraints, sparse factors or the interior-point method are quicker than an active-set method.
_MOST_COMPILED_CONSTRAINTS = 500

# A working set of columns. With more rows than this for each column, one Gram matrix of all columns is cheaper.
_MOST_ROWS_PER_COLUMN = 2

# The range of p in which Newton's method and GNCS are the quickest. Only GNCS needs the lower end.
_LEAST_GNCS_POWER = 1.03
_MOST_NEWTON_POWER = 100.0
# With more limits, the active-set method inside each Newton step or pivot takes too many steps.
_MOST_ACTIVE_SET_LIMITS = 1000
# Above `_MOST_NEWTON_POWER`, a working set of rows pays from so many rows for each column, plus a fixed number.
_LEAST_ROWS_PER_COLUMN = 100
_LEAST_ROWS = 5000


def shortcuts(problem: Problem) -> list[Route]:
    """For the backend "auto", the routes to try before the general one."""
    routes: list[Route] = []
    if not problem.terms or problem.n > MOST_COMPILED_COLUMNS:
        return routes
    if _may_have_repeats(problem):
        routes.append(Route.MERGED_ROWS)
    if _is_small_fit(problem):
        routes.append(Route.COMPILED)
    return routes


def may_rest_most_columns(problem: Problem) -> bool:
    """Whether the general route of "auto" looks for a working set of columns. Its data term must also be `is_wide`."""
    return problem.n > FEW_COLUMNS and not problem.plain


def is_wide(rows: int, columns: int) -> bool:
    return rows <= _MOST_ROWS_PER_COLUMN * columns


def methods(problem: Normalised) -> list[Route]:
    """For the backend "auto", the solvers to try on a normalised problem."""
    return [*_fast_methods(problem), Route.INTERIOR_POINT]


def _fast_methods(problem: Normalised) -> list[Route]:
    if problem.term_constraints or problem.k == 0 or not problem.terms:
        return []
    p = problem.p
    is_unconstrained = not problem.has_limits and problem.cost is None
    is_plain_norm = is_unconstrained and problem.is_single_norm and problem.main.measure.quantile == 0.5
    all_squares = all(term.measure.degree == 2 and term.measure.quantile == 0.5 for term in problem.terms)
    if is_unconstrained and all_squares:
        return [Route.LEAST_SQUARES]
    if is_plain_norm and _LEAST_GNCS_POWER <= p <= _MOST_NEWTON_POWER:
        return [Route.GNCS]
    if not _has_small_subproblem(problem):
        return []
    if p == 1 and not problem.main.huber_threshold:
        return [Route.ROW_SCREENING]
    if p <= _MOST_NEWTON_POWER:
        return [Route.NEWTON]
    if p == np.inf:
        return [Route.ROW_EXCHANGE]
    if problem.m <= _LEAST_ROWS_PER_COLUMN * problem.k + _LEAST_ROWS:
        return []
    # Where most rows count even at this p, as beside one outlier, they curve the loss enough for GNCS.
    return [Route.WORST_ROWS, Route.GNCS] if is_plain_norm else [Route.WORST_ROWS]


def _has_small_subproblem(problem: Normalised) -> bool:
    """Whether all but one tall term fits into a small dense problem for an active-set method."""
    limit_count = len(problem.h) + len(problem.f)
    is_small = problem.k <= MOST_PIVOTED_COLUMNS and limit_count <= _MOST_ACTIVE_SET_LIMITS
    return is_small and problem.m > problem.k and has_side(problem)


def fits_compiled_route(rows: int, columns: int, constraints: tuple[Constraint, ...]) -> bool:
    """By size alone. A batch of fits needs no more than this."""
    if constraints and sum(len(constraint.lower) for constraint in constraints) > _MOST_COMPILED_CONSTRAINTS:
        return False
    return rows > columns and columns <= MOST_COMPILED_COLUMNS and rows * columns <= MOST_COMPILED_ENTRIES


def _is_small_fit(problem: Problem) -> bool:
    """Whether the problem is one small dense loss, with at most a ridge, bounds and linear constraints."""
    if problem.term_constraints or problem.cost is not None:
        return False
    main, *others = problem.terms
    p, quantile = main.measure.p, main.measure.quantile
    if not isinstance(main.A, np.ndarray) or main.huber_threshold is not None or not 0 < quantile < 1:
        return False
    if not fits_compiled_route(len(main.A), problem.n, problem.constraints):
        return False
    if others and not (main.measure.degree == exponent(p) and all(term.is_ridge for term in others)):
        return False
    if main.A.size <= _MOST_COMPILED_ENTRIES_WITH_SHORT_CUT:
        return True
    if p == 1:
        return min(quantile, 1 - quantile) >= _EXTREME_QUANTILE
    if _MODERATE_POWERS[0] < p <= _MODERATE_POWERS[1] and quantile == 0.5 and problem.plain:
        return False
    return p == np.inf or main.A.size <= _MOST_COMPILED_SMOOTH_ENTRIES


def _may_have_repeats(problem: Problem) -> bool:
    """Whether the tallest term is one whose equal rows could be merged."""
    term = problem.terms[tallest_term(problem)]
    if not isinstance(term.A, np.ndarray) or len(term.A) < _LEAST_MERGED_ROWS or not term.measure.in_objective:
        return False
    return term.scale is None or _can_add_up_scales(problem, term)


def _can_add_up_scales(problem: Problem, term: Term) -> bool:
    """The sums are rounded, which could tip the balance between a term and a cost."""
    return term.measure.p <= _MOST_MERGED_POWER and term.huber_threshold is None and problem.cost is None


def tallest_term(problem: Problem) -> int:
    """The number of the term with the most rows."""
    if len(problem.terms) == 1:
        return 0
    heights = [term.A.shape[0] for term in problem.terms]
    return heights.index(max(heights))
