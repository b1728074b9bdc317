"""The Cholesky factor of H + MᵀDM, as accurate as a QR factorisation of the rows where it has to be."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, qr

InBasis = Callable[[np.ndarray], np.ndarray]

# Added to a unit diagonal, in turn, until the matrix factors.
_JITTERS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3, 1.0)
# A pivot this far below its diagonal entry has only four digits left.
_LOST_PIVOT = 1e-12
# An equality weighs this many times the curvature along it, which is what each refinement then gains.
_EQUALITY_WEIGHT = 1e7


def cholesky(H: np.ndarray) -> np.ndarray:
    """Upper triangular U with UᵀU = H, regularised as little as a semidefinite H needs. NaN if H is not finite."""
    diagonal = H.diagonal()
    for jitter in _JITTERS:
        U, failed = lapack.dpotrf(H + np.diag(jitter * diagonal + 1e-100) if jitter else H, clean=True)
        if not failed:
            return U
    return np.full_like(H, np.nan)


def _has_lost_pivots(U: np.ndarray, H: np.ndarray) -> bool:
    return bool((U.diagonal() ** 2 < _LOST_PIVOT * H.diagonal()).any())


def by_decreasing_size(matrix: np.ndarray) -> np.ndarray:
    """The row order in which Householder QR stays accurate for rows of very different sizes."""
    return np.argsort(-np.abs(matrix).max(axis=1), kind="stable")


def accurate_root(H: np.ndarray, in_basis: InBasis | None) -> np.ndarray:
    """U with UᵀU = H.

    Summing H loses its eigenvalues below eps·‖H‖. Where that shows, `in_basis(T)` is asked to sum TᵀHT anew from the
    rows, in the basis that nearly diagonalises it.
    """
    U = cholesky(H)
    if in_basis is None or not _has_lost_pivots(U, H):
        return U
    U = cholesky(H + np.diag(_LOST_PIVOT * H.diagonal()))
    return cholesky(in_basis(lapack.dtrtri(U)[0])) @ U


class DenseFactor:
    """`root` is a square root of all that is not in M, with as many rows as it takes."""

    def __init__(self, M: np.ndarray, weights: np.ndarray, root: np.ndarray) -> None:
        self._M, equal = M, np.isinf(weights)
        H = root.T @ root
        if equal.any():
            curvature = H.diagonal() + weights[~equal] @ M[~equal] ** 2
            along = M[equal] ** 2 @ curvature
            weights = weights.copy()
            weights[equal] = _EQUALITY_WEIGHT * np.where(along > 0, along, 1.0)
        self._weights, rows = weights, np.sqrt(weights)[:, None] * M
        H += rows.T @ rows
        self._U, failed = lapack.dpotrf(H, clean=True)
        self._order = self._back = np.arange(len(H))
        if failed or _has_lost_pivots(self._U, H):
            # The weights of active rows grow without bound and swamp the others in a sum, but not in a stack.
            stack = np.vstack([rows, root, np.diag(1e-18 * np.sqrt(H.diagonal()) + 1e-100)])
            self._U, self._order = qr(stack[by_decreasing_size(stack)], mode="raw", pivoting=True, check_finite=False)[
                1:
            ]
            self._back = np.argsort(self._order)

    def solve(self, rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rhs = rhs + (self._weights * target) @ self._M
        z = lapack.dpotrs(self._U, rhs[self._order])[0][self._back]
        return z, self._weights * (self._M @ z - target)
