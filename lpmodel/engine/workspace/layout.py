"""Dense or sparse: decided once for a problem, by what an iteration would cost."""

from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from ...problem import inputs
from ...problem.kinds import Matrix
from ...problem.problem import Constraint, Problem
from ..linalg.equations.dense import DENSE_TIME
from ..linalg.executors import is_in_memory
from ..linalg.matrices import as_sparse, entry_counts, stacked, without_zeros

if TYPE_CHECKING:
    from ..linalg.equations.pattern import Pattern

# Up to this many columns nothing is gained by looking at the pattern.
FEW_COLUMNS = 100
# The dense route finds rank more finely and ends on vertices, so it is kept while an iteration takes at most this many
# nanoseconds, or this many times the sparse route's.
_QUICK, _PREFERENCE = 4e6, 2.0
# An iteration's dense factorisation and changes of basis, in multiples of n³; and its sparse products, per entry.
_CUBES, _TIME_PER_ENTRY = 3.0, 25.0
_SAMPLED_ROWS, _SAMPLED_COLUMNS, _FULL = 200, 500, 0.1


class Layout(Enum):
    DENSE = auto()  # an orthogonal basis, and an n×n factor
    WIDE = auto()  # scaled columns and a few full rows, whose side is factored
    SPARSE = auto()  # scaled columns, and a sparse or banded factor


def choose_layout(problem: Problem, limits: Constraint) -> "tuple[Layout, Pattern | None]":
    """With the pattern of the rows, if that has been studied."""
    n, matrices = problem.n, [term.A for term in problem.terms]
    if n <= FEW_COLUMNS or not all(
        inputs.is_sparse(A) or (isinstance(A, np.ndarray) and len(A) < n) or is_in_memory(A) for A in matrices
    ):
        return Layout.DENSE, None
    full = sum(len(A) for A in matrices if is_full(A))
    if (problem.plain and isinstance(matrices[0], np.ndarray)) or full >= n:
        return Layout.DENSE, None
    linking = sum(int((entry_counts(A) > 1).sum()) for A in (*matrices, limits.matrix) if not is_full(A))
    if linking <= full and 0 < 2 * (full + linking) < n:
        return Layout.WIDE, None
    pattern = _pattern_if_quicker(problem, limits)
    return Layout.DENSE if pattern is None else Layout.SPARSE, pattern


def _pattern_if_quicker(problem: Problem, limits: Constraint) -> "Pattern | None":
    n, matrices = problem.n, [term.A for term in problem.terms]
    from ..linalg.equations.planning import plan
    from ..linalg.equations.structure import Structure

    dense_time = DENSE_TIME * n * n * (_CUBES * n + len(limits.lower))
    for A in matrices:
        counts = entry_counts(A).astype(np.float64)
        dense_time += DENSE_TIME * n * n * len(counts) if isinstance(A, np.ndarray) else float(counts @ counts)
    if dense_time <= _QUICK:
        return None
    M = without_zeros(stacked([as_sparse(A) for A in (*matrices, limits.matrix)]))
    equal = np.r_[np.zeros(M.shape[0] - len(limits.lower), dtype=bool), limits.lower == limits.upper]
    time_to_beat = dense_time / _PREFERENCE - _TIME_PER_ENTRY * M.nnz
    pattern = Structure(M, equal).pattern
    return pattern if time_to_beat > 0 and plan(pattern, time_to_beat).cost.time < time_to_beat else None


def is_full(A: Matrix) -> bool:
    """Whether a matrix is stored dense, and with reason."""
    if not isinstance(A, np.ndarray):
        return False
    sample = A[:: 1 + len(A) // _SAMPLED_ROWS, :: 1 + A.shape[1] // _SAMPLED_COLUMNS]
    return bool(np.count_nonzero(sample) > _FULL * sample.size)
