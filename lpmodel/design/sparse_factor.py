"""Rank, least squares and the shortest solution for a sparse design with too many columns for a dense factor."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from .. import inputs
from ..memory import require_memory
from .sums import norm
from .systems import SparseSystem

_JITTER = 1e-12
_MOST_SHRINKS = 30


class SparseFactor:
    """The LDLᵀ factor of the Gram matrix of `unit`, which is diag(scale)·A with columns of unit length.

    It resolves singular values down to about 1e-6; smaller ones count as zero in `rank`.
    """

    def __init__(self, A: Any, scale: np.ndarray | None, b: np.ndarray) -> None:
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
        self.gram = (self.unit.T @ self.unit).tocsr()
        self.product, self.b_norm = b @ self.unit, norm(b)

        # The pivot of a dependent column is proportional to the regularisation; the others hardly move with it.
        self._system = SparseSystem(jitter=0.0)
        self._system.update(self.gram + 10 * _JITTER * sp.eye_array(n))
        coarse = self._system.pivots()
        self._system.update(self.gram + _JITTER * sp.eye_array(n))
        self.rank = int((coarse < 3 * self._system.pivots()).sum())

    def solve_gram(self, rhs: np.ndarray) -> np.ndarray:
        return self._system.solve_regularised(rhs)

    def least_squares(self, product: np.ndarray) -> np.ndarray:
        """The shortest x with AᵀA x = column_norms·product."""
        return self.without_null_part(self.solve_gram(product) / self.column_norms)

    def _shrink(self, w: np.ndarray, times: int) -> np.ndarray:
        """δ(G + δ)⁻¹ keeps the null space, and shrinks a direction with eigenvalue λ by δ/λ."""
        for _ in range(times):
            w = _JITTER * self.solve_gram(w)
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
        units, times = self.column_norms / self.column_norms.min(), self._shrinks
        null_space = LinearOperator(
            (n, n), lambda w: self._shrink(w, times) / units, lambda w: self._shrink(w / units, times), dtype=float
        )
        part = size * (null_space @ lsqr(null_space, x / size, atol=1e-13, btol=1e-13, iter_lim=30)[0])
        keeps_fit = norm(self.unit @ (self.column_norms * part)) <= 1e-12 * norm(self.column_norms * x)
        return x - part if keeps_fit else x
