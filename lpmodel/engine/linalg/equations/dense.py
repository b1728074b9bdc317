"""The Cholesky factor of H + MᵀDM, as accurate as a QR factorisation of the rows where it has to be."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from ... import tuning
from .factor import Factor

# Sums TᵀHT anew from the rows, for a given T.
InBasis = Callable[[np.ndarray], np.ndarray]


def with_diagonal(H: np.ndarray, added: np.ndarray | float) -> np.ndarray:
    raised = H.copy()
    raised[np.diag_indices(len(H))] += added
    return raised


def cholesky(H: np.ndarray) -> np.ndarray:
    """Upper triangular U with UᵀU = H, regularised as little as a semidefinite H needs. NaN if H is not finite."""
    diagonal = H.diagonal()
    for shift in tuning.CHOLESKY_SHIFTS:
        U, failed = lapack.dpotrf((with_diagonal(H, shift * diagonal + 1e-100) if shift else H).T, clean=True)
        if not failed:
            return U
    return np.full_like(H, np.nan)


def _has_lost_pivots(U: np.ndarray, H: np.ndarray) -> bool:
    return bool((U.diagonal() ** 2 < tuning.LOST_PIVOT * H.diagonal()).any())


def is_nearly_singular(H: np.ndarray) -> bool:
    U, failed = lapack.dpotrf(H)
    return bool(failed or U.diagonal().min() ** 2 < tuning.LOST_PIVOT * H.diagonal().max())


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
    U = cholesky(with_diagonal(H, tuning.LOST_PIVOT * H.diagonal()))
    return cholesky(in_basis(lapack.dtrtri(U)[0])) @ U


class DenseFactors:
    """Works in the null space of the equalities, which must be independent. `factor` returns the solve."""

    def __init__(self, M: np.ndarray, equal: np.ndarray) -> None:
        self._equal = equal
        self._rows = M[~equal]
        count = int(equal.sum())
        self._free: np.ndarray | None = None
        if count:
            Q, R = qr(M[equal].T, check_finite=False)
            self._inverse = solve_triangular(R[:count], Q[:, :count].T, check_finite=False).T
            self._free = Q[:, count:]
        self._reduced = self._rows if self._free is None else self._rows @ self._free

    def factor(self, root: np.ndarray, weights: np.ndarray) -> Factor:
        """`root` is a square root of all that is not in M, with as many rows as it takes."""
        equal = self._equal
        rows = self._rows
        free = self._free
        d = weights[~self._equal]
        inverse = _inverse_of_squares(
            np.vstack([np.sqrt(d)[:, None] * self._reduced, root if free is None else root @ free])
        )

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if free is None:
                z = inverse(rhs + (d * target) @ rows)
                return z, d * (rows @ z - target)
            z = self._inverse @ target[equal]
            multipliers = np.empty(len(equal))
            z += free @ inverse((rhs - (root @ z) @ root - (d * (rows @ z - target[~equal])) @ rows) @ free)
            multipliers[~equal] = d * (rows @ z - target[~equal])
            multipliers[equal] = (rhs - (root @ z) @ root - multipliers[~equal] @ rows) @ self._inverse
            return z, multipliers

        return solve


def _inverse_of_squares(stack: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The solve with stackᵀ·stack."""
    if not stack.shape[1]:
        return np.copy
    H = stack.T @ stack
    U, failed = lapack.dpotrf(H, clean=True)
    if not (failed or _has_lost_pivots(U, H)):
        return lambda rhs: lapack.dpotrs(U, rhs)[0]
    # The weights of active rows grow without bound and swamp the others in a sum, but not in a stack.
    stack = np.vstack([stack, np.diag(tuning.QR_SHIFT * np.sqrt(H.diagonal()) + 1e-100)])
    R, order = qr(stack[by_decreasing_size(stack)], mode="raw", pivoting=True, check_finite=False)[1:]
    back = np.argsort(order)
    return lambda rhs: lapack.dpotrs(R, rhs[order])[0][back]
