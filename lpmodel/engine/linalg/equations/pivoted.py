"""Factors of the augmented system itself, with partial pivoting."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ....kernels import banded
from ....problem.kinds import SparseMatrix
from ... import tuning
from ..matrices import csr_parts, inverse_order, scale_columns, scale_rows
from .factor import Factor
from .factorisation import Factorisation
from .structure import Structure

Inverse = Callable[[np.ndarray], np.ndarray]


class _Pivoted(Factorisation[SparseMatrix]):
    """LU with partial pivoting, of the augmented system. It forms no MᵀDM, and so bears stiff rows."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.rows)

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Factor | None:
        diagonal, compliance = self._regularised(diagonal, weights, tuning.PIVOTED_SHIFT)
        diagonal = np.concatenate([diagonal, -compliance])
        # No entry is above 1, so that a row or column which is all but decoupled is its own pivot.
        units = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1.0))
        inverse = self._decompose(diagonal * units**2, units) if np.isfinite(diagonal).all() else None
        if inverse is None:
            return None

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            solution = inverse(np.concatenate([rhs, target]))
            return solution[: self.n], solution[self.n :]

        return solve

    @abstractmethod
    def _decompose(self, diagonal: np.ndarray, units: np.ndarray) -> Inverse | None:
        """Factor the system with its unknowns in these units, in which the diagonal is given. The solve is in ours."""


class Banded(_Pivoted):
    """Within a narrow band."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        order, width = structure.pattern.band
        self._lu = banded.BandedLu(inverse_order(order).astype(np.intp), width)

    def _decompose(self, diagonal: np.ndarray, units: np.ndarray) -> Inverse | None:
        return self._solve_in_place if self._lu.factor(csr_parts(self.rows), diagonal, units) else None

    def _solve_in_place(self, rhs: np.ndarray) -> np.ndarray:
        self._lu.solve(rhs)
        return rhs


class General(_Pivoted):
    """By SuperLU."""

    def _decompose(self, diagonal: np.ndarray, units: np.ndarray) -> Inverse | None:
        rows = scale_columns(scale_rows(self.rows, units[self.n :]), units[: self.n])
        matrix = sp.block_array([[None, rows.T], [rows, None]], format="csc") + sp.diags_array(diagonal)
        try:
            factors = splu(sp.csc_array(matrix), diag_pivot_thresh=0.1)
        except RuntimeError:  # a zero pivot
            return None
        return lambda rhs: units * factors.solve(units * rhs)


class SchurComplement(Factorisation[SparseMatrix]):
    """Pivots on the short rows alone, and takes the few long ones through their Schur complement.

    A long row that became a pivot would fill every row after it.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.rows)
        self._long = structure.pattern.long
        short = Structure(self.rows[~self._long], structure.pattern.equal[~self._long])
        self._inner = (Banded if short.pattern.banded_cost().time < np.inf else General)(short)
        self._border = self.rows[self._long].toarray()

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Factor | None:
        long = self._long
        border = self._border
        nothing = np.zeros(int((~self._long).sum()))
        # The short rows alone may leave a direction free. It is given a little of the long rows' own curvature.
        borrowed = tuning.SPARSE_SHIFT**0.5 * np.minimum(weights[long], 1.0) @ border**2 / self.n
        inner = self._inner.factor(diagonal + borrowed * (diagonal < borrowed), weights[~long])
        if inner is None:
            return None
        z_responses, multiplier_responses = map(np.array, zip(*(inner(row, nothing) for row in border), strict=True))
        schur = border @ z_responses.T + np.diag(1 / np.maximum(weights[long], 1e-200))
        lu, pivots, failed = lapack.dgetrf(schur + np.diag(tuning.SPARSE_SHIFT * schur.diagonal()))

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            z, of_short = inner(rhs, target[~long])
            multipliers = np.empty(len(long))
            multipliers[long] = lapack.dgetrs(lu, pivots, border @ z - target[long])[0]
            multipliers[~long] = of_short - multipliers[long] @ multiplier_responses
            return z - multipliers[long] @ z_responses, multipliers

        return None if failed else solve
