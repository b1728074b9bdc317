"""What the ways to factor sparse rows have in common. Each takes the diagonal and the weights of the linking rows."""

from abc import ABC, abstractmethod

import numpy as np

from ....problem.kinds import Matrix
from ..matrices import Products, with_values
from .dense import Solve

# Elimination without pivoting leaves rounding errors of about n·eps in the pivot of a dependent column.
JITTER = 1e-13
# The same for an equality, as a share of its diagonal entry once the coefficients are eliminated.
_EQUALITY_JITTER = 1e-11
# With pivoting, only what keeps a pivot from being exactly zero.
PIVOTED_JITTER = 1e-26


class Factorisation(ABC):
    # Rounding errors along a null direction are divided by the jitter, so a system that has some needs the larger one.
    singular = False

    def __init__(self, rows: Matrix) -> None:
        self.n, self.rows, self._squares = (
            rows.shape[1],
            rows,
            Products(rows**2 if isinstance(rows, np.ndarray) else with_values(rows, rows.data**2)),
        )

    @abstractmethod
    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Solve | None:
        """The solve, which is valid until the next call; or None if a pivot is zero."""

    def _regularised(self, diagonal: np.ndarray, weights: np.ndarray, jitter: float) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and 1/weights, both raised just enough for a factorisation to exist."""
        equal = np.isinf(weights)
        total = diagonal + self._squares.transposed_times(np.where(equal, 0.0, weights))
        total = np.where(total > 0, total, 1.0)
        compliance = 1 / np.maximum(weights, 1e-200)
        if equal.any():
            share = _EQUALITY_JITTER if jitter == JITTER else _EQUALITY_JITTER**1.5
            compliance[equal] = share * self._squares.times(1 / total)[equal]
        return diagonal + (JITTER if self.singular else jitter) * total, compliance
