"""Exact solutions of the linear programs at p = 1 and p = ∞.

A small relative gap does not pin down the coefficients when one outlier makes up most of the norm; a vertex does.
"""

import numpy as np

from ...normalise import Normalised
from ..contract import Candidate, Monitor
from .absolute import fit_absolute
from .minimax import fit_minimax
from .working_set import MOST_VALUES


def has_vertices(problem: Normalised) -> bool:
    """Whether the problem is a linear program with a basis that fits in a dense matrix."""
    small = 0 < (problem.k + len(problem.inequalities)) * problem.k <= MOST_VALUES
    return problem.p in (1, np.inf) and small and not problem.has_ridge and not problem.sparse


def finish_on_vertex(problem: Normalised, monitor: Monitor, near: Candidate) -> Candidate | None:
    """The optimal vertex near a nearly optimal point, or None if it is not found."""
    if problem.p == 1:
        wanted, bare = 20 * problem.k + 500 + problem.m // 1000, Candidate(near.z, inequality=near.inequality)
        vertex = fit_absolute(problem, near, wanted, monitor) or fit_absolute(problem, bare, wanted, monitor)
    else:
        vertex = fit_minimax(problem, near, monitor)
    if vertex is None or not problem.proves(vertex, min(monitor.tol, 1e-10)):
        return None
    record_vertex(problem, monitor, vertex)
    return vertex


def record_vertex(problem: Normalised, monitor: Monitor, vertex: Candidate) -> None:
    """The move to a proven vertex counts as one iteration."""
    if vertex.verdict is not None and monitor.iterations_left != 0:
        monitor.record(vertex.verdict.value / problem.place.scale, vertex.verdict.gap, 1.0)
