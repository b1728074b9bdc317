"""Exact solutions of the linear programs at p = 1 and p = ∞.

A small relative gap does not pin down the coefficients when one outlier makes up most of the norm; a vertex does.
"""

import numpy as np

from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..side import Side, has_side
from ..working_set import MOST_VALUES
from .absolute import Near, fit_absolute
from .minimax import fit_minimax, weightiest

# Pivots take time as the cube of the columns, at the speed of memory; factorisations at that of the processor. Beyond
# this many columns, unless the rows are very many, a vertex costs more than the iterations that lead to it.
MOST_PIVOTED_COLUMNS = 200
_VERTEX_ROUNDS = 4


def has_vertices(problem: Normalised) -> bool:
    """Whether the problem is one ℓ1 or ℓ∞ term under linear limits, with a basis that is quick to pivot."""
    if not (has_side(problem) and problem.is_single_norm and len(problem.terms) == 1 and problem.p in (1, np.inf)):
        return False
    k = problem.k
    quick = k <= MOST_PIVOTED_COLUMNS or (problem.p == 1 and problem.m >= k * k / 20)
    return quick and (k + len(problem.h) + len(problem.f)) * k <= MOST_VALUES


def finish_on_vertex(problem: Normalised, monitor: Monitor, near: Candidate) -> Candidate | None:
    """The optimal vertex near a nearly optimal point, or None if it is not found."""
    side = Side(problem)
    side.adopt(near)
    if problem.p == 1:
        wanted = 20 * problem.k + 500 + problem.m // 1000
        vertex = fit_absolute(problem, side, Near(near.z, near.y[0]), wanted, monitor)
        vertex = vertex or fit_absolute(problem, side, Near(near.z), wanted, monitor)
    else:
        working = weightiest(problem, near.y[0], 4 * problem.k + 200)
        vertex = fit_minimax(problem, side, near.z, working, _VERTEX_ROUNDS, monitor, record=False)
    if vertex is None or not problem.proves(vertex):
        return None
    record_vertex(problem, monitor, vertex)
    return vertex


def record_vertex(problem: Normalised, monitor: Monitor, vertex: Candidate) -> None:
    """The move to a proven vertex counts as one iteration."""
    if monitor.iterations_left != 0:
        verdict = problem.verdict(vertex)
        size = (
            verdict.point.terms[problem.main_number].size * problem.place.coordinates.weights.terms[problem.main_number]
        )
        monitor.record(problem.objective(vertex.z, size / problem.place.scales.scale), verdict.gap, 1.0)
