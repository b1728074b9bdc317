"""Rank, least squares and the shortest solution for a sparse design with too many columns for a dense factor."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, lsqr

from ..memory import require_memory
from ..problem import inputs
from .factor import decompose, rank_threshold
from .sums import norm
from .systems import SparseSystem

_JITTER = 1e-12
_MOST_SHRINKS = 30
_MOST_FULL_COLUMNS = 100


class SparseFactor:
    """The LDLᵀ factor of the Gram matrix of `unit` = diag(scale)·A·`basis`, whose columns have length 1 or 0.

    It resolves singular values of `unit` down to about 1e-6; smaller ones count as zero in `rank`. The basis is
    diagonal unless `may_mix` is set.
    """

    def __init__(self, A: Any, scale: np.ndarray | None, b: np.ndarray, may_mix: bool) -> None:
        inputs.require_finite(A, "A")
        n = A.shape[1]
        entries = np.diff(A.indptr).astype(np.float64)
        require_memory(
            10 * min(entries @ entries, float(n) * n),
            f"AᵀA for a sparse design with {int(entries.max()):,} entries in one row",
            "Remove the densest rows, or use fewer columns.",
        )
        if scale is not None:
            A, b = A.multiply(scale[:, None]).tocsr(), scale * b
        maxima = np.zeros(n)
        np.maximum.at(maxima, A.indices, np.abs(A.data))
        squares = np.bincount(A.indices, (A.data / np.where(maxima > 0, maxima, 1)[A.indices]) ** 2, n)
        self.column_norms = np.where(maxima > 0, maxima * np.sqrt(squares), 1)
        self.unit = sp.csr_array((A.data / self.column_norms[A.indices], A.indices, A.indptr), shape=A.shape)
        self.product, self.b_norm = b @ self.unit, norm(b)
        self.basis = sp.diags_array(1 / self.column_norms, format="csr")
        if may_mix:
            self.unit, mixing = _orthogonalise_full_columns(self.unit)
            self.basis = self.basis @ mixing
        self.gram = (self.unit.T @ self.unit).tocsr()
        self._live = self.gram.diagonal() > 0

        # The pivot of a dependent column is proportional to the regularisation; the others hardly move with it.
        self._system = SparseSystem(jitter=0.0)
        self._system.update(self.gram + 10 * _JITTER * sp.eye_array(n))
        coarse = self._system.pivots()
        self._system.update(self.gram + _JITTER * sp.eye_array(n))
        self.rank = int((coarse < 3 * self._system.pivots()).sum())

    def solve(self, product: np.ndarray) -> np.ndarray:
        """A short x with AᵀA x = product."""
        return self.basis @ self._system.solve_regularised(product @ self.basis * self._live)

    def least_squares(self, product: np.ndarray) -> np.ndarray:
        """The shortest x with AᵀA x = column_norms·product."""
        size = norm(product) or 1.0
        return size * self.without_null_part(self.solve(self.column_norms * (product / size)))

    def _shrink(self, w: np.ndarray, times: int) -> np.ndarray:
        """δ(G + δ)⁻¹ keeps the null space, and shrinks a direction with eigenvalue λ by δ/λ."""
        for _ in range(times):
            w = _JITTER * self._system.solve_regularised(w)
        return w

    @cached_property
    def _shrinks(self) -> int:
        """How often to shrink until only the null space is left; 0 if a weak direction cannot be told from it."""
        probe = np.sin(np.arange(1.0, len(self.column_norms) + 1) ** 2)
        for times in range(1, _MOST_SHRINKS):
            probe = self._shrink(probe, 1)
            if norm(self.unit @ probe) <= 1e-10 * norm(probe):
                return 2 * times + 1
        return 0

    def without_null_part(self, x: np.ndarray) -> np.ndarray:
        size, n = norm(x), len(x)
        if self.rank == n or not 0 < size < np.inf or not self._shrinks:
            return x
        basis, times = self.basis * self.column_norms.min(), self._shrinks
        null_space = LinearOperator(
            (n, n), lambda w: basis @ self._shrink(w, times), lambda w: self._shrink(w @ basis, times), dtype=float
        )
        w = self._shrink(lsqr(null_space, x / size, atol=1e-13, btol=1e-13, iter_lim=30)[0], times)
        keeps_fit = norm(self.unit @ w) * self.column_norms.min() <= 1e-12 * norm(self.column_norms * x) / size
        return x - size * (basis @ w) if keeps_fit else x


def _orthogonalise_full_columns(unit: Any) -> tuple[Any, Any]:
    """unit·S and S, where S makes the nearly full columns orthonormal, and orthogonal to the others.

    An intercept, a year or a time beside many dummies is what usually makes a sparse design ill-conditioned. Those
    columns are full already, so this costs no sparsity. A combination that the others explain becomes a zero column.
    """
    m, n = unit.shape
    counts = np.bincount(unit.indices, minlength=n)
    full = np.flatnonzero(counts > m // 4)
    if not 0 < len(full) <= _MOST_FULL_COLUMNS:
        return unit, sp.eye_array(n, format="csr")
    others = sp.diags_array(1.0 * (counts <= m // 4), format="csr")
    rest = (unit @ others).tocsr()
    system = SparseSystem(jitter=0.0)
    system.update(rest.T @ rest + _JITTER * sp.eye_array(n))
    combinations = 1.0 * (np.arange(n)[:, None] == full)
    for _ in range(3):
        products = rest.T @ (unit @ combinations)
        combinations -= np.column_stack([system.solve_regularised(np.ascontiguousarray(part)) for part in products.T])
    combinations = combinations @ decompose(unit @ combinations, full=True)[2].T
    # The SVD's small singular values carry the rounding of its long sums. QR measures each column on its own scale.
    R = np.zeros((len(full), len(full)))
    R[:m] = np.linalg.qr(unit @ combinations, mode="r")
    sigma = np.abs(R.diagonal())
    live = sigma > rank_threshold(sigma, len(full)) * np.linalg.norm(combinations, axis=0)
    overlaps = np.where(live[:, None], R / R.diagonal()[:, None], np.eye(len(full)))
    combinations = solve_triangular(overlaps, combinations.T, trans="T", check_finite=False).T
    combinations /= np.where(live, sigma, 1.0)
    into_place = sp.eye_array(n, format="csr")[full]
    columns = sp.csr_array(unit @ (combinations * live)) @ into_place
    return (rest + columns).tocsr(), (others + sp.csr_array(combinations) @ into_place).tocsr()
