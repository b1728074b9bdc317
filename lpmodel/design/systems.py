"""Solves with H + Gᵀ·diag(weights)·G, the one n×n matrix that every method here factors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack, qr

Solve = Callable[[np.ndarray], np.ndarray]
InBasis = Callable[[np.ndarray], np.ndarray]

# Added to a unit diagonal, in turn, until the matrix factors.
_JITTERS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3, 1.0)
_LOST_PIVOT = 1e-12
# Elimination leaves rounding errors of about n·eps in the pivot of a dependent column.
SPARSE_JITTER = 1e-13
# A constraint with more entries than this would fill the sparse factor, so it gets a row of its own.
_LONG_ROW = 64


def cholesky(H: np.ndarray) -> np.ndarray:
    """Upper triangular U with UᵀU = H, regularised as little as a semidefinite H needs. NaN if H is not finite."""
    diagonal = H.diagonal()
    for jitter in _JITTERS:
        U, failed = lapack.dpotrf(H + np.diag(jitter * diagonal + 1e-100) if jitter else H, clean=True)
        if not failed:
            return U
    return np.full_like(H, np.nan)


def _by_decreasing_size(matrix: np.ndarray) -> np.ndarray:
    """The row order in which Householder QR stays accurate for rows of very different sizes."""
    return np.argsort(-np.abs(matrix).max(axis=1), kind="stable")


def graded_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, R and `columns` with Q R = matrix[:, columns], accurate in each row however their sizes differ."""
    order = _by_decreasing_size(matrix)
    Q, R, columns = qr(matrix[order], mode="economic", pivoting=True, check_finite=False)
    return Q[np.argsort(order)], R, columns


class DenseSystem:
    def update(
        self, H: np.ndarray, G: Any = None, weights: Any = None, damping: float = 0.0, in_basis: InBasis | None = None
    ) -> Solve:
        """Factor the matrix, with its diagonal raised by the fraction `damping`, and return its solve.

        Summing H loses its eigenvalues below eps·‖H‖. Where that shows, `in_basis(T)` is asked to sum TᵀHT anew from
        the rows, in the basis that nearly diagonalises it, which gives the accuracy of a QR factorisation.
        """
        if len(H) == 0:
            return np.copy
        if damping:
            H = H + np.diag(damping * (H.diagonal() + (0 if G is None else weights @ G**2)))
        U = cholesky(H)
        if in_basis is not None and (U.diagonal() ** 2 < _LOST_PIVOT * H.diagonal()).any():
            U = cholesky(H + np.diag(_LOST_PIVOT * H.diagonal()))
            U = cholesky(in_basis(lapack.dtrtri(U)[0])) @ U
        if G is None or weights is None or len(G) == 0:
            return lambda rhs: lapack.dpotrs(U, rhs)[0]
        # The weights of active constraints grow without bound, and would swamp H in a sum. QR of the stacked square
        # roots gives the Cholesky factor of that sum without forming it.
        stack = np.vstack([U, np.sqrt(weights)[:, None] * G])
        R, order = qr(stack[_by_decreasing_size(stack)], mode="raw", pivoting=True, check_finite=False)[1:]
        back = np.argsort(order)
        return lambda rhs: lapack.dpotrs(R, rhs[order])[0][back]


class SparseSystem:
    """LDLᵀ by QDLDL. The ordering and the symbolic factorisation are reused while the pattern stays the same.

    Of the factorisations that install by pip alone, it refactors a grid's Laplacian a third faster than SuperLU.
    """

    def __init__(self, jitter: float = SPARSE_JITTER) -> None:
        self._jitter = jitter
        self._solver: Any = None
        self._upper: Any = None

    def update(
        self, H: Any, G: Any = None, weights: Any = None, damping: float = 0.0, in_basis: object = None
    ) -> Solve:
        """Factor the matrix, and return its solve, which is valid until the next update."""
        import qdldl
        import scipy.sparse as sp

        n, long = H.shape[0], np.zeros(0, dtype=bool)
        if G is not None and weights is not None and G.shape[0]:
            long = np.diff(G.indptr) > _LONG_ROW
            H = H + G[~long].T @ G[~long].multiply(weights[~long, None]).tocsr()
        diagonal = H.diagonal()
        exact, regular = H, H + sp.diags_array((damping + self._jitter) * diagonal + 1e-30 * diagonal.max() + 1e-100)
        if weights is not None and long.any():
            corner = sp.diags_array(-1 / np.maximum(weights[long], 1e-200))
            exact, regular = (sp.block_array([[M, G[long].T], [G[long], corner]]).tocsr() for M in (exact, regular))
        upper = sp.triu(regular, format="csc")
        upper.sort_indices()
        if self._has_pattern(upper):
            self._solver.update(upper, upper=True)
        else:
            try:
                self._solver = qdldl.Solver(upper, upper=True)
            except RuntimeError:  # a zero pivot
                return lambda rhs: np.full_like(rhs, np.nan)
        self._upper = upper

        def solve(rhs: np.ndarray) -> np.ndarray:
            rhs = np.concatenate([rhs, np.zeros(long.sum())])
            x = self._solver.solve(rhs)
            return (x + self._solver.solve(rhs - exact @ x))[:n]  # one refinement takes the jitter back out

        return solve

    def _has_pattern(self, upper: Any) -> bool:
        old = self._upper
        return old is not None and all(
            np.array_equal(getattr(old, f), getattr(upper, f)) for f in ("indptr", "indices")
        )

    def pivots(self) -> np.ndarray:
        """The diagonal of the last factorisation, in elimination order."""
        return self._solver.factors()[1]

    def solve_regularised(self, rhs: np.ndarray) -> np.ndarray:
        """Solve with the jitter left in."""
        return self._solver.solve(rhs)
