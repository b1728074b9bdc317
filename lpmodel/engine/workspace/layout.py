"""Dense or sparse: decided once for a problem, by what an iteration would cost."""

from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from ...problem import inputs
from ...problem.kinds import DesignMatrix, Matrix
from ...problem.problem import FEW_COLUMNS, Problem
from .. import tuning
from ..linalg.executors import is_in_memory
from ..linalg.matrices import as_sparse, entry_counts, stacked, without_zeros
from .limits import LinearLimits

if TYPE_CHECKING:
    from ..linalg.equations.pattern import Pattern


class Layout(Enum):
    DENSE = auto()  # an orthogonal basis, and an n×n factor
    WIDE = auto()  # scaled columns and a few full rows, with a factor of the size of those rows
    SPARSE = auto()  # scaled columns, and a sparse or banded factor


def choose_layout(problem: Problem, limits: LinearLimits) -> "tuple[Layout, Pattern | None]":
    """With the pattern of the rows, if that has been studied."""
    n = problem.n
    if n <= FEW_COLUMNS:
        return Layout.DENSE, None
    matrices: list[Matrix] = []
    for A, *_ in problem.terms:
        if not (inputs.is_sparse(A) or (isinstance(A, np.ndarray) and (len(A) < n or is_in_memory(A)))):
            return Layout.DENSE, None
        matrices.append(A)
    full_rows = sum(A.shape[0] for A in matrices if is_full(A))
    if (problem.is_plain and isinstance(matrices[0], np.ndarray)) or full_rows >= n:
        return Layout.DENSE, None
    linking_rows = sum(int((entry_counts(A) > 1).sum()) for A in (*matrices, limits.matrix) if not is_full(A))
    if linking_rows <= full_rows and 0 < 2 * (full_rows + linking_rows) < n:
        return Layout.WIDE, None
    pattern = _pattern_if_quicker(matrices, limits)
    return Layout.DENSE if pattern is None else Layout.SPARSE, pattern


def _pattern_if_quicker(matrices: list[Matrix], limits: LinearLimits) -> "Pattern | None":
    """The sparsity pattern, if a sparse iteration is predicted to be much quicker than a dense one."""
    from ..linalg.equations.planning import plan
    from ..linalg.equations.structure import Structure

    n = limits.n
    # A dense iteration factors once and changes basis twice, each in about n³ operations.
    dense_time = tuning.DENSE_TIME * n * n * (3 * n + limits.count)
    for A in matrices:
        counts = entry_counts(A).astype(np.float64)
        dense_time += tuning.DENSE_TIME * n * n * len(counts) if isinstance(A, np.ndarray) else float(counts @ counts)
    if dense_time <= tuning.DENSE_PREFERENCE * tuning.NEGLIGIBLE_TIME:
        return None
    M = without_zeros(stacked([as_sparse(A) for A in (*matrices, limits.matrix)]))
    is_equality = np.r_[np.zeros(M.shape[0] - limits.count, dtype=bool), limits.is_equality]
    time_to_beat = dense_time / tuning.DENSE_PREFERENCE - tuning.TIME_PER_ENTRY * M.nnz
    pattern = Structure(M, is_equality).pattern
    return pattern if time_to_beat > 0 and plan(pattern, time_to_beat).cost.time < time_to_beat else None


def is_full(A: DesignMatrix) -> bool:
    """Whether a matrix is stored dense, and over a tenth of a sample of its entries are not zero."""
    if not isinstance(A, np.ndarray):
        return False
    sample = A[:: 1 + len(A) // 200, :: 1 + A.shape[1] // 500]
    return bool(10 * np.count_nonzero(sample) > sample.size)
