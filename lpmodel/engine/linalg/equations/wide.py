"""The factor of a few full rows beside a diagonal."""

import numpy as np
from scipy.linalg import lapack

from .dense import Solve
from .factorisation import JITTER, PIVOTED_JITTER, Factorisation

# A column whose diagonal is this far below the largest is not divided by.
_FREE_COLUMN = 1e-9


class Wide(Factorisation):
    """Eliminate the diagonal and factor the rows' side, densely. Columns with next to none stay with the rows."""

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        A, k = self.rows, len(self.rows)
        bare, crowded = diagonal == 0, np.count_nonzero(diagonal == 0) > 2 * k
        diagonal, compliance = self._regularised(diagonal, weights, JITTER if crowded else PIVOTED_JITTER)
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
