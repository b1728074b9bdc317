"""The table of routes: what a solve tries, and in which order. `tuning` has the sizes at which one gives way.

Nothing here solves anything. Each function only reads a problem's shape and kind, and returns names. A route that is
tried may still decline or fail to prove its answer, and the next one then takes over.

There are three stages. `shortcuts` come first, and work on the user's problem. If none proves an answer, the problem is
normalised and given to its `methods`. If those prove nothing, it is normalised differently for each of the `RETRIES`.
"""

import numpy as np

from ..problem.powers import loss_degree
from ..problem.problem import FEW_COLUMNS, Constraint, Problem
from . import tuning
from .routes import Route
from .solvers.normalised import Normalised
from .solvers.subproblem import has_small_subproblem

RETRIES = (Route.RECENTRED, Route.UNCONSTRAINED_START, Route.RECENTRED, Route.EASED_LIMITS)


def shortcuts(problem: Problem) -> list[Route]:
    """For the backend "auto", the routes to try before the general one."""
    routes: list[Route] = []
    if not problem.terms or problem.n > tuning.MOST_COMPILED_COLUMNS:
        return routes
    if _may_have_repeats(problem):
        routes.append(Route.MERGED_ROWS)
    if _is_small_fit(problem):
        routes.append(Route.COMPILED)
    return routes


def may_have_few_active_columns(problem: Problem) -> bool:
    """Whether the general route of "auto" looks for a working set of columns. Its data term must also be `is_wide`."""
    return problem.n > FEW_COLUMNS and not problem.is_plain


def is_wide(rows: int, columns: int) -> bool:
    """With more rows, one Gram matrix of all columns is cheaper than a working set."""
    return rows <= 2 * columns


def methods(problem: Normalised) -> list[Route]:
    """For the backend "auto", the solvers to try on a normalised problem."""
    return [*_fast_methods(problem), Route.INTERIOR_POINT]


def _fast_methods(problem: Normalised) -> list[Route]:
    if problem.term_constraints or problem.k == 0 or not problem.terms:
        return []
    loss = problem.main.loss
    is_unconstrained = not problem.has_limits and problem.cost is None
    is_plain = is_unconstrained and problem.is_single_norm and not loss.is_hinge
    if is_unconstrained and all(term.loss.is_squares for term in problem.terms):
        return [Route.LEAST_SQUARES]
    if is_plain and tuning.LEAST_NEWTON_POWER <= loss.p <= tuning.MOST_NEWTON_POWER:
        return [Route.NEWTON]
    if not _is_simple(problem):
        return []
    if loss.is_absolute:
        return [Route.ROW_SCREENING]
    if loss.p <= tuning.MOST_NEWTON_POWER:
        return [Route.NEWTON]
    if loss.p == np.inf:
        return [Route.ROW_EXCHANGE]
    if problem.m <= tuning.least_steep_rows(problem.k):
        return []
    # Where most rows count even at this p, as beside one outlier, they curve the loss enough for Newton's method.
    return [Route.WORST_ROWS, Route.NEWTON] if is_plain else [Route.WORST_ROWS]


def _is_simple(problem: Normalised) -> bool:
    """Whether all but one tall term fits into a small dense problem for an active-set method."""
    limit_count = len(problem.h) + len(problem.f)
    is_small = problem.k <= tuning.MOST_PIVOTED_COLUMNS and limit_count <= tuning.MOST_ACTIVE_SET_LIMITS
    return is_small and problem.m > problem.k and has_small_subproblem(problem)


def fits_compiled_route(rows: int, columns: int, constraints: tuple[Constraint, ...]) -> bool:
    """By size alone. A batch of fits needs no more than this."""
    if constraints and sum(len(constraint.lower) for constraint in constraints) > tuning.MOST_COMPILED_CONSTRAINTS:
        return False
    return rows > columns and columns <= tuning.MOST_COMPILED_COLUMNS and rows * columns <= tuning.MOST_COMPILED_ENTRIES


def _is_small_fit(problem: Problem) -> bool:
    """Whether the problem is one small dense loss, with at most a ridge, bounds and linear constraints."""
    if problem.term_constraints or problem.cost is not None:
        return False
    (A, _, _, loss, _), *others = problem.terms
    if not (isinstance(A, np.ndarray) and loss.is_homogeneous) or loss.is_hinge:
        return False
    if not fits_compiled_route(len(A), problem.n, problem.constraints):
        return False
    if others and not (loss.degree == loss_degree(loss.p) and all(term.is_ridge for term in others)):
        return False
    if A.size <= tuning.ALWAYS_COMPILED_ENTRIES:
        return True
    # From that size on the general route wins where it can skip work: at an extreme quantile it looks only at the
    # tail, and at a moderate p its quasi-Newton steps need no Gram matrix.
    if loss.p == 1:
        return min(loss.quantile, 1 - loss.quantile) >= tuning.EXTREME_QUANTILE
    if 1.2 < loss.p <= tuning.QUASI_NEWTON_POWERS[1] and loss.is_symmetric and problem.is_plain:
        return False
    return loss.p == np.inf or A.size <= tuning.MOST_COMPILED_SMOOTH_ENTRIES


def _may_have_repeats(problem: Problem) -> bool:
    """Whether the tallest term is one whose equal rows could be merged."""
    A, _, scale, loss, _ = problem.terms[problem.tallest_term]
    if not isinstance(A, np.ndarray) or len(A) < tuning.LEAST_MERGED_ROWS or not loss.in_objective:
        return False
    # Row scales are added up as weights. Above p = 2 those may overflow, and their rounding could tip the balance
    # between a term and a cost.
    return scale is None or (loss.p <= 2 and loss.is_homogeneous and problem.cost is None)
