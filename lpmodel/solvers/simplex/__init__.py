"""Exact solutions of the linear programs at p = 1 and p = ∞.

A small relative gap does not pin down the coefficients when one outlier makes up most of the norm; a vertex does.
"""

import numpy as np

from ...design.blocks import Block
from ...design.rows import rowless
from ...normalise import Normalised
from ..contract import Candidate, Monitor
from .absolute import fit_absolute
from .minimax import fit_minimax
from .pieces import lean_of
from .working_set import MOST_VALUES

# Pivots take time as the cube of the columns, at the speed of memory; factorisations at that of the processor. Beyond
# this many columns, unless the rows are very many, a vertex costs more than the iterations that lead to it.
MOST_PIVOTED_COLUMNS = 200


def has_vertices(problem: Normalised) -> bool:
    """Whether the problem is one ℓ1 or ℓ∞ term under linear limits, with a basis that is quick to pivot."""
    if not (problem.lone and len(problem.terms) == 1 and problem.p in (1, np.inf)) or problem.frame.sparse:
        return False
    quantile, k = problem.terms[0].measure.quantile, problem.k
    small = 0 < (k + len(problem.h) + len(problem.f)) * k <= MOST_VALUES and (
        k <= MOST_PIVOTED_COLUMNS or problem.m >= k * k / 20
    )
    return small and (0 < quantile < 1 if problem.p == 1 else quantile == 0.5)


def finish_on_vertex(problem: Normalised, monitor: Monitor, near: Candidate) -> Candidate | None:
    """The optimal vertex near a nearly optimal point, or None if it is not found."""
    if problem.p == 1:
        wanted, bare = 20 * problem.k + 500 + problem.m // 1000, Candidate(near.z, [], near.inequality, near.equality)
        vertex = fit_absolute(problem, _upright(problem, near), wanted, monitor) or fit_absolute(
            problem, bare, wanted, monitor
        )
    else:
        vertex = fit_minimax(problem, near, monitor)
    if vertex is None or not problem.proves(vertex):
        return None
    record_vertex(problem, monitor, vertex)
    return vertex


def record_vertex(problem: Normalised, monitor: Monitor, vertex: Candidate) -> None:
    """The move to a proven vertex counts as one iteration."""
    if monitor.iterations_left != 0:
        verdict = problem.verdict(vertex)
        monitor.record(verdict.point.terms[0].size / problem.place.scales.scale, verdict.gap, 1.0)


def _upright(problem: Normalised, near: Candidate) -> Candidate:
    """The same with the multipliers of |r| alone."""
    if not lean_of(problem):
        return near
    y = problem.rows.vector()
    problem.rows.sweep(_subtract, lean_of(problem), read=near.y, write=[y])
    return Candidate(near.z, [y], near.inequality, near.equality)


@rowless
def _subtract(block: Block, given: np.ndarray, y: np.ndarray, lean: float) -> None:
    np.subtract(given, lean, out=y)
