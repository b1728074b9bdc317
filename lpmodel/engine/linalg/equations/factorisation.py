"""What the ways to factor sparse rows have in common. Each takes the diagonal and the weights of the linking rows."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from ... import tuning
from ..matrices import M, Products, with_values
from .factor import Factor


class Factorisation(ABC, Generic[M]):
    # Rounding errors along a null direction are divided by the shift, so a system that has some needs the larger one.
    singular = False

    def __init__(self, rows: M) -> None:
        self.n = rows.shape[1]
        self.rows = rows
        self._squares = Products(rows**2 if isinstance(rows, np.ndarray) else with_values(rows, rows.data**2))

    @abstractmethod
    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> Factor | None:
        """The solve, which is valid until the next call; or None if a pivot is zero."""

    def _regularised(self, diagonal: np.ndarray, weights: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and 1/weights, both raised just enough for a factorisation to exist."""
        equal = np.isinf(weights)
        total = diagonal + self._squares.transposed_times(np.where(equal, 0.0, weights))
        total = np.where(total > 0, total, 1.0)
        compliance = 1 / np.maximum(weights, 1e-200)
        if equal.any():
            share = tuning.EQUALITY_SHIFT if shift == tuning.SPARSE_SHIFT else tuning.EQUALITY_SHIFT**1.5
            compliance[equal] = share * self._squares.times(1 / total)[equal]
        return diagonal + (tuning.SPARSE_SHIFT if self.singular else shift) * total, compliance
