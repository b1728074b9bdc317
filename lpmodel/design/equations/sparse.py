"""The ways to factor a system of sparse rows. Each takes the diagonal and the weights of the linking rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...kernels.sparse import fill_gram
from ...problem.kinds import Matrix
from ..matrices import row_numbers
from ..precise import csr_parts
from .dense import Solve
from .structure import Structure

# Elimination without pivoting leaves rounding errors of about n·eps in the pivot of a dependent column.
JITTER = 1e-13
# The same for an equality, as a share of its diagonal entry once the coefficients are eliminated.
_EQUALITY_JITTER = 1e-11
# With pivoting, only what keeps a pivot from being exactly zero.
_PIVOTED_JITTER = 1e-26
# In a wide system, a column whose diagonal is this far below the largest is not divided by.
_FREE_COLUMN = 1e-9


class Factorisation(ABC):
    def __init__(self, rows: Matrix) -> None:
        self.n, self.rows, self._squares = rows.shape[1], rows, rows**2

    @abstractmethod
    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        """The solve, which is valid until the next call; or None if a pivot is zero."""

    def _regularised(self, diagonal: np.ndarray, weights: np.ndarray, jitter: float) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and 1/weights, both raised just enough for a factorisation to exist."""
        equal = np.isinf(weights)
        total = diagonal + np.where(equal, 0.0, weights) @ self._squares
        total = np.where(total > 0, total, 1.0)
        compliance = 1 / np.maximum(weights, 1e-200)
        if equal.any():
            share = _EQUALITY_JITTER if jitter == JITTER else _EQUALITY_JITTER**1.5
            compliance[equal] = share * (self._squares @ (1 / total))[equal]
        return diagonal + jitter * total, compliance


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
        self._solver: qdldl.Solver | None = None

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        diagonal, compliance = self._regularised(diagonal, weights, JITTER)
        border, n, summed_weights = self._border, self.n, weights[~self._border]
        if not self.decompose(diagonal, summed_weights, compliance[border]):
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulled = rhs + self._transposed @ (summed_weights * target[~border])
            solution, forces = self.solver.solve(np.concatenate([pulled, target[border]])), np.empty(len(border))
            forces[border] = solution[n:]
            forces[~border] = summed_weights * (self._summed @ solution[:n] - target[~border])
            return solution[:n], forces

        return solve

    @property
    def solver(self) -> qdldl.Solver:
        assert self._solver is not None
        return self._solver

    def decompose(self, diagonal: np.ndarray, summed_weights: np.ndarray, compliance: np.ndarray) -> bool:
        """Factor with no regularisation, and say whether that worked."""
        lower = self._lower
        fill_gram(csr_parts(self._summed), csr_parts(self._transposed), summed_weights, csr_parts(lower))
        lower.data[self._on_diagonal[: self.n]] += diagonal
        lower.data[self._on_diagonal[self.n :]] = -compliance
        if not np.isfinite(lower.data).all():
            return False
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(lower.T, upper=True)
                return True
            self._solver.update(lower.T, upper=True)
        except RuntimeError:
            return False
        # `update` does not report a zero pivot as the constructor does, and leaves the last factor's in its place.
        return bool(self._solver.factors()[1].all())


class _Pivoted(Factorisation):
    """LU with partial pivoting, of the augmented system. It forms no MᵀDM, and so bears stiff rows."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.linking_rows)
        size, self._entry_rows = self.n + self.rows.shape[0], row_numbers(self.rows)
        self._i = np.concatenate([np.arange(size), self.n + self._entry_rows, self.rows.indices])
        self._j = np.concatenate([np.arange(size), self.rows.indices, self.n + self._entry_rows])

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        diagonal, compliance = self._regularised(diagonal, weights, _PIVOTED_JITTER)
        # No entry is above 1, so that a row or column which is all but decoupled is its own pivot.
        of_columns = 1 / np.sqrt(np.maximum(diagonal, 1.0))
        of_rows = 1 / np.sqrt(np.maximum(compliance, 1.0))
        entries = self.rows.data * of_rows[self._entry_rows] * of_columns[self.rows.indices]
        values = np.concatenate([diagonal * of_columns**2, -compliance * of_rows**2, entries, entries])
        inverse = self._decompose(values) if np.isfinite(values).all() else None
        if inverse is None:
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            solution = inverse(np.concatenate([of_columns * rhs, of_rows * target]))
            return of_columns * solution[: self.n], of_rows * solution[self.n :]

        return solve

    @abstractmethod
    def _decompose(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None: ...


class Banded(_Pivoted):
    """By LAPACK, within a narrow band."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._order, self._width = structure.band
        self._place = np.argsort(self._order)
        i, j = self._place[self._i], self._place[self._j]
        self._cells = j * (3 * self._width + 1) + 2 * self._width + i - j

    def _decompose(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        width, band = self._width, np.zeros((len(self._order), 3 * self._width + 1))
        band.ravel()[self._cells] = values
        lu, pivots, failed = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if failed:
            return None
        return lambda rhs: lapack.dgbtrs(lu, width, width, rhs[self._order], pivots, overwrite_b=True)[0][self._place]


class General(_Pivoted):
    """By SuperLU."""

    def _decompose(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        try:
            return splu(sp.csc_array((values, (self._i, self._j))), diag_pivot_thresh=0.1).solve
        except RuntimeError:  # a zero pivot
            return None


class SetAside(Factorisation):
    """Pivots on the short rows alone, and takes the few long ones through their Schur complement.

    A long row that became a pivot would fill every row after it.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.linking_rows)
        self._long = structure.long[structure.linking]
        short = Structure(self.rows[~self._long], structure.equal[structure.linking][~self._long])
        self._inner = (Banded if short.banded_cost().time < np.inf else General)(short)
        self._border = self.rows[self._long].toarray()

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        long, border, nothing = self._long, self._border, np.zeros(int((~self._long).sum()))
        # The short rows alone may leave a direction free. It is given a little of the long rows' own curvature.
        borrowed = JITTER**0.5 * np.minimum(weights[long], 1.0) @ border**2 / self.n
        inner = self._inner.factor(diagonal + borrowed * (diagonal < borrowed), weights[~long])
        if inner is None:
            return None
        z_per_force, forces_per_force = map(np.array, zip(*(inner(row, nothing) for row in border), strict=True))
        schur = border @ z_per_force.T + np.diag(1 / np.maximum(weights[long], 1e-200))
        lu, pivots, failed = lapack.dgetrf(schur + np.diag(JITTER * schur.diagonal()))

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (z, of_short), forces = inner(rhs, target[~long]), np.empty(len(long))
            forces[long] = lapack.dgetrs(lu, pivots, border @ z - target[long])[0]
            forces[~long] = of_short - forces[long] @ forces_per_force
            return z - forces[long] @ z_per_force, forces

        return None if failed else solve


class Wide(Factorisation):
    """Eliminate the diagonal and factor the rows' side, densely. Columns with next to no diagonal stay with the rows."""

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        A, k = self.rows, len(self.rows)
        bare, crowded = diagonal == 0, np.count_nonzero(diagonal == 0) > 2 * k
        diagonal, compliance = self._regularised(diagonal, weights, JITTER if crowded else _PIVOTED_JITTER)
        free = np.argpartition(np.where(bare, 0.0, diagonal), min(2 * k, self.n - 1))[: 2 * k]
        free = free[bare[free] | (diagonal[free] < _FREE_COLUMN * diagonal.max())]
        inverse = 1 / diagonal
        inverse[free] = 0
        scaled = A * np.sqrt(inverse)
        schur = scaled @ scaled.T
        schur[np.diag_indices(k)] += np.where(np.isinf(weights), 1e-15 * schur.diagonal() + 1e-100, compliance)
        small = np.block([[np.diag(diagonal[free]), A[:, free].T], [A[:, free], -schur]])
        units = 1 / np.sqrt(np.abs(small).max(axis=0))
        lu, pivots, failed = lapack.dgetrf(small * units * units[:, None])
        if failed:
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            solution = units * lapack.dgetrs(lu, pivots, units * np.r_[rhs[free], target - A @ (inverse * rhs)])[0]
            forces = solution[len(free) :]
            z = inverse * (rhs - forces @ A)
            z[free] = solution[: len(free)]
            return z, forces

        return solve
