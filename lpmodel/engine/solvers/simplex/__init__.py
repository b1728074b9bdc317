"""Exact solutions of the linear programs at p = 1 and p = ∞.

A small relative gap does not pin down the coefficients when one outlier makes up most of the norm; a vertex does.
"""

from ... import tuning
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints, has_small_subproblem
from ..worst_rows import rows_with_largest_multipliers
from .folding import Near, fit_absolute
from .minimax import fit_minimax


def can_cross_over(problem: Normalised) -> bool:
    """Whether the problem is one ℓ1 or ℓ∞ term under linear limits, with a basis that is quick to pivot."""
    if not (has_small_subproblem(problem) and problem.is_single_norm and problem.main.loss.is_piecewise_linear):
        return False
    k = problem.k
    # With very many rows, even many pivots cost less than an iteration.
    is_quick = k <= tuning.MOST_PIVOTED_COLUMNS or (problem.p == 1 and problem.m >= k * k / 20)
    return is_quick and (k + len(problem.h) + len(problem.f)) * k <= tuning.MOST_WORKING_SET_VALUES


def cross_over(problem: Normalised, monitor: Monitor, near: Candidate) -> Candidate | None:
    """From a nearly optimal interior point to a proven vertex, or None if none is found."""
    penalties = PenaltiesAndConstraints(problem)
    penalties.start_from(near)
    count = tuning.worst_row_count(problem.k)
    if problem.p == 1:
        count += 300 + problem.m // 1000
        vertex = fit_absolute(problem, penalties, Near(near.z, near.y[0]), count, monitor)
        # Beside a gross outlier the gap closes before the multipliers have settled, and they mislead.
        vertex = vertex or fit_absolute(problem, penalties, Near(near.z), count, monitor)
    else:
        rows = rows_with_largest_multipliers(problem, near.y[0], 4 * problem.k + 200)
        vertex = fit_minimax(problem, penalties, near.z, rows, monitor.inner(), most_rounds=4)
    if vertex is None or not problem.proves(vertex):
        return None
    record_vertex(problem, monitor, vertex)
    return vertex


def record_vertex(problem: Normalised, monitor: Monitor, vertex: Candidate) -> None:
    """The move to a proven vertex counts as one iteration."""
    if monitor.iterations_left != 0:
        verdict = problem.verdict(vertex)
        main = problem.main_number
        size = verdict.point.terms[main].size * problem.basis.weights.terms[main] / problem.scales.scale
        monitor.record(problem.objective(vertex.z, size), verdict.gap, 1.0)
