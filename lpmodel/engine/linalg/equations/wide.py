"""The factor of a few full rows beside a diagonal."""

import numpy as np
from scipy.linalg import lapack

from ... import tuning
from .factor import Factor
from .factorisation import Factorisation


class Wide(Factorisation[np.ndarray]):
    """Eliminate the diagonal and factor the rows' side, densely. Columns with next to none stay with the rows."""

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Factor | None:
        A = self.rows
        k = len(self.rows)
        has_no_diagonal = diagonal == 0
        is_singular = np.count_nonzero(diagonal == 0) > 2 * k
        diagonal, compliance = self._regularised(
            diagonal, weights, tuning.SPARSE_SHIFT if is_singular else tuning.PIVOTED_SHIFT
        )
        free = np.argpartition(np.where(has_no_diagonal, 0.0, diagonal), min(2 * k, self.n - 1))[: 2 * k]
        free = free[has_no_diagonal[free] | (diagonal[free] < tuning.SMALL_DIAGONAL * diagonal.max())]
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
            multipliers = solution[len(free) :]
            z = inverse * (rhs - multipliers @ A)
            z[free] = solution[: len(free)]
            return z, multipliers

        return solve
