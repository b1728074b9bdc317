"""What every factorisation of the linear system gives."""

from typing import Protocol

import numpy as np


class Factor(Protocol):
    def __call__(self, rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z and the rows' multipliers ω, for the system in this package's docstring."""
