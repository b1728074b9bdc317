"""Factors of the augmented system itself, with partial pivoting."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ....kernels import banded
from ..matrices import inverse_order, scale_columns, scale_rows
from ..precise import csr_parts
from .dense import Solve
from .factorisation import JITTER, PIVOTED_JITTER, Factorisation
from .structure import Structure

Inverse = Callable[[np.ndarray], np.ndarray]


class _Pivoted(Factorisation):
    """LU with partial pivoting, of the augmented system. It forms no MᵀDM, and so bears stiff rows."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.rows)

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        diagonal, compliance = self._regularised(diagonal, weights, PIVOTED_JITTER)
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
        order, self._width = structure.pattern.band
        self._place, self._band = inverse_order(order), np.empty((len(order) + self._width) * (3 * self._width + 1))

    def _decompose(self, diagonal: np.ndarray, units: np.ndarray) -> Inverse | None:
        band, width, place, pivots = self._band, self._width, self._place, np.empty(len(units), np.uint8)
        banded.fill(band, width, place, csr_parts(self.rows), diagonal, units)
        return partial(banded.solve, band, width, pivots, place, units) if banded.factor(band, width, pivots) else None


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


class SetAside(Factorisation):
    """Pivots on the short rows alone, and takes the few long ones through their Schur complement.

    A long row that became a pivot would fill every row after it.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.rows)
        self._long = structure.pattern.long
        short = Structure(self.rows[~self._long], structure.pattern.equal[~self._long])
        self._inner = (Banded if short.pattern.banded_cost().time < np.inf else General)(short)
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
