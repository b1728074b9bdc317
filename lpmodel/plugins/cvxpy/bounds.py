"""Hand over constraints on single unknowns as bounds, which cost less and are met exactly."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from ...problem.terms import Limit
from .affine import entries, is_coordinatewise


class _Moved(NamedTuple):
    """Row i of the constraint at `place` is coefficients[i]·x[columns[i]] ≤ its limit."""

    place: int
    columns: np.ndarray
    coefficients: np.ndarray
    limits: np.ndarray


class Tightened:
    """The same limits, with as many as possible in `bounds` and the others in `constraints`."""

    def __init__(self, bounds: tuple[np.ndarray, np.ndarray], constraints: list[LinearConstraint | Limit]) -> None:
        self._moved = [moved for place, each in enumerate(constraints) if (moved := _as_bounds(place, each))]
        lower, upper = (side.copy() for side in bounds)
        for _, columns, coefficients, limits in self._moved:
            np.maximum.at(lower, columns[coefficients < 0], limits[coefficients < 0])
            np.minimum.at(upper, columns[coefficients > 0], limits[coefficients > 0])
        if (lower > upper).any():  # perhaps only by the rounding of a quotient, which is for the solver to judge
            self._moved, (lower, upper) = [], bounds
        self.bounds = lower, upper
        moved_places = {moved.place for moved in self._moved}
        self._kept = [place for place in range(len(constraints)) if place not in moved_places]
        self.constraints = [constraints[place] for place in self._kept]

    def multipliers(
        self, of_bounds: np.ndarray, of_constraints: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Those of the limits as they were given. A bound's goes to the first row that sets it."""
        left, found = of_bounds.copy(), dict(zip(self._kept, of_constraints, strict=True))
        for place, columns, coefficients, limits in self._moved:
            tight = limits == np.where(coefficients > 0, self.bounds[1][columns], self.bounds[0][columns])
            rows = np.flatnonzero(tight & (left[columns] * np.sign(coefficients) < 0))
            rows = rows[np.unique(columns[rows], return_index=True)[1]]
            found[place] = np.zeros(len(columns))
            found[place][rows] = left[columns[rows]] / coefficients[rows]
            left[columns[rows]] = 0
        return left, tuple(found[place] for place in sorted(found))


def _as_bounds(place: int, constraint: LinearConstraint | Limit) -> _Moved | None:
    if isinstance(constraint, Limit) or (constraint.lb != -np.inf).any():
        return None
    count = len(constraint.ub)
    if not is_coordinatewise([constraint.A], count):
        return None
    rows, columns, coefficients = entries(constraint.A)
    if len(rows) < count or not np.isfinite(coefficients).all() or np.isnan(constraint.ub).any():
        return None
    with np.errstate(over="ignore"):  # a bound beyond the largest float is no bound
        return _Moved(place, columns, coefficients, constraint.ub / coefficients + 0.0)
