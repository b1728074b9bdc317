"""Symmetric factors of the short rows' normal equations, bordered by the other rows. They do not pivot."""

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack

from ...kernels.sparse import dense_gram, fill_gram
from ...problem.kinds import SparseMatrix
from ..precise import csr_parts
from .dense import Solve
from .factorisation import JITTER, Factorisation
from .structure import Structure


class Condensed(Factorisation):
    """LDLᵀ by QDLDL, of the short rows' normal equations bordered by the other rows. The ordering is found once.

    Of the factorisations that install by pip alone, it refactors a grid's Laplacian a third faster than SuperLU.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.linking_rows)
        self._border = structure.bordering[structure.linking]
        self._summed = self.rows[~self._border]
        self._transposed = self._summed.T.tocsr()
        # The lower triangle by rows is the upper one by columns. The bordering rows come last, and keep their values.
        self._lower = lower = sp.tril(structure.condensed, format="csr")
        lower.sort_indices()
        self._on_diagonal = lower.indptr[1:] - 1
        off_diagonal = np.setdiff1d(np.arange(lower.indptr[self.n], lower.nnz), self._on_diagonal, assume_unique=True)
        lower.data[off_diagonal] = self.rows[self._border].data
        self._solver: qdldl.Solver = None

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        diagonal, compliance = self._regularised(diagonal, weights, JITTER)
        border, n, summed_weights = self._border, self.n, weights[~self._border]
        if not self.decompose(diagonal, summed_weights, compliance[border]):
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulled = rhs + self._transposed @ (summed_weights * target[~border])
            solution, forces = self._substitute(np.concatenate([pulled, target[border]])), np.empty(len(border))
            forces[border] = solution[n:]
            forces[~border] = summed_weights * (self._summed @ solution[:n] - target[~border])
            return solution[:n], forces

        return solve

    def decompose(self, diagonal: np.ndarray, summed_weights: np.ndarray, compliance: np.ndarray) -> bool:
        """Factor with no regularisation, and say whether that worked."""
        lower = self._lower
        fill_gram(csr_parts(self._summed), csr_parts(self._transposed), summed_weights, csr_parts(lower))
        lower.data[self._on_diagonal[: self.n]] += diagonal
        lower.data[self._on_diagonal[self.n :]] = -compliance
        return bool(np.isfinite(lower.data).all()) and self._eliminate(lower)

    def _eliminate(self, lower: SparseMatrix) -> bool:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(lower.T, upper=True)
                return True
            self._solver.update(lower.T, upper=True)
        except RuntimeError:
            return False
        # `update` does not report a zero pivot as the constructor does, and leaves the last factor's in its place.
        return bool(self.pivots().all())

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        return self._solver.solve(rhs)

    def pivots(self) -> np.ndarray:
        """Of the last factorisation, for each unknown."""
        _, diagonal, order = self._solver.factors()
        pivots = np.empty(len(order))
        pivots[order] = diagonal
        return pivots


class DenseTail(Condensed):
    """Eliminates a diagonal block and gives the rest to LAPACK, for a factor that would be nearly full anyway."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._head = structure.independent

    def _eliminate(self, lower: SparseMatrix) -> bool:
        head, K = self._head, (lower + sp.tril(lower, -1).T).tocsr()
        self._diagonal, self._links = K.diagonal()[head], K[head][:, ~head]
        self._links.sort_indices()
        if not self._diagonal.all():
            return False
        taken = dense_gram(*csr_parts(self._links), self._links.shape[1], 1 / self._diagonal)
        self._tail = K[~head][:, ~head].toarray() - taken - np.tril(taken, -1).T
        self._units = 1 / np.sqrt(np.abs(self._tail.diagonal()) + 1e-300)
        self._lu, self._order, failed = lapack.dgetrf(self._tail * self._units * self._units[:, None], overwrite_a=True)
        return not failed

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        head, solution = self._head, np.empty(len(rhs))
        reduced = self._units * (rhs[~head] - (rhs[head] / self._diagonal) @ self._links)
        solution[~head] = self._units * lapack.dgetrs(self._lu, self._order, reduced)[0]
        solution[head] = (rhs[head] - self._links @ solution[~head]) / self._diagonal
        return solution

    def pivots(self) -> np.ndarray:
        """Only for a system with no bordering rows."""
        U, order, rank, _ = lapack.dpstrf(self._tail, tol=0.0)
        of_tail, pivots = np.zeros(len(U)), np.empty(len(self._head))
        of_tail[order[:rank] - 1] = U.diagonal()[:rank] ** 2
        pivots[self._head], pivots[~self._head] = self._diagonal, of_tail
        return pivots
