"""The bounds and the linear constraints as one matrix. Every route numbers their multipliers in this way."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ...problem.problem import FEW_COLUMNS, Constraint
from ..linalg.matrices import Products, as_dense, magnitudes, stacked, without_zeros


class Unstacked(NamedTuple):
    """One value for each limit, in the user's arrangement."""

    of_bounds: np.ndarray  # for each coefficient
    of_constraints: tuple[np.ndarray, ...]  # one array for each linear constraint


class LinearLimits:
    """lower ≤ matrix @ x ≤ upper: one row for each of the `bounded` coefficients, and then the constraints' rows.

    A multiplier is positive at a lower limit, and negative at an upper one.
    """

    def __init__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        constraints: tuple[Constraint, ...],
        bounded: np.ndarray | None = None,
    ) -> None:
        """By default, the coefficients that have a finite bound are `bounded`."""
        self.n = len(lower)
        self.bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)) if bounded is None else bounded
        self.lower = np.concatenate([lower[self.bounded], *(constraint.lower for constraint in constraints)])
        self.upper = np.concatenate([upper[self.bounded], *(constraint.upper for constraint in constraints)])
        self.count = len(self.lower)
        self.matrix = self._stack([constraint.matrix for constraint in constraints])
        self._heights = [len(constraint.lower) for constraint in constraints]

    def _stack(self, matrices: list[Matrix]) -> Matrix:
        if not self.count:
            return np.zeros((0, self.n))
        if self.n <= FEW_COLUMNS:
            return np.vstack([np.eye(self.n)[self.bounded], *map(as_dense, matrices)])
        import scipy.sparse as sp

        count = len(self.bounded)
        parts = np.ones(count), self.bounded.astype(np.int32), np.arange(count + 1, dtype=np.int32)
        return without_zeros(stacked([sp.csr_array(parts, shape=(count, self.n)), *matrices]))

    @cached_property
    def is_equality(self) -> np.ndarray:
        return self.lower == self.upper

    @cached_property
    def sizes(self) -> Products:
        """Multiplies by the absolute values of the matrix."""
        return Products(magnitudes(self.matrix))

    @property
    def whole(self) -> Constraint:
        return Constraint(self.matrix, self.lower, self.upper)

    @property
    def constraint_rows(self) -> Constraint:
        """Without the bounds."""
        return self.whole.rows(slice(len(self.bounded), None))

    def unstack(self, values: np.ndarray) -> Unstacked:
        position = len(self.bounded)
        of_bounds = np.zeros(self.n)
        of_bounds[self.bounded] = values[:position]
        of_constraints = []
        for height in self._heights:
            of_constraints.append(values[position : position + height])
            position += height
        return Unstacked(of_bounds, tuple(of_constraints))

    def names(self, chosen: np.ndarray, places: tuple[int, ...]) -> list[str]:
        """The user's names for the rows marked `chosen`. `places` are those of the problem."""
        of_bounds, of_constraints = self.unstack(chosen)
        names = [f"the bounds on coefficient {j}" for j in np.flatnonzero(of_bounds)]
        for place, rows in zip(places or range(len(of_constraints)), of_constraints, strict=False):
            names += [f"row {i} of constraints[{place}]" for i in np.flatnonzero(rows)]
        return names
