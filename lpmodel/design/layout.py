"""Dense or sparse: decided once for a problem, by what an iteration would cost."""

import numpy as np

from ..problem import inputs
from ..problem.kinds import Matrix
from ..problem.problem import Constraint, Problem
from .matrices import as_sparse, entry_counts, stacked
from .rows import is_in_memory

# Up to this many columns nothing is gained by looking at the pattern.
FEW_COLUMNS = 100
# The dense route finds rank more finely and ends on vertices, so it is kept while an iteration takes at most this many
# nanoseconds, or this many times the sparse route's.
_QUICK, _PREFERENCE = 4e6, 2.0
# An iteration's dense factorisation and changes of basis, in multiples of n³; and its sparse products, per entry.
_CUBES, _TIME_PER_ENTRY = 3.0, 25.0
_SAMPLED_ROWS, _FULL = 200, 0.3


def prefers_sparse(problem: Problem, limits: Constraint) -> bool:
    n, matrices = problem.n, [term.A for term in problem.terms]
    if n <= FEW_COLUMNS or not all(inputs.is_sparse(A) or is_in_memory(A) for A in matrices):
        return False
    stored_dense = [A for A in (*matrices, limits.matrix) if isinstance(A, np.ndarray)]
    if (problem.plain and stored_dense[1:]) or sum(len(A) for A in stored_dense if _is_full(A)) >= n:
        return False
    from .equations.sparse import plan
    from .equations.structure import DENSE_TIME, Structure

    dense_time = DENSE_TIME * n * n * (_CUBES * n + len(limits.lower))
    for A in matrices:
        counts = entry_counts(A).astype(np.float64)
        dense_time += DENSE_TIME * n * n * len(counts) if isinstance(A, np.ndarray) else counts @ counts
    if dense_time <= _QUICK:
        return False
    M = stacked([as_sparse(A) for A in (*matrices, limits.matrix)])
    equal = np.r_[np.zeros(M.shape[0] - len(limits.lower), dtype=bool), limits.lower == limits.upper]
    rival = dense_time / _PREFERENCE - _TIME_PER_ENTRY * M.nnz
    return bool(rival > 0 and plan(Structure(M, equal), rival)[0].time < rival)


def _is_full(A: Matrix) -> bool:
    sample = A[:: 1 + len(A) // _SAMPLED_ROWS]
    return bool(np.count_nonzero(sample) > _FULL * sample.size)
