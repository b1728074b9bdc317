"""Factors of the augmented system itself, with partial pivoting."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ..matrices import row_numbers
from .dense import Solve
from .factorisation import JITTER, PIVOTED_JITTER, Factorisation
from .structure import Structure


class _Pivoted(Factorisation):
    """LU with partial pivoting, of the augmented system. It forms no MᵀDM, and so bears stiff rows."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.linking_rows)
        size, self._entry_rows = self.n + self.rows.shape[0], row_numbers(self.rows)
        self._i = np.concatenate([np.arange(size), self.n + self._entry_rows, self.rows.indices])
        self._j = np.concatenate([np.arange(size), self.rows.indices, self.n + self._entry_rows])

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        diagonal, compliance = self._regularised(diagonal, weights, PIVOTED_JITTER)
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
