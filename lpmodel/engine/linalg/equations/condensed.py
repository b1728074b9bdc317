"""Symmetric factors of the short rows' normal equations, bordered by the other rows. They do not pivot."""

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack

from ....kernels import sparse
from ....problem.kinds import SparseMatrix
from ... import tuning
from ..matrices import Products, lower_gram, rows_where, with_common_indices
from .factor import Factor
from .factorisation import Factorisation
from .structure import Structure


class Condensed(Factorisation[SparseMatrix]):
    """LDLᵀ by QDLDL, of the short rows' normal equations bordered by the other rows. The ordering is found once.

    Of the factorisations that install by pip alone, it refactors a grid's Laplacian a third faster than SuperLU.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.rows)
        self._border = structure.pattern.bordering
        self._summed = rows_where(self.rows, ~self._border)
        self._transposed = self._summed.T.tocsr()
        self._products = Products(self._summed)
        self._inner = ~self._border
        # The lower triangle by rows is the upper one by columns. The bordering rows come last, and keep their values.
        self._lower = lower = structure.pattern.lower.copy()
        self._on_diagonal = lower.indptr[1:] - 1
        off_diagonal = np.arange(lower.nnz) >= lower.indptr[self.n]
        off_diagonal[self._on_diagonal] = False
        lower.data[off_diagonal] = self.rows.data[np.repeat(self._border, np.diff(self.rows.indptr))]
        self._solver: qdldl.Solver = None

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Factor | None:
        diagonal, compliance = self._regularised(diagonal, weights, tuning.SPARSE_SHIFT)
        border = self._border
        inner = self._inner
        n = self.n
        summed_weights = weights[self._inner]
        # A zero pivot that goes unreported leaves a wrong factor, which the refinement against the rows finds out.
        if not self._decompose(diagonal, summed_weights, compliance[border]):
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own_target = target[inner]
            condensed_rhs = rhs + self._products.transposed_times(summed_weights * own_target)
            solution = self._substitute(np.concatenate([condensed_rhs, target[border]]))
            multipliers = np.empty(len(border))
            multipliers[border] = solution[n:]
            multipliers[inner] = summed_weights * (self._products.times(solution[:n]) - own_target)
            return solution[:n], multipliers

        return solve

    def pivots(self, diagonal: np.ndarray) -> np.ndarray:
        """For each unknown, with unit weights and no regularisation; or zeros. There must be no bordering rows."""
        if not self._decompose(diagonal, np.ones(self.rows.shape[0]), np.zeros(0)):
            return np.zeros(self.n)
        _, in_order, order = self._solver.factors()
        pivots = np.empty(len(order))
        pivots[order] = in_order
        # QDLDL's `update` does not report a zero pivot as its constructor does.
        return pivots if pivots.all() else np.zeros(self.n)

    def _fill(self, diagonal: np.ndarray, summed_weights: np.ndarray, compliance: np.ndarray) -> bool:
        """Write the matrix to be factored, and say whether it is finite."""
        lower = self._lower
        rows, columns, out = with_common_indices(self._summed, self._transposed, lower)
        sparse.fill_gram(rows, columns, summed_weights, out)
        lower.data[self._on_diagonal[: self.n]] += diagonal
        lower.data[self._on_diagonal[self.n :]] = -compliance
        return bool(np.isfinite(lower.data).all())

    def _decompose(self, diagonal: np.ndarray, summed_weights: np.ndarray, compliance: np.ndarray) -> bool:
        return self._fill(diagonal, summed_weights, compliance) and self._eliminate(self._lower)

    def _eliminate(self, lower: SparseMatrix) -> bool:
        try:
            if self._solver is None:
                self._upper = lower.T  # with the same values
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return False
        return True

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        return self._solver.solve(rhs)


class DenseTail(Condensed):
    """Eliminates a diagonal block and gives the rest to LAPACK, for a factor that would be nearly full anyway."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._head = structure.pattern.independent

    def _reduced(self, lower: SparseMatrix) -> np.ndarray | None:
        """What is left once the diagonal block is eliminated, or None if that has a zero."""
        head = self._head
        K = (lower + sp.tril(lower, -1).T).tocsr()
        self._diagonal = K.diagonal()[head]
        self._links = K[head][:, ~head]
        self._links.sort_indices()
        if not self._diagonal.all():
            return None
        taken = lower_gram(self._links, 1 / self._diagonal)
        tail = K[~head][:, ~head].toarray()
        tail -= taken  # which has only its lower triangle
        np.fill_diagonal(taken, 0.0)
        tail -= taken.T
        return tail

    def _eliminate(self, lower: SparseMatrix) -> bool:
        tail = self._reduced(lower)
        if tail is None:
            return False
        self._units = 1 / np.sqrt(np.abs(tail.diagonal()) + 1e-300)
        tail *= self._units
        tail *= self._units[:, None]
        self._lu, self._order, failed = lapack.dgetrf(tail.T, overwrite_a=True)
        return not failed

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        head = self._head
        solution = np.empty(len(rhs))
        reduced = self._units * (rhs[~head] - (rhs[head] / self._diagonal) @ self._links)
        solution[~head] = self._units * lapack.dgetrs(self._lu, self._order, reduced)[0]
        solution[head] = (rhs[head] - self._links @ solution[~head]) / self._diagonal
        return solution

    def pivots(self, diagonal: np.ndarray) -> np.ndarray:
        filled = self._fill(diagonal, np.ones(self.rows.shape[0]), np.zeros(0))
        tail = self._reduced(self._lower) if filled else None
        if tail is None:
            return np.zeros(self.n)
        U, order, rank, _ = lapack.dpstrf(tail.T, tol=0.0, overwrite_a=True)
        of_tail = np.zeros(len(U))
        pivots = np.empty(len(self._head))
        of_tail[order[:rank] - 1] = U.diagonal()[:rank] ** 2
        pivots[self._head] = self._diagonal
        pivots[~self._head] = of_tail
        return pivots
